"""Tables in the layout of Souza et al. (2022): a row for each DIA (day) and TIME (step)."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pvwatch.telemetry.tables.numbers import read_columns
from pvwatch_models.errors import InputError

_COLUMNS = ("DIA", "TIME", "IRR", "MA", "PDC")
#: Far past any measurement, and low enough that sums and squares stay finite.
_LARGEST = 1e18


class PaperRow(NamedTuple):
    """One row, in the order that `fit_model` takes its columns."""

    day: int
    step: float
    log_irradiance: float
    log_power: float
    log_dust: float


class _Row(NamedTuple):
    day: float
    time: float
    line: int
    irradiance: float
    mass: float
    power: float


def read_paper_tables(paths: Sequence[Path]) -> list[PaperRow]:
    """Return the productive rows of the files, whose days all count as different ones."""
    observations: list[PaperRow] = []
    labels = itertools.count()
    for path in paths:
        found = len(observations)
        for _, rows in itertools.groupby(_productive_rows(path), key=lambda row: row.day):
            day, irradiance, power = next(labels), 0.0, 0.0
            for row in rows:
                irradiance += row.irradiance
                power += row.power
                # Power before the first light has no logarithm to stand beside, but still counts.
                if irradiance > 0:
                    logs = map(math.log, (irradiance, power, row.mass))
                    observations.append(PaperRow(day, row.time - 1, *logs))
        if len(observations) == found:
            raise InputError(f"{path}: no row has both IRR and PDC above 0, so nothing to fit.")
    return observations


def _productive_rows(path: Path) -> list[_Row]:
    rows = sorted(_checked(path, line, cells) for line, cells in read_columns(path, _COLUMNS))
    for earlier, row in itertools.pairwise(rows):
        if (row.day, row.time) == (earlier.day, earlier.time):
            raise InputError(
                f"{path}, line {row.line}: DIA {row.day:g}, TIME {row.time:g} is also on line"
                f" {earlier.line}. Delete one, or give each day a number of its own."
            )
    return [row for row in rows if row.power > 0]


def _checked(path: Path, line: int, cells: dict[str, float | None]) -> _Row:
    values = []
    for name in _COLUMNS:
        value = cells[name]
        if value is None or not 0 <= value <= _LARGEST:
            problem = "has no value" if value is None else f"cannot be {value:g}"
            raise InputError(f"{path}, line {line}: {name} {problem}. Correct or delete the row.")
        values.append(value)
    day, time, irradiance, mass, power = values
    if mass == 0 and power > 0:
        raise InputError(
            f"{path}, line {line}: MA is 0, and the models take its logarithm."
            " Add a small mass to the whole column."
        )
    return _Row(day, time, line, irradiance, mass, power)
