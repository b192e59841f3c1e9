"""A plant's local days. Inside the engine a time is seconds since 1970, in UTC."""

import datetime as dt
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

from pvwatch.telemetry.records import with_fixed_offset
from pvwatch_models.expected.weather import Values

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
ONE_DAY = dt.timedelta(days=1)


class Calendar:
    """Days run from just after one midnight up to and including the next."""

    def __init__(self, timezone: str) -> None:
        self._zone = ZoneInfo(timezone)
        offsets = (self._zone.utcoffset(dt.datetime(2024, month, 15)) for month in (1, 7))
        self.standard_offset_s = min(
            offset.total_seconds() for offset in offsets if offset is not None
        )

    def date_of(self, time: float) -> dt.date:
        """Return the day of the interval that ends at `time`."""
        return dt.datetime.fromtimestamp(time - 1e-3, self._zone).date()

    def start(self, date: dt.date) -> float:
        """Return the day's first instant, also where the clocks skip midnight."""
        return dt.datetime(date.year, date.month, date.day, tzinfo=self._zone).timestamp()

    def end(self, date: dt.date) -> float:
        return _end(self, date)

    def local(self, time: float) -> dt.datetime:
        """Return the time as the plant's clock shows it, with its offset."""
        return with_fixed_offset(dt.datetime.fromtimestamp(time, self._zone))

    def hour(self, time: Values) -> Values:
        """Return the time of day without summer time, which the sun does not keep."""
        return (time + self.standard_offset_s) % DAY_S / HOUR_S


@lru_cache(maxsize=4096)
def _end(calendar: Calendar, date: dt.date) -> float:
    return calendar.start(date + ONE_DAY)


@cache
def calendar_of(timezone: str) -> Calendar:
    return Calendar(timezone)


@lru_cache(maxsize=512)
def day_of_year(date: dt.date) -> int:
    return date.timetuple().tm_yday


def spoken(date: dt.date) -> str:
    """Return a date as an alarm's sentence gives it: 3 March."""
    return f"{date.day} {date:%B}"
