"""A mapped document's time and numbers, in pvwatch's units."""

import datetime as dt
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

from pvwatch.sources.payloads import Point, lookup
from pvwatch.sources.rules import MessageRule
from pvwatch.telemetry.exports.mapping import ColumnRule, listed
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.quality import SENTINELS, Unusable, check_time
from pvwatch.telemetry.records import with_fixed_offset
from pvwatch.telemetry.tables.numbers import parse_number
from pvwatch.telemetry.tables.times import parse_time, pattern_order
from pvwatch.telemetry.tables.units import UNITS, Unit, find_unit
from pvwatch.telemetry.text import quoted

#: In seconds this is the year 5138, so a larger time is in a finer unit.
_LARGEST_EPOCH_S = 1e11
#: What Home Assistant sends for a sensor that it cannot reach.
_NO_VALUE = ("unavailable", "unknown")


def read_time(rule: MessageRule, document: Any, owner: Plant, now: dt.datetime) -> dt.datetime:
    """Return the end of the document's interval, or raise Unusable. `now` is when it arrived."""
    if rule.time_column is None:
        own = document.time if isinstance(document, Point) else None
        time = now if own is None else from_epoch(own)
    else:
        paths = [rule.time_column] if isinstance(rule.time_column, str) else rule.time_column
        parts = [lookup(document, path) for path in paths]
        if None in parts:
            raise Unusable(
                f"time is missing: the message has no {quoted(paths[parts.index(None)])}"
            )
        time = _parsed(rule, parts)
    if time.tzinfo is None:
        time = _placed(time, ZoneInfo(rule.timezone or owner.timezone), now)
    check_time(time, now)
    if rule.time_label == "start":
        time += dt.timedelta(minutes=owner.interval_minutes)
    return time


def from_epoch(number: float) -> dt.datetime:
    """Return the time of a count since 1970, in seconds or in any thousandth of them."""
    if not 0 <= number < _LARGEST_EPOCH_S * 1e9:
        raise Unusable(f"time {quoted(number)} is not a count of seconds since 1970")
    per_second = next(unit for unit in (1, 10**3, 10**6, 10**9) if number < _LARGEST_EPOCH_S * unit)
    return dt.datetime.fromtimestamp(number / per_second, dt.UTC)


@cache
def unit_of(field: str, unit: str | None) -> Unit:
    return (find_unit(field, unit) if unit else None) or UNITS[field][0]


def has_column(document: Any, column: ColumnRule) -> bool:
    """Tell whether the document speaks of the column at all, if only to say null."""
    return any(lookup(document, str(path), ...) is not ... for path in listed(column.column))


def read_value(rule: MessageRule, document: Any, field: str, column: ColumnRule) -> float | None:
    """Return the sum of a field's columns, None if any is missing, or raise Unusable."""
    unit, total = unit_of(field, column.unit), 0.0
    for path in listed(column.column):
        number = _number(rule, field, lookup(document, str(path)))
        if number is None:
            return None
        total += number * column.scale * unit.factor + unit.offset
    # Rounded, so that 1.1 kW is 1100 W.
    return round(total, 9)


def _number(rule: MessageRule, field: str, value: object) -> float | None:
    if value is None or value in rule.missing or value in _NO_VALUE:
        return None
    try:
        if isinstance(value, int | float) and not isinstance(value, bool):
            number: float | None = float(value)
        else:
            number = parse_number(str(value), rule.decimal)
    except (ValueError, OverflowError):
        raise Unusable(f"{field} {quoted(value)} is not a number") from None
    if number is None or (rule.missing and {number, f"{number:g}"}.intersection(rule.missing)):
        return None
    if number in SENTINELS:
        raise Unusable(f"{field} {number:g} is a logger's mark for no value")
    return number


def _parsed(rule: MessageRule, parts: list[Any]) -> dt.datetime:
    first, pattern = parts[0], rule.time_format
    if len(parts) == 1 and isinstance(first, int | float) and pattern in (None, "%s"):
        return from_epoch(first)
    return parse_time(" ".join(map(str, parts))[:100], pattern_order(pattern), pattern)


def _placed(wall: dt.datetime, zone: ZoneInfo, now: dt.datetime) -> dt.datetime:
    """Give a local time its offset. In a repeated hour, take the pass nearer to the arrival."""
    passes = (with_fixed_offset(wall.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    return min(passes, key=lambda time: abs(time - now))
