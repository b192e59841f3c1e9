"""A column under inspection, and a guess at the measurement that it holds."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pvwatch.telemetry.exports.proposal import words
from pvwatch.telemetry.quality import SENTINELS, SLEEP_MARKS
from pvwatch.telemetry.tables.numbers import parse_number
from pvwatch.telemetry.tables.units import Unit, find_unit, is_any_unit, split_unit, stated_unit


@dataclass(eq=False)
class Column:
    """A column's header and one plant's cells in it, in time order."""

    index: int
    header: str
    #: The unit that stands under the header, in its cells or in the preamble.
    caption: str
    texts: list[str]
    decimal: str

    @cached_property
    def words(self) -> str:
        return words.split_words(f"{self.header} {self.caption}")

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.words))

    @cached_property
    def written_unit(self) -> str:
        """The unit in the caption or in the header's brackets, of a measurement or not."""
        bracketed = re.findall(r"[(\[]([^)\]]*)", self.header)[::-1]
        for text in (each.strip(" []()") for each in (self.caption, *bracketed)):
            if is_any_unit(text):
                return text
        return ""

    def can_be(self, field: str) -> bool:
        """Tell whether its written unit, which outranks its name, allows this measurement."""
        return bool(self.values) and not (self.written_unit and not self.is_in_unit_of(field))

    def is_in_unit_of(self, field: str) -> bool:
        return find_unit(field, self.written_unit) is not None

    def unit(self, field: str) -> Unit | None:
        unit = stated_unit(field, self.header, self.caption)
        joined = field in ("power_w", "energy_wh")  # as in Sys1Wac_Avg or TotWhOut
        return unit or (stated_unit(field, self.words, "") if joined else None)

    @cached_property
    def cells(self) -> list[float | str | None]:
        """Each cell's number, None if it is blank, or its text if it stands for no number."""
        known = {text: self._read(text) for text in set(self.texts)}
        return [known[text] for text in self.texts]

    @cached_property
    def values(self) -> list[float]:
        return [cell for cell in self.cells if isinstance(cell, float)]

    @cached_property
    def peak(self) -> float:
        """A high magnitude that a few absurd values do not move."""
        return sorted(map(abs, self.values))[len(self.values) * 99 // 100]

    def _read(self, text: str) -> float | str | None:
        try:
            number = parse_number(split_unit(text)[0], self.decimal)
        except ValueError:
            return text.strip()
        if number is None or number in SLEEP_MARKS:
            return None
        return number if number not in SENTINELS and abs(number) < 1e30 else text.strip()


@dataclass
class ColumnGuess:
    """The columns whose sum is one measurement."""

    field: str
    columns: Sequence[Column]
    unit: Unit | None = None
    counter: bool = False
    scale: float = 1
    hold: bool = False
    #: What was assumed on good evidence.
    notes: list[str] = dataclasses.field(default_factory=list)
    #: What the data leaves open.
    doubts: list[str] = dataclasses.field(default_factory=list)
