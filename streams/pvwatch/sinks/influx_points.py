"""Results as InfluxDB points, and points as line protocol."""

import datetime as dt
import math
from collections.abc import Mapping
from zoneinfo import ZoneInfo

from msgspec import Struct
from msgspec.structs import asdict, replace

from pvwatch.engine.results import (
    Advice,
    Alarm,
    Daily,
    Degradation,
    Losses,
    Progress,
    Refit,
    Wash,
    Withdrawn,
)
from pvwatch.sinks.rows import Cell, row
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Reading

Plotted = Daily | Losses | Refit | Degradation | Wash | Alarm | Withdrawn | Advice

#: The measurements whose rows the engine amends, sometimes to fewer known values.
AMENDED = frozenset({"daily", "losses", "alarm", "advice", "refit", "degradation", "wash"})
#: InfluxDB merges a rewritten point's fields, and cannot take one away. So a number that is no
#: longer known is overwritten with this, which changes no sum and which a query can leave out.
BLANK = 1e-12

_MEASUREMENTS = {Daily: "daily", Losses: "losses", Degradation: "degradation", Wash: "wash"}
_READING_FIELDS = Progress.__struct_fields__[2:]
_TAG_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\n": "_", "\\": "_"})
_TEXT_ESCAPES = str.maketrans({'"': r"\"", "\\": r"\\", "\n": " "})


class Point(Struct, frozen=True, array_like=True, gc=False):
    """One point. Its fields are texts and finite floats: a field keeps its first type for good."""

    measurement: str
    tags: Mapping[str, str]
    time_ms: int
    fields: Mapping[str, float | str]

    def line(self) -> str:
        tags = "".join([f",{k}={v.translate(_TAG_ESCAPES)}" for k, v in self.tags.items()])
        fields = [
            f'{k}="{v.translate(_TEXT_ESCAPES)}"' if isinstance(v, str) else f"{k}={v!r}"
            for k, v in self.fields.items()
        ]
        return f"{self.measurement}{tags} {','.join(fields)} {self.time_ms}"


def point(
    measurement: str, tags: Mapping[str, str], time: dt.datetime, values: Mapping[str, object]
) -> Point:
    """Make a point of the values that are known."""
    fields: dict[str, float | str] = {}
    for name, value in values.items():
        if isinstance(value, float | int):
            if math.isfinite(value):
                fields[name] = float(value)
        elif isinstance(value, str) and name not in tags:
            fields[name] = value
    return Point(measurement, tags, round(time.timestamp() * 1000), fields)


def plant_tags(plant: str, site: str | None) -> dict[str, str]:
    return {"plant": plant, "site": site} if site else {"plant": plant}


def progress_point(progress: Progress, plant: Plant) -> Point:
    values = {name: getattr(progress, name) for name in _READING_FIELDS}
    return point("reading", plant_tags(plant.id, plant.site), progress.time, values)


def measured_point(reading: Reading, plant: Plant) -> Point:
    """Return the part of a reading's point that needs no engine."""
    values = {"power_w": reading.power_w, "irradiance_wm2": reading.irradiance_wm2}
    return point("reading", plant_tags(plant.id, plant.site), reading.time, values)


def alarm_row(result: Alarm | Withdrawn) -> dict[str, Cell]:
    """Return an alarm's row. Its readers may have seen it open, so a withdrawal closes it."""
    if isinstance(result, Alarm):
        return row(result) | {"withdrawn": False}
    return row(replace(result.alarm, closed=result.alarm.opened)) | {"withdrawn": True}


def result_point(result: Plotted, plant: Plant) -> Point:
    """Return a result's point. A day's results stand at the local midnight that starts it."""
    tags = plant_tags(plant.id, plant.site)
    if isinstance(result, Alarm | Withdrawn):
        alarm, cells = result.alarm if isinstance(result, Withdrawn) else result, alarm_row(result)
        cells["open"] = cells["closed"] is None
        return point("alarm", tags | {"kind": alarm.kind}, alarm.opened, cells)
    midnight = dt.datetime.combine(result.date, dt.time(), ZoneInfo(plant.timezone))
    if isinstance(result, Daily | Losses | Degradation | Wash):
        # With the sums behind a day's ratios, from which those of a period are made.
        return point(_MEASUREMENTS[type(result)], tags, midnight, asdict(result) | row(result))
    if isinstance(result, Advice):
        return point("advice", tags, midnight, row(result) | {"wash_due": result.action == "wash"})
    values = {
        "date": result.date.isoformat(),
        "failed": result.nlme_status == "failed",
        "nlme_status": result.nlme_status,
        "nlme_note": result.nlme_note,
        **result.nlme_coefficients,
        **{f"{name}_error_pct": error for name, error in result.errors_pct.items()},
    }
    return point("refit", tags, midnight, values)
