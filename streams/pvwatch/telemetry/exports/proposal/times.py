"""Guessing which columns of a foreign table hold its times, and how they are spelled."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise, product
from typing import get_args

from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.tables import times
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.text import name_key

_TIME_WORDS = re.compile(
    r"time|dat[aeu]|zeit|fecha|h?ora|heure|hour|hhmm|dia|day|tijd|period|epoch|^ts$|^$"
)
_CLOCK_WORDS = re.compile(
    r".*(time|zeit|tijd|hhmm)|hour|hora|heure|ora$|orario|uur|stunde|clock|hr$"
)
_PARTS = {
    "%Y": ("year", "yyyy", "ano", "año", "jahr", "année", "anno", "jaar"),
    "%m": ("month", "mo", "mes", "mês", "monat", "mois", "mese", "maand"),
    "%d": ("day", "dy", "dia", "día", "tag", "jour", "giorno", "dag"),
    "%H": ("hour", "hr", "hora", "stunde", "heure", "ora", "uur"),
    "%M": ("minute", "min", "minuto", "minuut"),
}
_CLOCKS = (" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", " %H", " %H%M", " %H%M%S", "")


@dataclass(frozen=True)
class TimeGuess:
    """The columns of a table's times and, where their spelling needs one, a pattern."""

    columns: list[int]
    pattern: str | None = None
    note: str = ""
    doubt: str = ""

    def text(self, cells: Sequence[str]) -> str:
        *date, clock = (cells[column].strip() for column in self.columns)
        if len(date) == 1 and clock.isdigit():  # a spreadsheet strips the zeros from 000900
            clock = clock.zfill(len(clock) + len(clock) % 2)
        return f"{' '.join(date).removesuffix(' 00:00:00')} {clock}".strip()

    def time(self, cells: Sequence[str]) -> dt.datetime | None:
        with suppress(Unusable):
            return times.parse_time(
                self.text(cells), times.pattern_order(self.pattern), self.pattern
            )
        return None


def guess_time(
    table: Table, rows: Sequence[list[str]], stated: times.Order | None
) -> TimeGuess | None:
    """Return the best guess, or None if no column holds times. `stated` is the file's own word."""
    keys = [name_key(name) for name in table.header]
    parts = {code: keys.index(n) for code, names in _PARTS.items() for n in names if n in keys}
    head = rows[:200]
    dated = [i for i in range(len(keys)) if _holds_times([cells[i] for cells in head])]
    named = [i for i in dated if _TIME_WORDS.search(keys[i])]
    if not named and {"%Y", "%m", "%d"} <= parts.keys():
        return TimeGuess(list(parts.values()), " ".join(parts))
    if not dated:
        return None
    varying = [i for i in named or dated if len({cells[i] for cells in head}) > 1]
    columns = (varying or named or dated)[:1]
    dates = (cells[columns[0]].strip().removesuffix(" 00:00:00") for cells in head)
    if all(map(times.is_date_only, filter(None, dates))):
        others = (i for i in range(len(keys)) if i != columns[0])
        columns += [i for i in others if _holds_clocks(keys[i], [cells[i] for cells in head])][:1]
    return _with_pattern(TimeGuess(columns), rows, stated)


def _holds_times(texts: list[str]) -> bool:
    return 2 * sum(map(times.is_time, texts)) > len(texts)


def _holds_clocks(key: str, texts: list[str]) -> bool:
    spelling = (
        r"\d{1,6}( UTC)?|0[.,]\d+|\d\d?[:.h]\d\d.*" if _CLOCK_WORDS.match(key) else r"\d\d?:\d\d.*"
    )
    return 2 * sum(bool(re.fullmatch(spelling, text.strip())) for text in texts) > len(texts)


def _order_of_a_run(texts: Sequence[str]) -> times.Order | None:
    """Return the order in which most dates follow on the day before, if only one does that."""
    spellings = {found[1] for text in texts if (found := times.DAY_OR_MONTH(text))}
    runs = []
    for order in get_args(times.Order):
        with suppress(Unusable):
            days = sorted(times.parse_time(text, order).toordinal() for text in spellings)
            if len(days) > 1 and 2 * sum(b - a == 1 for a, b in pairwise(days)) >= len(days) - 1:
                runs.append(order)
    return runs[0] if len(runs) == 1 else None


def _with_pattern(
    guess: TimeGuess, rows: Sequence[list[str]], stated: times.Order | None
) -> TimeGuess:
    dates = times.day_or_month_dates((0, guess.text(cells)) for cells in rows)
    if not dates:
        return guess
    days_first = sum(date.first > 12 for date in dates)
    months_first = sum(date.second > 12 for date in dates)
    note = doubt = ""
    if days_first != months_first:
        order = "day first" if days_first > months_first else "month first"
    elif stated:
        order, note = stated, "as the file states"
    elif run := _order_of_a_run([guess.text(cells) for cells in rows]):
        order, note = run, f"check: {dates[0].doubt()}; only this way do the days run on"
    else:
        order, doubt = "day first", dates[0].doubt()
    mark = "/" if "/" in dates[0].text else "-"
    year = "%Y" if dates[0].year > 99 else "%y"
    date = mark.join(("%d", "%m", year) if order == "day first" else ("%m", "%d", year))
    texts = [guess.text(cells) for cells in rows[:50]]
    for clock, text in product(_CLOCKS, texts):
        with suppress(ValueError):
            dt.datetime.strptime(text, date + clock)
            return TimeGuess(guess.columns, date + clock, note, doubt)
    return TimeGuess(guess.columns, date + _CLOCKS[0], note, doubt)
