"""Each day's answer to "wash now or wait?", in money."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from pvwatch.engine.results import Advice, Daily
from pvwatch.telemetry.money import money
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event
from pvwatch_models.soiling import Dirt
from pvwatch_models.soiling.dirt import Z_90
from pvwatch_models.washing import cost_by_wash_day
from pvwatch_models.washing.seasons import SeasonalMean

Floats = NDArray[np.float64]

#: Far enough to see the next season's rain.
HORIZON_DAYS = 150
#: A wash's gain is counted against putting it off this long. The schedule looks as far.
PLANNING_DAYS = 28
#: A day with less of its daylight measured says little about the season's yield.
FULL_DAY_COVERAGE = 0.8
#: The weight of a rain forecast against the season's usual chance: forecasts do fail.
FORECAST_TRUST = 0.8
#: A plant counts as clean until its loss is this large, and this many standard deviations.
LEAST_LOSS = 0.005
LEAST_LOSS_SDS = 2
#: So that noise does not move it, the day foreseen stands while the best day lies within a day
#: and this share of the wait from it.
REPLAN_SHARE = 0.25
#: A crew may be on its way once "wash" is said, so that stands unless waiting saves this share of
#: a wash's cost.
RECALL_SAVING = 0.15
#: No day is foreseen when rain is this likely to come first.
RAIN_FIRST_CHANCE = 0.8
#: Washes that remove less of the dirt than this are worth a word.
NOTED_SHARE = 0.85
#: So is a slow fall of this size that was not called dirt.
NOTED_FALL = 0.08


class Evidence(NamedTuple):
    """What stands behind a day's soiling estimate."""

    dirt: Dirt
    #: A sudden recovery has just shown a cleaning that nobody logged.
    unlogged_cleaning: bool = False
    #: The season may move the plant's performance about as fast as dirt would.
    seasonal: bool = False
    #: The share by which the clean level has slowly sunk, which was put down to the season.
    sunk: float = 0.0
    by_peers: bool = False
    #: What clean modules would have made on the day, within the limits that held them.
    clean_kwh: float | None = None
    #: The share of the estimated dirt that the plant's washes have been seen to remove.
    removed_share: float = 1.0


class Adviser(Struct):
    """Learns a plant's seasons from its days, and remembers the wash it last foresaw."""

    clean_kwh: SeasonalMean = field(default_factory=SeasonalMean)
    #: The share of the dirt that a day's weather removes, taken as the chance that it removes all.
    rain_cleaning: SeasonalMean = field(default_factory=SeasonalMean)
    wash_on: dt.date | None = None

    def advise(
        self, plant: Plant, row: Daily, evidence: Evidence | None, forecasts: Sequence[Event]
    ) -> Advice | None:
        """Learn from a closed day, and advise if the plant's dirt, yield and prices are known."""
        self._learn(plant, row, evidence)
        price, cost = plant.price_per_kwh, plant.wash_cost
        if evidence is None or price is None or cost is None or not self.clean_kwh.days_seen:
            return None

        dirt = evidence.dirt
        tomorrow = row.date + dt.timedelta(days=1)
        loss, rate = min(max(dirt.loss, 0), 1), max(dirt.rate_per_day, 0)
        revenue = price * self.clean_kwh.ahead(tomorrow, HORIZON_DAYS)
        forecast_mm = _forecast_mm(forecasts, tomorrow)
        rain_chance = self.rain_cleaning.ahead(tomorrow, HORIZON_DAYS).clip(0, 1)
        for day, mm in forecast_mm.items():
            rain_chance[day] += FORECAST_TRUST * (_cleaned_by(mm, plant, dirt) - rain_chance[day])
        # The dirt that a wash leaves costs the same with it as without.
        share = evidence.removed_share
        costs = cost_by_wash_day(share * loss, share * rate, revenue, rain_chance, cost)

        dirty = self._clearly_dirty(loss + rate * np.arange(len(costs)), dirt, row.date)
        day = self._choose(np.where(dirty, costs, np.inf), cost, tomorrow)
        rain_first = 1 - np.prod(1 - rain_chance[:day])
        foreseen = day < HORIZON_DAYS - PLANNING_DAYS and rain_first < RAIN_FIRST_CHANCE
        self.wash_on = tomorrow + dt.timedelta(days=day) if foreseen else None

        gains = costs[PLANNING_DAYS:].min() - costs[:PLANNING_DAYS]
        gains = np.where(dirty[:PLANNING_DAYS], gains, np.minimum(gains, 0))
        if foreseen:
            net_gain = costs[day + PLANNING_DAYS :].min() - costs[day]
        else:
            net_gain = min(costs[day] - costs[0], 0)
        reason = (
            _state(dirt, money(loss * revenue[0], plant.currency))
            + self._verdict(plant, tomorrow, net_gain, rain_first, bool(dirty[0]))
            + _cost_notes(plant, share, advised=foreseen)
            + (_what_would_settle_it(plant, row, evidence) if not dirty[0] else "")
            + _forecast_note(forecast_mm, tomorrow)
        )
        return Advice(
            plant=plant.id,
            date=row.date,
            action="wash" if self.wash_on == tomorrow else "wait",
            wash_on=self.wash_on,
            net_gain=round(float(net_gain), 2),
            reason=reason,
            gains=tuple(gains.round(2).tolist()),
        )

    def _learn(self, plant: Plant, row: Daily, evidence: Evidence | None) -> None:
        full_day = (row.coverage or 0) >= FULL_DAY_COVERAGE
        if full_day and row.observed_kwh is not None and not row.outage_h:
            clean_kwh = evidence.clean_kwh if evidence else None
            self.clean_kwh.add(row.date, row.observed_kwh if clean_kwh is None else clean_kwh)
        if evidence is None:
            return
        if row.rain_mm is not None:
            self.rain_cleaning.add(row.date, _cleaned_by(row.rain_mm, plant, evidence.dirt))
        elif full_day and row.mass_reset != "wash":
            # With no gauge, a cleaning that nobody logged is the only sign of rain.
            self.rain_cleaning.add(row.date, evidence.unlogged_cleaning)

    def _clearly_dirty(self, losses: Floats, dirt: Dirt, today: dt.date) -> NDArray[np.bool_]:
        """Return the days on which the loss will be beyond doubt."""
        least = max(LEAST_LOSS, LEAST_LOSS_SDS * dirt.loss_sd)
        # Half will do for a wash that is already called for, or doubt would come and go.
        already_due = self.wash_on is not None and self.wash_on <= today and dirt.cleaned < 0.5
        return losses >= (least / 2 if already_due else least)

    def _choose(self, costs: Floats, wash_cost: float, tomorrow: dt.date) -> int:
        """Return the days from tomorrow to the wash; `HORIZON_DAYS` for none."""
        # Of equally good days take the last: a wash that gains nothing is not advised.
        best = HORIZON_DAYS - int(np.argmin(costs[::-1]))
        if self.wash_on is None or best == 0:
            return best
        planned = (self.wash_on - tomorrow).days
        day = min(max(planned, 0), HORIZON_DAYS - PLANNING_DAYS)
        if planned < 0:
            stands = costs[day] < costs[best] + RECALL_SAVING * wash_cost
        else:
            stands = abs(best - day) <= 1 + REPLAN_SHARE * day
        return day if stands and costs[day] < costs[day + PLANNING_DAYS :].min() else best

    def _verdict(
        self, plant: Plant, tomorrow: dt.date, net_gain: float, rain_first: float, dirty: bool
    ) -> str:
        cost, gain = (money(amount, plant.currency) for amount in (plant.wash_cost or 0, net_gain))
        worth = f"costs {cost}, and gains {gain} net against waiting {PLANNING_DAYS} days more"
        if self.wash_on == tomorrow:
            return f"a wash now {worth}."
        if self.wash_on:
            return f"a wash on {_day(self.wash_on)} {worth}, unless rain comes first."
        if rain_first >= RAIN_FIRST_CHANCE:
            return f"rain is likely to clean it before a wash at {cost} pays."
        if dirty:
            return f"a wash at {cost} will not pay for months."
        return f"that is too little or too unsure to spend {cost} on."


