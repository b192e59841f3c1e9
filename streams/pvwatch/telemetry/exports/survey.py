"""A first pass over a table, so that a file that would be misread stops the run before any work."""

import math
import statistics
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from pvwatch.telemetry.exports.stamps import StampedRow, Stamps
from pvwatch.telemetry.records import Rejected

_SAMPLED_PLANTS = 8
_SAMPLED_ROWS = 3000
#: Fewer rows than this with no readable time are bad records, not a file in another spelling.
_FEW_ROWS = 3


@dataclass
class Survey:
    """What a table holds."""

    rows: int = 0
    first_at: float = math.inf
    last_at: float = -math.inf
    in_order: bool = True
    #: The `owner_key` of each plant and site.
    owners: set[str] = field(default_factory=set)
    #: The usual time between one plant's rows, if any plant has two.
    step_s: float | None = None
    #: Whether the stamps all lie on one grid, with a step of a minute to an hour.
    even: bool = False


class _Sample:
    """Whole days of a few plants, spread over the table, in bounded memory."""

    def __init__(self) -> None:
        self._days: dict[int, list[StampedRow]] = {}
        self._ranks: dict[float, int] = {}
        self._plants: set[str] = set()
        self._stride, self._size = 1, 0

    def add(self, row: StampedRow) -> None:
        if row.owner not in self._plants:
            if len(self._plants) == _SAMPLED_PLANTS:
                return
            self._plants.add(row.owner)
        rank = self._ranks.setdefault(row.at // 86_400, len(self._ranks))
        if rank % self._stride or self._size > 20 * _SAMPLED_ROWS:
            return
        self._days.setdefault(rank, []).append(row)
        self._size += 1
        if self._size > _SAMPLED_ROWS and len(self._days) > 4:
            self._stride *= 2
            self._days = {r: rows for r, rows in self._days.items() if r % self._stride == 0}
            self._size = sum(map(len, self._days.values()))

    def by_plant(self) -> dict[str, list[StampedRow]]:
        plants: dict[str, dict[float, StampedRow]] = defaultdict(dict)
        for rows in self._days.values():
            for row in rows:
                plants[row.owner][row.at] = row
        return {plant: [rows[at] for at in sorted(rows)] for plant, rows in plants.items()}


def survey(stamps: Stamps) -> tuple[Survey, dict[str, list[StampedRow]]]:
    """Return what a table holds, and a sample of some plants' rows in time order."""
    found, sample = Survey(), _Sample()
    unread: list[Rejected] = []
    for row in stamps:
        found.rows += 1
        if isinstance(row, Rejected):
            if len(unread) < _FEW_ROWS and row.reason.endswith("cannot be read"):
                unread.append(row)
            continue
        if row.at >= found.last_at:
            found.last_at = row.at
        else:
            found.in_order = False
        if row.at < found.first_at:
            found.first_at = row.at
        found.owners.add(row.owner)
        sample.add(row)
    if len(unread) == _FEW_ROWS and not found.owners:
        remedy = "Set time_column and time_format in the mapping file."
        raise stamps.layout.table.error(unread[0].line or 0, f"{unread[0].reason}. {remedy}")
    series = sample.by_plant()
    steps = [b.at - a.at for rows in series.values() for a, b in pairwise(rows)]
    found.step_s = statistics.median_low(steps) if steps else None
    if found.step_s and 60 <= found.step_s <= 3600:
        found.even = not any(step % found.step_s for step in steps)
    return found, series
