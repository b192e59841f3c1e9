"""Results as rows: the one place that settles column names, their order and their rounding."""

import datetime as dt
import math

from msgspec import Struct

from pvwatch.engine.results import Advice, Alarm, Daily, Degradation, Losses, Wash
from pvwatch.telemetry.records import Rejected

Cell = str | int | float | dict[str, "Cell"] | list["Cell"] | None

#: The result tables, by the name of their file and of their topic.
TABLES: dict[str, type[Struct]] = {
    "daily": Daily,
    "losses": Losses,
    "alarms": Alarm,
    "advice": Advice,
    "degradation": Degradation,
    "washes": Wash,
    "rejected": Rejected,
}

#: Every number keeps this many decimals, so that a large plant's days still add up to the Wh.
DECIMALS = 3
#: All but percentages keep this many digits too, so that a small plant's dim day is not 0.001.
SIGNIFICANT_DIGITS = 6

#: Far below any meter's resolution, and above the noise of a sum of floats.
_SUM_DECIMALS = 9

_NO_COLUMN = {"gains", "priced", "compared_kwh", "rated_kwh", "corrected_rated_kwh", "ratio_light"}


def columns(kind: type[Struct]) -> tuple[str, ...]:
    """Return a result type's columns: its fields, in their order."""
    return tuple(name for name in kind.__struct_fields__ if name not in _NO_COLUMN)


def row(result: Struct) -> dict[str, Cell]:
    """Return a result by column, ready for JSON: times as ISO text, and None where unknown."""
    cells = {name: cell(name, getattr(result, name)) for name in columns(type(result))}
    if isinstance(result, Losses) and cells["unexplained_kwh"] is not None:
        cells["unexplained_kwh"] = _remainder_kwh(result, cells)
    return cells


def _remainder_kwh(losses: Losses, cells: dict[str, Cell]) -> float:
    """Return the unexplained energy with what rounding took from the rest, so the row adds up."""
    remainder = losses.unexplained_kwh or 0.0
    for name, published in cells.items():
        if isinstance(published, float) and name != "unexplained_kwh":
            rounding = published - getattr(losses, name)
            remainder += rounding if name == "potential_kwh" else -rounding
    return round(float(remainder), _SUM_DECIMALS) + 0.0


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
    if isinstance(value, tuple):
        return [cell(column, each) for each in value]
    raise TypeError(f"{column} holds a {type(value).__name__}, which no table can")


def _rounded(column: str, value: float) -> float | None:
    if not math.isfinite(value):
        return None
    decimals = DECIMALS
    if value and not column.endswith("_pct"):
        decimals = max(DECIMALS, SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(abs(value))))
    # Adding zero turns -0.0 into 0.0.
    return round(value, decimals) + 0.0
