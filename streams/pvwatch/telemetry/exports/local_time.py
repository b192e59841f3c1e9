"""Times with no offset, where a local hour can occur twice or never."""

import datetime as dt
from functools import lru_cache
from zoneinfo import ZoneInfo

from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.records import shared_zone
from pvwatch.telemetry.zones import find_zone

_INSTANT = dt.timedelta(microseconds=1)


class LocalClock:
    """Gives one plant's stamps their offsets. The order of rows tells a repeated hour's two runs.

    Offsets are fixed ones, because Python compares times of one ZoneInfo by their wall clocks.
    """

    def __init__(self, zone: str, *, newest_first: bool) -> None:
        self._zone = find_zone(zone) or ZoneInfo(zone)
        self._direction = -1 if newest_first else 1
        self._previous: dt.datetime | None = None
        self._in_second_run = False

    def place(self, wall: dt.datetime) -> dt.datetime:
        """Return the time that the wall clock meant, or raise Unusable if it never showed it."""
        previous, self._previous = self._previous, wall
        meanings = _meanings(self._zone, wall)
        if len(meanings) == 1:
            self._in_second_run = False
            return meanings[0]
        step = self._direction * (wall - previous) if previous else _INSTANT
        turned_back = meanings[0] - meanings[1] <= step < dt.timedelta(0)
        self._in_second_run |= turned_back
        return meanings[:: self._direction][self._in_second_run or not step]


@lru_cache(maxsize=64)  # a site's plants share their stamps
def _meanings(zone: dt.tzinfo, wall: dt.datetime) -> tuple[dt.datetime, ...]:
    before, after = _offset(zone, wall, 0), _offset(zone, wall, 1)
    # The instant of the change itself is a fair end for the interval before it.
    if before < after and _offset(zone, wall - _INSTANT, 1) != before:
        raise Unusable(
            f"time {wall} never occurred in {zone}: if the logger ignores summer time, "
            'set a fixed timezone such as "Etc/GMT-1" in the mapping file'
        )
    offsets = (before, after) if before > after else (before,)
    return tuple(dt.datetime.combine(wall, wall.time(), shared_zone(each)) for each in offsets)


def _offset(zone: dt.tzinfo, wall: dt.datetime, fold: int) -> dt.timedelta:
    return zone.utcoffset(wall.replace(fold=1) if fold else wall) or dt.timedelta(0)
