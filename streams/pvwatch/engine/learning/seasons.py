"""What a plant's own past says of its seasons. Dirt does not leave slowly, so a slow rise is one.

The same rise comes again next year. And the sun retraces its path after each solstice, so a fall
comes at the date that mirrors it.
"""

from math import hypot

import numpy as np
from msgspec import Struct, field

DAYS = 365
#: A date and its mirror add up to twice the June solstice.
MIRROR_DAY = 2 * 172
#: A rise is the mean over so many days each side of a date.
REACH_DAYS = 30
#: A faster change than this, as a share a day, is no season's.
FASTEST = 0.006
#: The shares of a remembered rise that are expected again, and as a fall: a rise that then fails
#: to come would pass for dirt. The third is the share by which either may differ.
RISE_SHARE, FALL_SHARE, UNCERTAIN = 0.5, 0.9, 0.6
#: A young model still moves towards the plant, which is no season.
YOUTH_DAYS = 21
#: The shade map errs with the season: by this share a day of what it takes beyond the second.
SHADE_DRIFT, STEADY_SHADE = 0.03, 0.02
SHADE_DAYS = 7
#: A fall that is spread over more days than this is ageing.
AGEING_DAYS = 1000


class Seasons(Struct, array_like=True):
    #: The log change of performance on each day of the year, sudden ones left out. NaN if unseen.
    changes: np.ndarray = field(default_factory=lambda: np.full(DAYS, np.nan, np.float16))
    days: int = 0
    #: The share of the light that shade has lately taken.
    shade: float = 0.0
    #: The log of the clean level, and of how far it has sunk by no step since it was last high.
    level: float = 0.0
    sunk: float = 0.0

    def follow_level(self, level: float, stepped: bool) -> None:
        fall, self.level = self.level - level, level
        self.sunk = max(self.sunk * (1 - 1 / AGEING_DAYS) + (min(fall, 0) if stepped else fall), 0)

    def add(self, day_of_year: int, change: float, shade: float) -> None:
        """Take in a day on which the plant's light showed its performance."""
        self.days += 1
        self.shade += (shade - self.shade) / SHADE_DAYS
        if self.days > YOUTH_DAYS:
            change, before = min(max(change, -FASTEST), FASTEST), self.changes[day_of_year % DAYS]
            self.changes[day_of_year % DAYS] = (change + before) / 2 if before == before else change

    def drift(self, day_of_year: int) -> tuple[float, float]:
        """Return the log change of the clean level to expect on a day, and its error."""
        # Only the days ahead are last year's: those behind have just been overwritten.
        rise = self._rise(day_of_year + 1, REACH_DAYS)
        fall = self._rise(MIRROR_DAY - day_of_year - REACH_DAYS, 2 * REACH_DAYS + 1)
        by_shade = SHADE_DRIFT * max(self.shade - STEADY_SHADE, 0)
        return RISE_SHARE * rise - FALL_SHARE * fall, hypot(UNCERTAIN * max(rise, fall), by_shade)

    def _rise(self, first: int, days: int) -> float:
        changes = self.changes.take(range(first, first + days), mode="wrap").astype(float)
        return max(float(changes[changes == changes].sum()) / days, 0.0)
