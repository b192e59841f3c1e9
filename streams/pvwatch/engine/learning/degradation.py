"""How fast a plant ages: a row at each month's end, once it has two years of days."""

import datetime as dt

from msgspec import Struct, field

from pvwatch.engine.results import DayPerformance, Degradation
from pvwatch.telemetry.plant import Plant
from pvwatch_models.degradation import YearOnYear

#: With less, some season has not been seen twice.
LEAST_DAYS = 2 * 365
#: Dirt is divided out as estimated, and the estimate may be off by this share of itself.
SOILING_ERROR = 0.1


class DegradationTracker(Struct):
    first_date: dt.date | None = None
    last_date: dt.date | None = None
    year_on_year: YearOnYear = field(default_factory=YearOnYear)

    def add_day(self, plant: Plant, day: DayPerformance) -> list[Degradation]:
        """Take in a closed day. A day that is no later than the one before is ignored."""
        previous = self.last_date
        if previous and day.date <= previous:
            return []
        rows = []
        if previous and previous < _month_end(previous) < day.date:
            rows += self._end_month(plant, _month_end(previous))
        self.last_date = day.date
        if day.observed_kwh and self.first_date is None:
            self.first_date = day.date
        if day.ratio is not None and day.soiling_loss is not None:
            # On a day of cleaning, nobody knows how much of the day was dirty.
            unsure = 1 if day.washed or day.rained else SOILING_ERROR
            self.year_on_year.add(
                day.date,
                day.ratio,
                day.sd,
                reference=day.light,
                soiling_loss=day.soiling_loss,
                soiling_sd=max(day.soiling_sd, unsure * day.soiling_loss),
                fault_factor=day.fault_factor,
            )
        if day.date == _month_end(day.date):
            rows += self._end_month(plant, day.date)
        return rows

    def _end_month(self, plant: Plant, date: dt.date) -> list[Degradation]:
        self.year_on_year.end_period()
        days = (date - (self.first_date or date)).days + 1
        if days < LEAST_DAYS or (rate := self.year_on_year.rate()) is None:
            return []
        value, low, high = (100 * each for each in rate)
        return [Degradation(plant.id, date, value, low, high, round(days / 365.25, 2))]


def _month_end(date: dt.date) -> dt.date:
    next_month = date.replace(day=28) + dt.timedelta(days=4)
    return next_month - dt.timedelta(days=next_month.day)
