"""The readings that are for every plant of a site, kept until their days can no longer change."""

import datetime as dt

from msgspec import Struct

from pvwatch.engine.intake import rows
from pvwatch.engine.intake.records import thinned_to_fit

#: Over a year of hours. It keeps the site's state well inside one Kafka message.
WAITING_ROWS = 12_000


class SiteWeather(Struct):
    """Packed rows by their day in UTC, since a site's plants need not share a time zone."""

    days: dict[int, bytearray] = {}

    def add(self, time: float, packed: bytes) -> bool:
        """Keep a row, or return False if too many are waiting."""
        day = int(time // 86_400)
        if day not in self.days and self._rows() > WAITING_ROWS:
            return False
        kept = self.days.setdefault(day, bytearray())
        kept += packed
        return thinned_to_fit(kept, 400, rows.KEPT_INTERVAL_S)

    def between(self, start: float, end: float) -> bytes:
        days = range(int(start // 86_400), int(end // 86_400) + 1)
        packed = b"".join(self.days.get(day, b"") for day in days)
        if not packed:
            return packed
        found = rows.unpack(packed)
        return found[(found["time"] > start) & (found["time"] <= end)].tobytes()

    def forget_before(self, date: dt.date) -> None:
        oldest = (date - dt.date(1970, 1, 2)).days
        self.days = {day: packed for day, packed in self.days.items() if day >= oldest}

    def _rows(self) -> int:
        return sum(map(len, self.days.values())) // rows.ROW.itemsize
