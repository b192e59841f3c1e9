"""Times with no offset, where a local hour can occur twice or never."""

import datetime as dt
from zoneinfo import ZoneInfo

from pvwatch.telemetry.quality import Unusable

_INSTANT = dt.timedelta(microseconds=1)


class LocalClock:
    """Gives one plant's stamps their offsets. The order of rows tells a repeated hour's two runs.

    Offsets are fixed ones, because Python compares times of one ZoneInfo by their wall clocks.
    """

    def __init__(self, zone: str, *, newest_first: bool) -> None:
        self._zone = ZoneInfo(zone)
        self._direction = -1 if newest_first else 1
        self._previous: dt.datetime | None = None
        self._in_second_run = False

    def place(self, wall: dt.datetime) -> dt.datetime:
        """Return the time that the wall clock meant, or raise Unusable if it never showed it."""
        before, after = self._offset(wall), self._offset(wall.replace(fold=1))
        previous, self._previous = self._previous, wall
        if before > after:
            step = self._direction * (wall - previous) if previous else _INSTANT
            turned_back = after - before <= step < dt.timedelta(0)
            self._in_second_run |= turned_back
            second = self._in_second_run or not step
            offset = (before, after)[:: self._direction][second]
        else:
            self._in_second_run = False
            offset = before
            # The instant of the change itself is a fair end for the interval before it.
            if before < after and self._offset((wall - _INSTANT).replace(fold=1)) != before:
                raise Unusable(
                    f"time {wall} never occurred in {self._zone}: if the logger ignores summer "
                    'time, set a fixed timezone such as "Etc/GMT-1" in the mapping file'
                )
        return dt.datetime.combine(wall, wall.time(), dt.timezone(offset))

    def _offset(self, wall: dt.datetime) -> dt.timedelta:
        return self._zone.utcoffset(wall) or dt.timedelta(0)
