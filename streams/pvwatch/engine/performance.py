"""How well the plant runs from day to day: its dirt, and the steps down that are not dirt."""

import datetime as dt
from dataclasses import dataclass
from math import log, prod

import numpy as np
from msgspec import Struct

from pvwatch.engine.day.measure import Day
from pvwatch.engine.day.runs import Mask
from pvwatch.engine.outlook import Outlook
from pvwatch.engine.window import Window
from pvwatch.telemetry.plant import Plant
from pvwatch_models.soiling import SoilingTracker, Step

#: A step that has lasted this many observed days becomes the level that predictions expect.
NEW_LEVEL_DAYS = 7
#: A step this soon after another is the rest of it, as when a fault begins at noon.
SETTLING_DAYS = 4
#: No sound plant beats its own best by this much: its pyranometer reads low. If that
#: lasts so many days, the plant has grown after all.
TOO_GOOD, TOO_GOOD_DAYS = 1.2, 14
#: The share of a day's dirt that follows the dust sensor: pollen and birds pass it by.
DUST_SHARE = 0.7
#: A day's dust is compared with an average that forgets at this rate.
DUST_FORGETTING = 0.02


class Fault(Struct):
    """A step down that has not been repaired."""

    since: dt.date
    #: Performance after it over performance before it.
    factor: float
    #: The clean plant's performance before it.
    level_before: float
    days: int
    lost_kwh: float = 0.0
    #: The most rain on one day since, and whether a wash came.
    rain_mm: float = 0.0
    washed: bool = False
    #: It passed for dirt until a cleaning failed to restore it.
    unmasked: bool = False


@dataclass
class Observation:
    """A day's performance against the reference, with its relative error."""

    performance: float
    sd: float
    kwh: float


