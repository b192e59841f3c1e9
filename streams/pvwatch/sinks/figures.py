"""The standard figures of any days of any plants. Each is a ratio of sums, never a mean of ratios.

The definitions follow IEC 61724-1, as IEA PVPS Task 13's guide to key figures gives them.
"""

import calendar
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Self

from msgspec import Struct
from msgspec.structs import astuple

from pvwatch.engine.results import CAUSES, Losses
from pvwatch.sinks.ledger import BookedDay, total
from pvwatch.telemetry.plant import Plant

#: An amount for each currency. None stands for that of plants whose fleet file names none.
Money = dict[str | None, float]

#: The columns of the ledger that `Sums` holds under the same name.
LEDGER_COLUMNS = (
    "potential_kwh",
    "unmetered_kwh",
    *(f"{cause}_kwh" for cause in CAUSES),
    "unexplained_kwh",
)


class Sums(Struct, frozen=True, kw_only=True, gc=False):
    """What adds up over plants. Hours and days are weighted by capacity. Unknown is None."""

    capacity_kw: float
    observed_kwh: float | None
    #: The ledger.
    potential_kwh: float | None
    unmetered_kwh: float | None
    maintenance_kwh: float | None
    outage_kwh: float | None
    snow_kwh: float | None
    curtailment_kwh: float | None
    clipping_kwh: float | None
    fault_kwh: float | None
    shade_kwh: float | None
    soiling_kwh: float | None
    unexplained_kwh: float | None
    #: Made on days with no expectation, which the ledger leaves empty.
    unjudged_kwh: float | None
    #: Each yardstick, and the energy made in the intervals that it covers.
    budget_kwh: float | None
    budgeted_kwh: float | None
    expected_kwh: float | None
    predicted_kwh: float | None
    rated_kwh: float | None
    compared_kwh: float | None
    corrected_rated_kwh: float | None
    corrected_compared_kwh: float | None
    up_kw_h: float | None
    outage_kw_h: float | None
    maintenance_kw_h: float | None
    #: The whole period; the part with data; and the part that the performance ratio rests on.
    period_kw_days: float
    covered_kw_days: float
    ratio_kw_days: float
    #: `rated_kwh` by the light behind it.
    array_rated_kwh: float
    horizontal_rated_kwh: float
    weather_rated_kwh: float

    @classmethod
    def of_days(cls, plant: Plant, booked: Sequence[BookedDay], period_days: int) -> Self:
        """Return the sums of a plant's days, out of a period that is `period_days` long."""
        kw, days = plant.capacity_kw, [each.daily for each in booked]
        predicted = [(day.expected_kwh, day.error_pct) for day in days if day.error_pct is not None]
        rated = [day for day in days if day.rated_kwh]
        corrected = [day for day in rated if day.corrected_rated_kwh]
        lights: dict[str | None, float] = defaultdict(float)
        for day in rated:
            lights[day.ratio_light] += day.rated_kwh or 0
        observed, budget = total(day.observed_kwh for day in days), _budget_kwh(plant, booked)
        return cls(
            capacity_kw=kw if observed is not None else 0,
            observed_kwh=observed,
            **_ledger_totals([each.losses for each in booked]),
            unjudged_kwh=total(
                day.observed_kwh for day, losses in booked if losses.potential_kwh is None
            ),
            budget_kwh=budget,
            budgeted_kwh=None if budget is None else observed or 0,
            expected_kwh=total(kwh for kwh, _ in predicted),
            predicted_kwh=total(_times(kwh, 1 + error / 100) for kwh, error in predicted),
            rated_kwh=total(day.rated_kwh for day in rated),
            compared_kwh=total(day.compared_kwh for day in rated),
            corrected_rated_kwh=total(day.corrected_rated_kwh for day in corrected),
            corrected_compared_kwh=total(day.compared_kwh for day in corrected),
            up_kw_h=_times(total(day.up_h for day in days), kw),
            outage_kw_h=_times(total(day.outage_h for day in days), kw),
            maintenance_kw_h=_times(total(day.maintenance_h for day in days), kw),
            period_kw_days=kw * period_days,
            covered_kw_days=kw * sum(day.coverage or 0 for day in days),
            ratio_kw_days=kw * sum(day.coverage or 0 for day in rated),
            array_rated_kwh=lights["array"],
            horizontal_rated_kwh=lights["horizontal"],
            weather_rated_kwh=lights["weather"],
        )

    @classmethod
    def of_plants(cls, plants: Iterable[Self]) -> Self:
        """Return the sums of several plants over one period."""
        columns = zip(astuple(_NO_PLANT), *map(astuple, plants), strict=True)
        return cls(**dict(zip(cls.__struct_fields__, map(total, columns), strict=True)))  # type: ignore[arg-type]

    @property
    def judged_kwh(self) -> float | None:
        """The energy made on the days that the ledger covers."""
        return None if self.observed_kwh is None else self.observed_kwh - (self.unjudged_kwh or 0)

    @property
    def lost_kwh(self) -> float | None:
        return total(getattr(self, f"{cause}_kwh") for cause in CAUSES)

    @property
    def fault_lost_kwh(self) -> float | None:
        return total((self.outage_kwh, self.fault_kwh))

    @property
    def specific_yield_kwh_per_kw(self) -> float | None:
        return None if self.observed_kwh is None else self.observed_kwh / self.capacity_kw

    @property
    def budget_pct(self) -> float | None:
        return _pct(self.budgeted_kwh, self.budget_kwh)

    @property
    def performance_index_pct(self) -> float | None:
        """The energy made over that expected of the plants as they stood, in their weather."""
        return _pct(self.predicted_kwh, self.expected_kwh)

    @property
    def performance_ratio_pct(self) -> float | None:
        return _pct(self.compared_kwh, self.rated_kwh)

    @property
    def corrected_ratio_pct(self) -> float | None:
        return _pct(self.corrected_compared_kwh, self.corrected_rated_kwh)

    @property
    def time_availability_pct(self) -> float | None:
        return _kept_pct(self.up_kw_h, self.outage_kw_h)

    @property
    def energy_availability_pct(self) -> float | None:
        """Counts outages alone, which are the operator's to prevent."""
        return _kept_pct(self.observed_kwh, self.outage_kwh)

    @property
    def overall_time_availability_pct(self) -> float | None:
        return _kept_pct(self.up_kw_h, total((self.outage_kw_h, self.maintenance_kw_h)))

    @property
    def overall_energy_availability_pct(self) -> float | None:
        """Counts planned work, snow and curtailment too."""
        lost = self.outage_kwh, self.maintenance_kwh, self.snow_kwh, self.curtailment_kwh
        return _kept_pct(self.observed_kwh, total(lost))

    @property
    def coverage_pct(self) -> float | None:
        return _pct(self.covered_kw_days, self.period_kw_days)

    @property
    def ratio_coverage_pct(self) -> float | None:
        return _pct(self.ratio_kw_days, self.period_kw_days)

    @property
    def lights(self) -> list[str]:
        """The kinds of light that the performance ratio rests on, the chief one first."""
        kwh = {
            "array": self.array_rated_kwh,
            "horizontal": self.horizontal_rated_kwh,
            "weather": self.weather_rated_kwh,
        }
        return sorted(filter(kwh.get, kwh), key=kwh.__getitem__, reverse=True)


