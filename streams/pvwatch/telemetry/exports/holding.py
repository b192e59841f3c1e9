"""The readings of tables with `hold`, put on even intervals as the merged stream passes."""

import datetime as dt
import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from pvwatch.telemetry.exports.cells import SLOTS
from pvwatch.telemetry.exports.feed import Feed, Timed
from pvwatch.telemetry.exports.mapping import FileRule
from pvwatch.telemetry.hold import MAX_SUNLIT_HOLD_S, Averager, Repeater
from pvwatch.telemetry.owners import record_owner_key
from pvwatch.telemetry.records import MEASUREMENTS, Located, Reading, Rejected, with_fixed_offset


class _Series:
    """One plant's or site's changes under one mapping entry, until its files end."""

    def __init__(self, at: float, feed: Feed, key: str, last_at: float) -> None:
        self._zone = ZoneInfo(feed.layout.owners[key].timezone)
        self._held = [SLOTS[m.field] for m in feed.layout.measures(key) if m.hold and not m.counter]
        step_s = feed.step_s(key)
        if feed.survey.even:
            self._averager: Averager = Repeater(step_s, self._held, at)
        else:
            offset = dt.datetime.fromtimestamp(at, self._zone).utcoffset() or dt.timedelta(0)
            self._averager = Averager(step_s, self._held, -offset.total_seconds())
        self._stop = last_at + feed.label_shift_s(key) + step_s
        self._invalid: set[str] = set()

    @property
    def due(self) -> float:
        return self._averager.due if self._averager.due < self._stop else math.inf

    def add(self, at: float, feed: Feed, located: Located, reading: Reading) -> None:
        self._latest = feed, located, reading
        self._invalid.update(reading.invalid)
        values = [getattr(reading, name) for name in MEASUREMENTS]
        # Blank cells were filled in already, so a value that is absent now has ended.
        self._averager.add(at, values, [slot for slot in self._held if values[slot] is None])

    def close_interval(self) -> Iterator[Timed]:
        feed, located, latest = self._latest
        end = self.due
        empty: list[float | None] = [None] * len(MEASUREMENTS)
        values = dict(
            zip(MEASUREMENTS, dict(self._averager.until(end)).get(end, empty), strict=True)
        )
        invalid = tuple(n for n in MEASUREMENTS if n in self._invalid and values[n] is None)
        self._invalid = set()
        time = with_fixed_offset(dt.datetime.fromtimestamp(end, self._zone))
        reading = replace(latest, time=time, **values, invalid=invalid)
        yield end, feed, replace(located, record=reading)


def with_held_values(
    items: Iterable[Timed | Rejected], feeds: Sequence[Feed]
) -> Iterator[Timed | Rejected]:
    """Pass on a stream that is in time order, with each held table's rows made into intervals."""
    ends = _ends(feeds)
    running: dict[tuple[FileRule, str], _Series] = {}
    queue: list[tuple[float, int, _Series]] = []
    tickets = itertools.count()

    def close_before(at: float) -> Iterator[Timed]:
        while queue and queue[0][0] < at:
            series = heapq.heappop(queue)[-1]
            yield from series.close_interval()
            if series.due < math.inf:
                heapq.heappush(queue, (series.due, next(tickets), series))

    for item in items:
        if not isinstance(item, Rejected):
            at, feed, located = item
            yield from close_before(at)
            if feed.layout.holds and isinstance(located.record, Reading):
                key = feed.layout.rule, record_owner_key(located.record)
                is_new = key not in running or running[key].due == math.inf
                if is_new:
                    running[key] = _Series(at, feed, key[1], ends[feed])
                running[key].add(at, feed, located, located.record)
                if is_new:
                    heapq.heappush(queue, (running[key].due, next(tickets), running[key]))
                continue
        yield item
    yield from close_before(math.inf)


def _ends(feeds: Sequence[Feed]) -> dict[Feed, float]:
    """Return until when each table's values stand: through the files that follow with no gap."""
    runs: dict[FileRule, list[list[Feed]]] = defaultdict(list)
    reached: dict[FileRule, float] = {}
    for feed in sorted(feeds, key=lambda feed: feed.survey.first_at):
        rule = feed.layout.rule
        if feed.survey.first_at > reached.get(rule, -math.inf) + MAX_SUNLIT_HOLD_S:
            runs[rule].append([])
        runs[rule][-1].append(feed)
        reached[rule] = max(reached.get(rule, -math.inf), feed.survey.last_at)
    ends: dict[Feed, float] = {}
    for run in itertools.chain(*runs.values()):
        ends |= dict.fromkeys(run, max(feed.survey.last_at for feed in run))
    return ends
