"""Proposing the zone of a table's stamps, and which end of the interval they label."""

import cmath
import datetime as dt
import math
import re
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from pvwatch.telemetry.exports.proposal.column import Column
from pvwatch.telemetry.exports.proposal.entry import Setting
from pvwatch.telemetry.exports.proposal.sample import TableSample
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.zones import fixed_zone_name

#: A noon this many hours from 12 is more often UTC than a wide time zone.
_FAR_NOON_HOURS = 3
_ZONE_IN_HEADER = re.compile(r"(?<![a-z])(?:utc|gmt) ?(?:([-+])(\d\d?)(?::?(\d\d))?)?").search


def clock_settings(
    sample: TableSample, light: Column | None, plant: Plant | None
) -> Iterator[Setting]:
    """Yield `time_format`, `time_label` and `timezone`, where the table needs them."""
    table, time, vendor = sample.table, sample.time, sample.vendor
    if time is None:
        return
    if time.pattern:
        yield Setting("time_format", time.pattern, time.note, time.doubt, active=not time.doubt)
    header = " ".join(f"{table.header[i]} {table.units[i]}" for i in time.columns).lower()
    if vendor.time_label != "end":
        yield Setting("time_label", vendor.time_label, f"as in {vendor.name}'s files")
    elif re.search(r"start|begin|inicio|début|inizio", header):
        yield Setting("time_label", "start", "by its header")
    if any(stamp.tzinfo for stamp in sample.stamps):
        return
    if vendor.timezone:
        yield Setting("timezone", vendor.timezone, f"as in {vendor.name}'s files")
    elif zone := _ZONE_IN_HEADER(header):
        offset_s = 3600 * min(14, int(zone[2] or 0)) + 60 * int(zone[3] or 0) % 3600
        name = fixed_zone_name(-offset_s if zone[1] == "-" else offset_s)
        yield Setting("timezone", name, "by its header")
    elif sample.stated.timezone:
        yield Setting("timezone", sample.stated.timezone, "as the file states")
    elif (noon := light and _noon(sample.stamps, light)) and abs(noon - 12) > _FAR_NOON_HOURS:
        yield _by_the_sun(noon, sample.stamps[0], plant)


def _by_the_sun(noon: float, time: dt.datetime, plant: Plant | None) -> Setting:
    seen = f"the sun peaks near {noon:.0f}:00 in this file"
    if plant is None:
        return Setting("timezone", "UTC", doubt=seen)
    offset = ZoneInfo(plant.timezone).utcoffset(time) or dt.timedelta(0)
    if abs((noon + offset.total_seconds() / 3600) % 24 - 12) < _FAR_NOON_HOURS:
        return Setting("timezone", "UTC", f"{seen}, which is midday at the plant")
    return Setting("timezone", "?", doubt=f"{seen}. Name its zone", active=False)


def _noon(stamps: list[dt.datetime], light: Column) -> float | None:
    lit = [(s, v) for s, v in zip(stamps, light.cells, strict=True) if isinstance(v, float)]
    if len({stamp.hour for stamp, _ in lit}) < 9:
        return None
    weights = [(s.hour + s.minute / 60, min(abs(v), light.peak)) for s, v in lit]
    pull = sum(weight * cmath.exp(1j * math.pi * hour / 12) for hour, weight in weights)
    peaked = abs(pull) > 0.6 * sum(weight for _, weight in weights)
    return cmath.phase(pull) * 12 / math.pi % 24 if peaked else None
