"""Settling whether 3,424 is three thousand or three, where no number in the table shows it."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

from pvwatch.telemetry.exports.proposal.entry import Setting
from pvwatch.telemetry.exports.proposal.sample import TableSample
from pvwatch.telemetry.tables.numbers import decimal_marks, doubtful_columns
from pvwatch_models.errors import InputError

_MARKS = (".", ",")
_ROWS_SEARCHED = 20_000
#: Neighbouring readings are within this factor of each other far more often than 1000 apart.
_NEIGHBOURS_WITHIN = 4


def choose_decimal_marks(
    sample: TableSample, fits_capacity: Callable[[Sequence[str]], bool]
) -> tuple[list[str], list[Setting]]:
    """Return each column's decimal mark, and the mapping's line if the table needs one.

    `fits_capacity` tells whether the output, read with some marks, suits the plant.
    """
    table = sample.table
    width, rows = len(table.header), list(enumerate(sample.rows[:_ROWS_SEARCHED]))
    try:
        marks = list(decimal_marks(table, rows, range(width)).values())
    except InputError:
        marks = []
    doubtful = doubtful_columns(table, rows)
    if marks and not doubtful:
        return marks, []
    evidence: tuple[tuple[str, Callable[[], list[str]]], ...] = (
        ("as the file states", lambda: [sample.stated.decimal] if sample.stated.decimal else []),
        ("by the values beside those with a mark", lambda: _by_neighbours(sample, doubtful)),
        ("by the capacity", lambda: [mark for mark in _MARKS if fits_capacity([mark] * width)]),
    )
    for reason, find in evidence:
        if len(found := find()) == 1:
            needed = marks != found * width
            return found * width, [Setting("decimal", found[0], reason)] * needed
    if marks:
        return marks, []
    doubt = 'a number such as 1,234 could be read both ways. Set "." or ","'
    return ["."] * width, [Setting("decimal", "?", doubt=doubt, active=False)]


def _by_neighbours(sample: TableSample, doubtful: Sequence[int]) -> list[str]:
    """Return the mark that makes 1,129 follow on from the 974 before it."""
    votes: Counter[str] = Counter()
    for mark in _MARKS:
        for column in sample.columns([mark] * len(sample.table.header)):
            cells = zip(column.texts, column.cells, strict=True) if column.index in doubtful else ()
            for (text, a), (other, b) in pairwise(cells):
                one_marked = _is_marked(text) != _is_marked(other)
                if one_marked and isinstance(a, float) and isinstance(b, float) and a * b > 0:
                    votes[mark] += 1 / _NEIGHBOURS_WITHIN < a / b < _NEIGHBOURS_WITHIN
    return [mark for mark in _MARKS if votes[mark] >= max(2, 0.9 * votes.total())]


def _is_marked(text: str) -> bool:
    return "." in text or "," in text