class Performance(Struct):
    state: bytes = b""
    faults: list[Fault] = []
    #: The last observed days, with their energy: a step is confirmed days after it.
    observed: list[tuple[dt.date, float]] = []
    usual_deposit_gm2: float = 0.0
    dusty_days: int = 0
    too_good_days: int = 0
    #: The highest clean level that the plant has kept: a repair may bring it back.
    best_level: float = 1.0
    #: The last day with a wash or heavy rain, and the last day taken in.
    cleaned: dt.date | None = None
    date: dt.date = dt.date.min

    @property
    def factor(self) -> float:
        """What the open faults leave of the output."""
        return prod(fault.factor for fault in self.faults)

    @property
    def expected_factor(self) -> float:
        """The part of `factor` that has lasted, and that predictions therefore allow for."""
        return prod(fault.factor for fault in self.faults if fault.days >= NEW_LEVEL_DAYS)

    def scales(self, tracker: SoilingTracker) -> tuple[float, float]:
        """Return the performance to expect, as dirty as the plant is and when clean."""
        left = 1 - tracker.dirt.loss
        young = (fault.level_before for fault in self.faults if fault.days < NEW_LEVEL_DAYS)
        clean = next(young, None) or tracker.fault_free_performance / left
        return clean * left, clean

    def dawn(self, day: Day, noise: float) -> SoilingTracker:
        """Return the tracker with the day's dust, and the cleanings before most of its light."""
        tracker = SoilingTracker.from_bytes(self.state) if self.state else SoilingTracker()
        tracker.advance(self._exposure(day), noise)
        _clean(tracker, day, -np.inf, _midday(day))
        return tracker

    def dusk(self, tracker: SoilingTracker, day: Day) -> None:
        """Take in the day's later cleanings, and store the tracker."""
        _clean(tracker, day, _midday(day), np.inf)
        self.state, self.date = tracker.to_bytes(), day.date
        if day.cleanings:
            self.cleaned = day.date
        for fault in self.faults:
            fault.rain_mm = max(fault.rain_mm, day.rain_mm or 0.0)
            fault.washed |= any(cleaning.cause == "wash" for cleaning in day.cleanings)

    def clean_late(self, date: dt.date) -> None:
        """Take in a wash or heavy rain that was reported after its day had closed."""
        tracker = SoilingTracker.from_bytes(self.state)
        tracker.clean(days_ago=(self.date - date).days)
        self.state, self.cleaned = tracker.to_bytes(), date

    def is_too_good(self, day: Day, seen: Observation) -> bool:
        """Return whether the day must not be believed. A cleaning may explain any gain."""
        best = self.best_level * max(TOO_GOOD, 1 + 4 * seen.sd)
        cleaned = day.cleanings or (self.cleaned and (day.date - self.cleaned).days <= 3)
        self.too_good_days = self.too_good_days + 1 if seen.performance > best else 0
        if cleaned and self.too_good_days == 1:
            self.too_good_days += TOO_GOOD_DAYS
        return 0 < self.too_good_days <= TOO_GOOD_DAYS

    def observe(
        self,
        plant: Plant,
        date: dt.date,
        seen: Observation,
        tracker: SoilingTracker,
        window: Window,
    ) -> None:
        """Take in the day, open or end a fault, and tell the window what it may learn from."""
        smallest = plant.sustained_loss_pct / 100
        latest = self.faults[-1].factor if self.faults else 1.0
        step = tracker.observe(seen.performance, seen.sd, smallest_step=smallest, fault=latest)
        self.observed = [*self.observed, (date, seen.kwh)][-NEW_LEVEL_DAYS:]
        if step is not None:
            self._take(step, tracker, window, smallest)
        level, later = tracker.clean_performance, 1.0
        shown = seen.performance / (1 - tracker.dirt.loss)
        for fault in self.faults[::-1]:
            fault.days += 1
            # A day nearer the old level than the new may be the first after the repair.
            if shown / later < fault.level_before * (1 + fault.factor) / 2:
                if fault is self.faults[-1] and fault.days <= NEW_LEVEL_DAYS + SETTLING_DAYS:
                    fault.factor = min(level / fault.level_before, 1.0)
                fault.lost_kwh += seen.kwh / later * (1 / fault.factor - 1)
            later *= fault.factor
            if fault.days == NEW_LEVEL_DAYS:
                window.take_level(fault.since, fault.factor, date)
        self.best_level = max(self.best_level, level)
        # A fault can also fade, as a tree's shade does.
        self.faults = [
            each for each in self.faults if level < each.level_before * (1 - smallest / 2)
        ]

    def accept(
        self, date: dt.date, seen: Observation, tracker: SoilingTracker, window: Window
    ) -> None:
        """Take the day's performance as normal."""
        expected = tracker.fault_free_performance
        tracker.rebase()
        tracker.observe(seen.performance, seen.sd)
        window.take_level(date, tracker.performance / expected, date)
        self.best_level = max(self.best_level, tracker.clean_performance)

    def forgive(self, date: dt.date, window: Window) -> None:
        """End the open faults, and learn from the days since them."""
        for fault in self.faults:
            if fault.days < NEW_LEVEL_DAYS:
                window.take_level(fault.since, fault.factor, date)
        self.faults = []

    def _take(self, step: Step, tracker: SoilingTracker, window: Window, smallest: float) -> None:
        days = self.observed[-step.days :]
        since = days[0][0]
        window.mark_step(since, tracker.performance)
        if step.factor < 1 and self.faults and self.faults[-1].days - step.days < SETTLING_DAYS:
            return
        if step.factor < 1:
            lost_kwh = sum(kwh for _, kwh in days[:-1]) * (1 / step.factor - 1)
            before = tracker.clean_performance / step.factor
            unmasked = self.cleaned is not None and abs((since - self.cleaned).days) <= 1
            self.faults.append(
                Fault(since, step.factor, before, step.days - 1, lost_kwh, unmasked=unmasked)
            )
            return
        unexpected = self.expected_factor / self.factor
        self._repair(step.factor, smallest)
        if self.expected_factor == self.factor:
            window.take_level(since, step.factor / unexpected, days[-1][0])

    def _repair(self, factor: float, smallest: float) -> None:
        """End the fault that a step up undoes, or else as many of the latest as it makes good."""
        for fault in self.faults:
            if abs(log(fault.factor * factor)) < max(smallest / 2, 0.15 * log(factor)):
                self.faults.remove(fault)
                return
        while self.faults and factor > 1:
            fault = self.faults[-1]
            factor = fault.factor = fault.factor * factor
            if factor < 1 - smallest:
                return
            self.faults.pop()

    def _exposure(self, day: Day) -> float:
        if day.deposit_gm2 is None:
            return 1.0
        self.dusty_days += 1
        weight = max(DUST_FORGETTING, 1 / self.dusty_days)
        self.usual_deposit_gm2 += weight * (day.deposit_gm2 - self.usual_deposit_gm2)
        usual = self.usual_deposit_gm2
        return 1 + DUST_SHARE * (min(day.deposit_gm2 / usual, 10.0) - 1) if usual else 1.0


def observation(day: Day, rows: Mask, outlook: Outlook, sd: float) -> Observation | None:
    """Return the scale at which the reference makes the energy of these readings."""
    weather = day.weather[rows]
    # Bright readings count for more: shade and the inverter's start weigh on the dim ones.
    weight = day.seconds[rows] * weather.irradiance_wm2
    observed = day.power_w[rows] @ weight / outlook.capacity_w
    scale, elasticity = outlook.scale, 1.0
    for _ in range(4):
        low, high = (outlook.reference.power(weather, scale * k) @ weight for k in (1, 1.01))
        if not (observed > 0 and low > 0):
            return None
        # A plant that clips answers less than in proportion, and so tells less of its state.
        elasticity = max(log(high / low) / log(1.01), 0.3)
        scale *= float(observed / low) ** (1 / elasticity)
    return Observation(scale, sd / elasticity, day.kwh(day.power_w, rows))


def _midday(day: Day) -> float:
    """Return when half the day's light had fallen."""
    light = np.cumsum(np.nan_to_num(day.weather.irradiance_wm2) * day.seconds)
    return float(day.rows["time"][np.searchsorted(light, light[-1] / 2)]) if len(light) else np.inf


def _clean(tracker: SoilingTracker, day: Day, after: float, until: float) -> None:
    rain_mm = float(day.wet[(day.wet[:, 0] > after) & (day.wet[:, 0] <= until), 1].sum())
    if any(after < cleaning.time <= until for cleaning in day.cleanings):
        tracker.clean()
    elif rain_mm > 0:
        tracker.rain(rain_mm)
