"""Guessing which columns of a foreign table hold its times, and how they are spelled."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.tables import times
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.text import name_key

_TIME_WORDS = re.compile(r"time|dat[aeu]|zeit|fecha|hora|heure|hour|hhmm|dia|day|epoch|^ts$|^$")
_PARTS = {
    "%Y": ("year", "yyyy", "ano", "año", "jahr"),
    "%m": ("month", "mo", "mes", "mês", "monat"),
    "%d": ("day", "dy", "dia", "día", "tag"),
    "%H": ("hour", "hr", "hora", "stunde"),
    "%M": ("minute", "min", "minuto"),
}
_CLOCKS = (" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", " %H", " %H%M", " %H%M%S", "")


@dataclass(frozen=True)
class TimeGuess:
    """The columns of a table's times and, where their spelling needs one, a pattern."""

    columns: list[int]
    pattern: str | None = None
    doubt: str = ""

    def text(self, cells: Sequence[str]) -> str:
        return " ".join(cells[column].strip() for column in self.columns)

    def time(self, cells: Sequence[str]) -> dt.datetime | None:
        with suppress(Unusable):
            return times.parse_time(
                self.text(cells), times.pattern_order(self.pattern), self.pattern
            )
        return None


def guess_time(table: Table, rows: Sequence[list[str]]) -> TimeGuess | None:
    """Return the best guess, or None if no column holds times."""
    keys = [name_key(name) for name in table.header]
    parts = {code: keys.index(n) for code, names in _PARTS.items() for n in names if n in keys}
    head = rows[:200]
    dated = [i for i in range(len(keys)) if _holds_times([cells[i] for cells in head])]
    named = [i for i in dated if _TIME_WORDS.search(keys[i])]
    if not named and {"%Y", "%m", "%d"} <= parts.keys():
        return TimeGuess(list(parts.values()), " ".join(parts))
    if not dated:
        return None
    columns = (named or dated)[:1]
    if all(times.is_date_only(cells[columns[0]]) for cells in head if cells[columns[0]].strip()):
        others = (i for i in range(len(keys)) if i != columns[0])
        columns += [i for i in others if _holds_clocks(keys[i], [cells[i] for cells in head])][:1]
    return _with_pattern(TimeGuess(columns), rows)


def _holds_times(texts: list[str]) -> bool:
    def readable(text: str) -> bool:
        for order in ("day first", "month first"):
            with suppress(Unusable):
                return 1990 < times.parse_time(text, order).year < 2060
        return False

    return 2 * sum(map(readable, texts)) > len(texts)


def _holds_clocks(key: str, texts: list[str]) -> bool:
    spelling = (
        r"\d{1,6}( UTC)?|\d\d?[:.h]\d\d.*" if key and _TIME_WORDS.search(key) else r"\d\d?:\d\d.*"
    )
    return 2 * sum(bool(re.fullmatch(spelling, text.strip())) for text in texts) > len(texts)


def _with_pattern(guess: TimeGuess, rows: Sequence[list[str]]) -> TimeGuess:
    dates = times.day_or_month_dates((0, guess.text(cells)) for cells in rows)
    if not dates:
        return guess
    days_first = sum(date.first > 12 for date in dates)
    months_first = sum(date.second > 12 for date in dates)
    doubt = ""
    if days_first == months_first:
        # Telemetry runs from day to day, so the number that changes more often is the day.
        days_first = len({date.first for date in dates})
        months_first = len({date.second for date in dates})
        doubt = f"check: {dates[0].doubt()}"
    mark = "/" if "/" in dates[0].text else "-"
    year = "%Y" if dates[0].year > 99 else "%y"
    date = mark.join(("%d", "%m", year) if days_first >= months_first else ("%m", "%d", year))
    texts = [guess.text(cells) for cells in rows[:50]]
    for clock, text in product(_CLOCKS, texts):
        with suppress(ValueError):
            dt.datetime.strptime(text, date + clock)
            return TimeGuess(guess.columns, date + clock, doubt)
    return TimeGuess(guess.columns, date + _CLOCKS[0], doubt)
