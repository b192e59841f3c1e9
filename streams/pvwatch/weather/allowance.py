"""Keeps our calls within the service's limits."""

import logging
import time
from collections import deque

log = logging.getLogger(__name__)

HOUR_S, DAY_S = 3600, 86_400
#: Open-Meteo's free service allows 600 calls a minute, 5,000 an hour and 10,000 a day.
FREE_CALLS_PER_DAY = 10_000
_SHARES = {60: 0.06, HOUR_S: 0.5, DAY_S: 1.0}
#: A longer wait is announced, so that it is not taken for a hang.
_SILENT_WAIT_S = 90


class Clock:
    """The time and the waiting, which tests replace."""

    def now(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))


class _Window:
    def __init__(self, length_s: float, limit: float) -> None:
        self._length_s, self._limit = length_s, limit
        self._calls: deque[tuple[float, float]] = deque()
        self._used = 0.0

    def room_at(self, now: float, weight: float) -> float:
        """Return when a call of this weight fits, and forget the calls that expire by then."""
        while self._calls and self._used + weight > self._limit:
            made, freed = self._calls.popleft()
            self._used -= freed
            now = max(now, made + self._length_s)
        return now

    def add(self, now: float, weight: float) -> None:
        self._calls.append((now, weight))
        self._used += weight


class Allowance:
    """The limits of a minute and an hour are in the free service's proportion. 0 is no limit."""

    def __init__(self, calls_per_day: int, clock: Clock) -> None:
        self.calls_per_day, self._clock = calls_per_day, clock
        shares = _SHARES if calls_per_day else {}
        self._windows = [_Window(length, share * calls_per_day) for length, share in shares.items()]

    def spend(self, weight: float) -> None:
        """Wait until a request that counts as so many calls is allowed."""
        now = self._clock.now()
        wait_s = max((window.room_at(now, weight) for window in self._windows), default=now) - now
        if wait_s > _SILENT_WAIT_S:
            log.info(
                "Waiting %d minutes, to keep within %s calls a day.",
                round(wait_s / 60),
                f"{self.calls_per_day:,}",
            )
        if wait_s > 0:
            self._clock.sleep(wait_s)
        for window in self._windows:
            window.add(self._clock.now(), weight)
