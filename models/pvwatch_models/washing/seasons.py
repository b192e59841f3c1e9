"""What a daily quantity, such as yield or cleaning rain, is likely to be in the coming months."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pvwatch_models.errors import InputError

DAYS_A_YEAR = 365.25
#: The year is kept in half months.
PERIODS = 24
#: Weather is alike within about this many days of the same date in another year.
SEASON_WIDTH_DAYS = 15
#: Each period remembers about this many of its own days, or five years.
PERIOD_MEMORY_DAYS = 75
#: "Lately" reaches about this far back...
RECENT_DAYS = 20
#: ...and says something about this far ahead.
PERSISTENCE_DAYS = 90
#: A season seen on fewer days than this counts for less than the recent weather.
CONVINCING_DAYS = 15

_MIDDLES = (np.arange(PERIODS) + 0.5) * DAYS_A_YEAR / PERIODS
#: The periods with one more at each end, from the year before and the year after.
_AROUND = np.arange(-1, PERIODS + 1) % PERIODS
_AROUND_DAYS = (np.arange(-1, PERIODS + 1) + 0.5) * DAYS_A_YEAR / PERIODS
_APART_DAYS = np.abs(_MIDDLES[:, None] - _MIDDLES)
_ALIKE = np.exp(
    -0.5 * (np.minimum(_APART_DAYS, DAYS_A_YEAR - _APART_DAYS) / SEASON_WIDTH_DAYS) ** 2
)


@dataclass
class SeasonalMean:
    """A running mean by time of year, in bounded, plain state.

    For a season it has not yet seen, it expects the recent mean, fading into the mean of all days.
    """

    means: list[float] = field(default_factory=lambda: [0.0] * PERIODS)
    counts: list[int] = field(default_factory=lambda: [0] * PERIODS)
    recent: float = 0.0

    @property
    def days_seen(self) -> int:
        """The days that it remembers."""
        return sum(self.counts)

    def add(self, date: dt.date, value: float) -> None:
        """Learn one day's value. Give the days in order."""
        if not np.isfinite(value):
            raise InputError(f"The value of {date} is {value}. Leave out the days that have none.")
        period = int(_day_of_year(date) * PERIODS / DAYS_A_YEAR)
        self.counts[period] = min(self.counts[period] + 1, PERIOD_MEMORY_DAYS)
        self.means[period] += (float(value) - self.means[period]) / self.counts[period]
        self.recent += (float(value) - self.recent) / min(self.days_seen, RECENT_DAYS)

    def ahead(self, first: dt.date, days: int) -> NDArray[np.float64]:
        """Return the expected value on `days` days from `first`: 0 while nothing is learnt."""
        counts = np.array(self.counts)
        totals = counts * self.means
        overall = totals.sum() / max(self.days_seen, 1)
        steps = np.arange(days)
        unseen = overall + (self.recent - overall) * np.exp(-steps / PERSISTENCE_DAYS)
        dates = (_day_of_year(first) + steps) % DAYS_A_YEAR
        total, count = (
            np.interp(dates, _AROUND_DAYS, (_ALIKE @ each)[_AROUND]) for each in (totals, counts)
        )
        return np.asarray((total + CONVINCING_DAYS * unseen) / (count + CONVINCING_DAYS))


def _day_of_year(date: dt.date) -> int:
    return date.timetuple().tm_yday - 1