class Priced(Struct, frozen=True, gc=False):
    """A plant's sums, and what a kWh of them is worth."""

    sums: Sums
    price_per_kwh: float | None
    currency: str | None


def worth(plants: Iterable[Priced], figure: str) -> Money:
    """Return the value of one of the energies of `Sums`, over the plants that have a price."""
    values: Money = {}
    for plant in plants:
        kwh = getattr(plant.sums, figure)
        if kwh is not None and plant.price_per_kwh is not None:
            values[plant.currency] = values.get(plant.currency, 0) + kwh * plant.price_per_kwh
    return values


def _ledger_totals(rows: Sequence[Losses]) -> dict[str, float]:
    return {name: total(getattr(row, name) for row in rows) for name in LEDGER_COLUMNS}  # type: ignore[misc]


def _budget_kwh(plant: Plant, booked: Sequence[BookedDay]) -> float | None:
    """Return the budget of the days that have a row, each an equal share of its month's."""
    if (months := plant.budget_kwh) is None:
        return None
    dates = (each.daily.date for each in booked)
    return total(months[d.month - 1] / calendar.monthrange(d.year, d.month)[1] for d in dates)


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


def _pct(part: float | None, whole: float | None) -> float | None:
    return 100 * part / whole if part is not None and whole else None


def _kept_pct(kept: float | None, lost: float | None) -> float | None:
    return None if kept is None or lost is None else _pct(kept, kept + lost)


_NO_PLANT = Sums.of_days(Plant(id="", timezone="UTC", capacity_kw=1), [], 0)
