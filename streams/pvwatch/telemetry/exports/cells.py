"""A row's measurements as numbers in pvwatch's units."""

import datetime as dt
import math
from collections.abc import Mapping
from contextlib import suppress

from pvwatch.telemetry.exports.layout import Measure, TableLayout
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.quality import SENTINELS, SLEEP_MARKS, Unusable, bounds
from pvwatch.telemetry.records import MEASUREMENTS, Reading
from pvwatch.telemetry.tables.numbers import parse_number
from pvwatch.telemetry.tables.units import UNITS, Unit, find_unit, split_unit
from pvwatch.telemetry.text import quoted

SLOTS = {field: slot for slot, field in enumerate(MEASUREMENTS)}
_PM2_5, _PM10 = SLOTS["pm2_5_ugm3"], SLOTS["pm10_ugm3"]

#: A value or None for each of MEASUREMENTS.
Values = list[float | None]


class Cells:
    """Reads the numbers of one table. `marks` holds each column's decimal mark."""

    def __init__(self, layout: TableLayout, marks: Mapping[int, str]) -> None:
        rule = layout.rule
        self._layout, self._marks = layout, marks
        self._missing_texts = {str(mark).strip().casefold() for mark in rule.missing}
        self._missing_numbers = set()
        for text in self._missing_texts:
            with suppress(ValueError):
                self._missing_numbers.add(parse_number(text, rule.decimal or "."))
        self._special = SENTINELS | SLEEP_MARKS | self._missing_numbers
        shared = layout.measures("")
        #: Each slot and its column, if float() is all that a well-formed row needs.
        self._plain = None
        self._checks: dict[float, list[tuple[int, int, float, float, frozenset[float]]]] = {}
        special = rule.missing or rule.plants or layout.needs_history or layout.holds
        if not special and all(map(self._is_plain, shared)):
            self._plain = [(SLOTS[measure.field], measure.columns[0]) for measure in shared]

    def plain_reading(self, owner: Plant, time: dt.datetime, cells: list[str]) -> Reading | None:
        """Return a plant's reading if its cells are blanks and possible values, as most are."""
        if not (self._plain and owner.id):
            return None
        if (checks := self._checks.get(owner.capacity_kw)) is None:
            limits = bounds(owner.capacity_kw)
            checks = [(slot, column, *limits[slot]) for slot, column in self._plain]
            self._checks[owner.capacity_kw] = checks
        values: Values = [None] * len(SLOTS)
        try:
            for slot, column, low, high, marks in checks:
                if text := cells[column]:
                    values[slot] = value = float(text)
                    if not low <= value <= high or value in marks:
                        return None
        except ValueError:
            return None
        if (values[_PM10] or 0) < (values[_PM2_5] or 0) and values[_PM10] is not None:
            return None
        return Reading(owner.id, time, *values)  # type: ignore[arg-type]

    def measurements(self, owner: str, cells: list[str]) -> tuple[Values, dict[str, str]]:
        """Return a row's values, and the reason for each field that holds no number."""
        values: Values = [None] * len(SLOTS)
        reasons = {}
        for measure in self._layout.measures(owner):
            try:
                values[SLOTS[measure.field]] = self.measurement(measure, cells)
            except Unusable as reason:
                reasons[measure.field] = str(reason)
        return values, reasons

    def measurement(self, measure: Measure, cells: list[str]) -> float | None:
        """Return a measurement, None if any of its columns is missing, or raise Unusable."""
        total = 0.0
        for column in measure.columns:
            text, unit = cells[column], measure.unit
            if not text[-1:].isdecimal() or "/" in text:
                text, unit = _without_unit(measure, text)
            number = self.number(measure.field, column, text, measure.scale)
            if number is None:
                return None
            total += number * measure.scale * unit.factor + unit.offset
        # Rounded, so that 1.1 kW is 1100 W as in a file written in watts.
        return total if total == number else round(total, 9)

    def number(self, name: str, column: int, text: str, scale: float = 1) -> float | None:
        """Return one cell's number, None if it is missing, or raise Unusable."""
        if not text:
            return None
        if self._marks[column] == ".":
            try:
                if (plain := float(text)) not in self._special and not math.isnan(plain):
                    return plain
            except ValueError:
                pass
        if text.strip().casefold() in self._missing_texts:
            return None
        try:
            number = parse_number(text, self._marks[column])
        except ValueError:
            raise Unusable(f"{name} {quoted(text)} is not a number") from None
        if number in self._missing_numbers or number in SLEEP_MARKS:
            return None
        # Judged here too, because a unit or a sum would disguise it. In a column of negative
        # production, -999 is an ordinary value.
        if number in SENTINELS and scale > 0:
            raise Unusable(f"{name} {number:g} is a logger's mark for no value")
        return number

    def _is_plain(self, measure: Measure) -> bool:
        own_unit = measure.unit == UNITS[measure.field][0] and measure.scale == 1
        return own_unit and [self._marks.get(column) for column in measure.columns] == ["."]


def _without_unit(measure: Measure, text: str) -> tuple[str, Unit]:
    """Take apart a cell such as `1.2 kW`: some portals change the unit from row to row."""
    number, suffix = split_unit(text)
    unit = find_unit(measure.field, suffix)
    return (
        (number, unit) if unit and unit.gathered == measure.unit.gathered else (text, measure.unit)
    )
