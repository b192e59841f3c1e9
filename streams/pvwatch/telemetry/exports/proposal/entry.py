"""A proposed `[[files]]` entry, and its text."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pvwatch.telemetry.exports.proposal.column import ColumnGuess
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.tables.units import UNITS
from pvwatch.telemetry.text import name_key


@dataclass(frozen=True)
class Setting:
    """One proposed line of a TOML table."""

    key: str
    value: object
    #: Why it was assumed.
    note: str = ""
    #: What the data leaves open.
    doubt: str = ""
    #: A line that would keep the reader from stopping at a doubt is only a comment.
    active: bool = True

    def line(self) -> str:
        remark = _remark([self.note] if self.note else [], [self.doubt] if self.doubt else [])
        return f"{'' if self.active else '# '}{self.key} = {toml(self.value)}{remark}"


@dataclass
class ProposedEntry:
    """How to read one table, and others of the same layout."""

    table: Table
    settings: list[Setting] = field(default_factory=list)
    columns: list[ColumnGuess] = field(default_factory=list)
    #: Each plant's own column, in a table with one for each inverter.
    plants: dict[str, ColumnGuess] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def all_doubts(self) -> list[str]:
        """Return everything that the data leaves open, each with the key that it concerns."""
        guesses = (*self.columns, *self.plants.values())
        return [
            *self.doubts,
            *(f"{each.key}: {each.doubt}" for each in self.settings if each.doubt),
            *(f"{guess.field}: {doubt}" for guess in guesses for doubt in guess.doubts),
        ]

    def lines(self) -> Iterator[str]:
        yield "[[files]]"
        if self.notes or self.doubts:
            yield from (_remark([note], []).lstrip() for note in self.notes)
            yield from (_remark([], [doubt]).lstrip() for doubt in self.doubts)
        yield from map(Setting.line, self.settings)
        yield "\n[files.columns]"
        yield from map(self._column_line, self.columns)
        if self.unused:
            yield f"# Not used: {toml(self.unused[:40])[1:-1]}"
        for plant, guess in self.plants.items():
            yield f"\n[files.plants.{toml_key(plant)}]"
            yield self._column_line(guess)

    def _column_line(self, guess: ColumnGuess) -> str:
        names = column_names(self.table, [column.index for column in guess.columns])
        parts = [f"column = {toml(names)}"]
        is_output = guess.field in ("power_w", "energy_wh")
        stated = guess.columns[0].unit(guess.field)
        own = UNITS[guess.field][0]
        if guess.unit and (is_output or guess.unit != own or stated not in (None, own)):
            parts.append(f"unit = {toml(guess.unit.name)}")
        if guess.scale != 1:
            parts.append(f"scale = {guess.scale:.12g}")
        parts += [f"{key} = true" for key in ("counter", "hold") if getattr(guess, key)]
        return f"{guess.field} = {{ {', '.join(parts)} }}{_remark(guess.notes, guess.doubts)}"


def column_names(table: Table, indexes: Sequence[int]) -> object:
    """Name columns by their headers, or by position where a header is blank or repeated."""
    header = table.header
    names = [
        header[i] if name_key(header[i]) and header.count(header[i]) == 1 else i + 1
        for i in indexes
    ]
    return names if len(names) > 1 else names[0]


def toml(value: object) -> str:
    """JSON's strings, numbers and lists are valid TOML, but for one control character."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{toml(key)} = {toml(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(id_: str) -> str:
    return toml(id_) if "." in id_ else id_


def _remark(notes: Sequence[str], doubts: Sequence[str]) -> str:
    text = "; ".join([*notes, *(f"IN DOUBT: {doubt}" for doubt in doubts)])
    return f"  # {''.join(c if c.isprintable() else ' ' for c in text)}" if text else ""