def _cleaned_by(rain_mm: float, plant: Plant, dirt: Dirt) -> float:
    return 1 if rain_mm >= plant.rain_reset_mm else -math.expm1(-rain_mm / dirt.rain_scale_mm)


def _forecast_mm(forecasts: Sequence[Event], tomorrow: dt.date) -> dict[int, float]:
    """Return the newest forecast for each day, counted from tomorrow."""
    return {
        day: forecast.value
        for forecast in forecasts
        if forecast.for_date is not None
        and forecast.value is not None
        and 0 <= (day := (forecast.for_date - tomorrow).days) < HORIZON_DAYS
    }


def _state(dirt: Dirt, lost_per_day: str) -> str:
    return (
        f"Dirt takes {max(dirt.loss, 0):.1%} (±{100 * Z_90 * dirt.loss_sd:.1f}) of the output,"
        f" worth {lost_per_day} a day, and grows {max(dirt.rate_per_day, 0):.2%} a day: "
    )


def _cost_notes(plant: Plant, removed_share: float, advised: bool) -> str:
    notes = ""
    if removed_share < NOTED_SHARE:
        notes += (
            f" Its washes have brought back {removed_share:.0%} of the loss, so that is counted."
        )
    if advised and plant.visit_cost:
        visit = money(plant.visit_cost, plant.currency)
        notes += f" A visit costs {visit} more: the crew's schedule weighs that."
    return notes


def _what_would_settle_it(plant: Plant, row: Daily, evidence: Evidence) -> str:
    if evidence.by_peers:
        return (
            " Its peers cannot show dirt that they all share: that needs a sensor or weather data."
        )
    if evidence.sunk > NOTED_FALL:
        return (
            f" But its output has slowly sunk by {evidence.sunk:.0%} more. That may be the season"
            " or dirt: washing one plant as a trial would settle it."
        )
    if not evidence.seasonal or evidence.dirt.loss_sd < LEAST_LOSS:
        return ""
    lacking = ["a location"] * (plant.latitude is None) + ["rain data"] * (row.rain_mm is None)
    remedies = " or ".join([*lacking, "washing one plant as a trial"])
    return f" It cannot yet be told from the season: {remedies} would settle that."


def _forecast_note(forecast_mm: dict[int, float], tomorrow: dt.date) -> str:
    if not any(forecast_mm.values()):
        return ""
    day, rain_mm = max(forecast_mm.items(), key=lambda forecast: forecast[1])
    return f" {rain_mm:g} mm of rain is forecast for {_day(tomorrow + dt.timedelta(days=day))}."


def _day(date: dt.date) -> str:
    return f"{date.day} {date:%B}"
