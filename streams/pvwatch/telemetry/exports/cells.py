"""A row's measurements as numbers in pvwatch's units."""

from collections.abc import Mapping
from contextlib import suppress

from pvwatch.telemetry.exports.layout import Measure
from pvwatch.telemetry.exports.mapping import FileRule
from pvwatch.telemetry.quality import SENTINELS, Unusable
from pvwatch.telemetry.tables.numbers import parse_number
from pvwatch.telemetry.text import quoted


class Cells:
    """Reads the numbers of one table. `marks` holds each column's decimal mark."""

    def __init__(self, rule: FileRule, marks: Mapping[int, str]) -> None:
        self._marks = marks
        self._missing_texts = {str(mark).strip().casefold() for mark in rule.missing}
        self._missing_numbers = set()
        for text in self._missing_texts:
            with suppress(ValueError):
                self._missing_numbers.add(parse_number(text, rule.decimal or "."))
        self._special = SENTINELS | self._missing_numbers

    def measurement(self, measure: Measure, cells: list[str]) -> float | None:
        """Return a measurement, None if any of its columns is missing, or raise Unusable."""
        total = 0.0
        for column in measure.columns:
            number = self.number(measure.field, column, cells[column])
            if number is None:
                return None
            total += number
        unit = measure.unit
        if unit.factor == 1 and not unit.offset and len(measure.columns) == 1:
            return total
        # Rounded, so that 1.1 kW is 1100 W as in a file written in watts.
        return round(total * unit.factor + unit.offset, 9)

    def number(self, name: str, column: int, text: str) -> float | None:
        """Return one cell's number, None if it is missing, or raise Unusable."""
        if not text:
            return None
        if self._marks[column] == "." and "_" not in text:
            try:
                plain = float(text)
            except ValueError:
                pass
            else:
                if plain not in self._special and plain == plain:
                    return plain
        return self._unusual_number(name, column, text)

    def _unusual_number(self, name: str, column: int, text: str) -> float | None:
        if text.strip().casefold() in self._missing_texts:
            return None
        try:
            number = parse_number(text, self._marks[column])
        except ValueError:
            raise Unusable(f"{name} {quoted(text)} is not a number") from None
        if number in self._missing_numbers:
            return None
        if number in SENTINELS:  # judged here too, because a unit or a sum would disguise it
            raise Unusable(f"{name} {number:g} is a logger's mark for no value")
        return number
