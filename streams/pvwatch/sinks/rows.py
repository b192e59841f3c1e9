"""Results as rows: the one place that settles column names, their order and their rounding."""

import datetime as dt
import math

from msgspec import Struct

from pvwatch.engine.results import Advice, Alarm, Daily
from pvwatch.telemetry.records import Rejected

Cell = str | int | float | dict[str, "Cell"] | None

#: The result tables, by the name of their file and of their topic.
TABLES: dict[str, type[Struct]] = {
    "daily": Daily,
    "alarms": Alarm,
    "advice": Advice,
    "rejected": Rejected,
}

#: Every number keeps this many decimals, so that a large plant's days still add up to the Wh.
DECIMALS = 3
#: All but percentages keep this many digits too, so that a small plant's dim day is not 0.001.
SIGNIFICANT_DIGITS = 6

_NO_COLUMN = {"gains", "compared_kwh", "rated_kwh", "corrected_rated_kwh", "ratio_light"}


def columns(kind: type[Struct]) -> tuple[str, ...]:
    """Return a result type's columns: its fields, in their order."""
    return tuple(name for name in kind.__struct_fields__ if name not in _NO_COLUMN)


def row(result: Struct) -> dict[str, Cell]:
    """Return a result by column, ready for JSON: times as ISO text, and None where unknown."""
    return {name: cell(name, getattr(result, name)) for name in columns(type(result))}


def cell(column: str, value: object) -> Cell:
    """Return one value as it is published under `column`."""
    if isinstance(value, float):
        return _rounded(column, float(value))
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, dict):
        return {name: cell(column, each) for name, each in value.items()}
    raise TypeError(f"{column} holds a {type(value).__name__}, which no table can")


def _rounded(column: str, value: float) -> float | None:
    if not math.isfinite(value):
        return None
    decimals = DECIMALS
    if value and not column.endswith("_pct"):
        decimals = max(DECIMALS, SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(abs(value))))
    # Adding zero turns -0.0 into 0.0.
    return round(value, decimals) + 0.0
