"""How well the plant runs from day to day: its dirt, and the steps down that are not dirt."""

import datetime as dt
from math import exp, log, prod

import numpy as np
from msgspec import Struct

from pvwatch.engine.learning.window import Window
from pvwatch.engine.quality.day import Day
from pvwatch_models.soiling.plant_tracker import PlantTracker

#: A step that has lasted this many observed days becomes the level that predictions expect.
NEW_LEVEL_DAYS = 7
#: A step this soon after another is the rest of it, as when a fault begins at noon.
SETTLING_DAYS = 4
#: A fault has faded when most of it has been gone for longer than a repair takes to be sure.
FADED_DAYS, VISIBLE_SDS = 3, 3.0
#: The share of a day's dirt that follows the dust sensor: pollen and birds pass it by.
DUST_SHARE = 0.7
#: A day's dust is compared with an average that forgets at this rate.
DUST_FORGETTING = 0.02
#: After so many days unseen, nothing is claimed of the dirt. After the second figure it is
#: forgotten, and so is the level.
UNSEEN_DAYS, FORGOTTEN_DAYS = 10, 45
#: A fall that undoes an unexplained rise of so many days before is no fault.
RISE_MEMORY_DAYS = 30


class StepFault(Struct):
    """A step down that has not been repaired."""

    since: dt.date
    #: Performance after it over performance before it.
    factor: float
    #: The clean plant's performance before it.
    level_before: float
    days: int
    confirmed: float = 0.0
    #: The most rain on one day since, and whether a wash came.
    rain_mm: float = 0.0
    washed: bool = False
    #: It passed for dirt until a cleaning failed to restore it.
    unmasked: bool = False
    #: Who has seen it: the plant's own light, and its peers.
    by_light: bool = True
    by_peers: bool = False
    #: The factor by which the plant has since moved among its peers, if they measure it.
    among_peers: float | None = None
    faded_days: int = 0
    #: What its DC voltage and current say of it.
    dc_evidence: str = ""


class Performance(Struct):
    #: The tracker, once there is a model to measure performance against.
    state: bytes = b""
    faults: list[StepFault] = []
    #: The last observed days: a step is confirmed days after it.
    observed: list[dt.date] = []
    rises: list[tuple[dt.date, float]] = []
    usual_deposit_gm2: float = 0.0
    dusty_days: int = 0
    #: The highest clean level that the plant has kept: a repair may bring it back.
    best_level: float = 1.0
    #: The performance that the peers' prediction stands for.
    peers_level: float = 1.0
    #: The last day with a wash or heavy rain, and the last day taken in.
    cleaned: dt.date | None = None
    date: dt.date = dt.date.min
    unseen_days: int = 0

    @property
    def factor(self) -> float:
        """What the open faults leave of the output."""
        return prod(fault.factor for fault in self.faults)

    @property
    def expected_factor(self) -> float:
        """The part of `factor` that has lasted, and that predictions therefore allow for."""
        return prod(fault.factor for fault in self.faults if fault.days >= NEW_LEVEL_DAYS)

    def scales(self, tracker: PlantTracker) -> tuple[float, float]:
        """Return the performance to expect, as dirty as the plant is and when clean."""
        left = tracker.left
        young = (fault.level_before for fault in self.faults if fault.days < NEW_LEVEL_DAYS)
        clean = next(young, None) or tracker.fault_free_performance / left
        return clean * left, clean

    def start_day(
        self, day: Day, noise: float, drift: float, drift_sd: float
    ) -> PlantTracker | None:
        """Return the tracker with the day's dust, and the cleanings before most of its light."""
        if not self.state:
            return None
        tracker = PlantTracker.from_bytes(self.state)
        if self.unseen_days < FORGOTTEN_DAYS:
            tracker.advance(self._exposure(day), noise)
            tracker.shift(exp(drift))
            tracker.allow_season(drift_sd)
            if self.unseen_days > 2 and not day.rain.known:
                tracker.pass_unseen()
        _clean(tracker, day, -np.inf, _midday(day))
        return tracker

    def end_day(self, tracker: PlantTracker | None, day: Day, seen: bool) -> None:
        """Take in the day's later cleanings, and store the tracker."""
        self.unseen_days, self.date = 0 if seen else self.unseen_days + 1, day.date
        if tracker is not None:
            _clean(tracker, day, _midday(day), np.inf)
            self.state = tracker.to_bytes()
        if day.cleanings:
            self.cleaned = day.date
        for fault in self.faults:
            fault.rain_mm = max(fault.rain_mm, day.rain_mm or 0.0)
            fault.washed |= day.washed

    def clean_late(self, date: dt.date) -> None:
        """Take in a wash or heavy rain that was reported after its day had closed."""
        if self.state and date > (self.cleaned or dt.date.min):
            tracker = PlantTracker.from_bytes(self.state)
            tracker.clean(days_ago=(self.date - date).days)
            self.state, self.cleaned = tracker.to_bytes(), date

    def was_cleaned_lately(self, day: Day) -> bool:
        return bool(day.cleanings or (self.cleaned and (day.date - self.cleaned).days <= 3))

    def add_step(
        self,
        since: dt.date,
        factor: float,
        days: int,
        tracker: PlantTracker,
        window: Window,
        smallest: float,
    ) -> StepFault | None:
        """Take in a step that the tracker's level already holds. Return the fault that it opens."""
        window.mark_step(since, tracker.performance)
        today = self.observed[-1]
        if factor > 1:
            unexpected = self.expected_factor / self.factor
            if not self.faults:
                self.rises = [*self.rises, (since, factor)][-3:]
            self._repair(factor, smallest)
            if self.expected_factor == self.factor:
                window.take_level(since, factor / unexpected, today)
            return None
        if self.faults and self.faults[-1].days - days < SETTLING_DAYS - 1:
            latest = self.faults[-1]
            latest.factor = min(tracker.clean_performance / latest.level_before, 1.0)
            latest.among_peers = latest.among_peers and 1.0
            return None
        for rise in self.rises:
            if (since - rise[0]).days < RISE_MEMORY_DAYS and -log(factor) < 1.4 * log(rise[1]):
                self.rises.remove(rise)
                window.take_level(since, factor, today)
                return None
        unmasked = self.cleaned is not None and abs((since - self.cleaned).days) <= 1
        before = tracker.clean_performance / factor
        self.faults.append(StepFault(since, factor, before, days - 1, unmasked=unmasked))
        return self.faults[-1]

    def follow_faults(
        self,
        shown: float,
        adaptation: float,
        light_sd: float | None,
        tracker: PlantTracker,
        window: Window,
        smallest: float,
    ) -> None:
        """Refine the open faults by a day's performance, and end those that have faded.

        `light_sd` is the error of a day by the plant's own light, if that showed it.
        """
        level, later = tracker.clean_performance, 1.0
        shown /= tracker.left
        for fault in self.faults[::-1]:
            fault.days += 1
            settling = fault is self.faults[-1] and fault.days <= NEW_LEVEL_DAYS + SETTLING_DAYS
            if fault.among_peers is not None and settling:
                fault.factor = min(fault.factor * adaptation, 1.0)
            elif fault.among_peers is not None:
                fault.among_peers *= adaptation
            # A day nearer the old level than the new may be the first after the repair.
            elif settling and shown / later < fault.level_before * (1 + fault.factor) / 2:
                fault.factor = min(level / fault.level_before, 1.0)
            later *= fault.factor
            if fault.days == NEW_LEVEL_DAYS:
                window.take_level(fault.since, fault.factor, self.observed[-1])
        self.best_level = max(self.best_level, level)
        # A fault can also fade, as a tree's shade does.
        for fault in list(self.faults):
            left = level / fault.level_before
            if fault.among_peers is not None:
                # The light may overrule the peers where it would surely show the fault.
                sees = light_sd is not None and 1 - fault.factor > VISIBLE_SDS * light_sd
                left = max(fault.factor * fault.among_peers, left * sees)
            faded = 1 - left < max(smallest / 2, (1 - fault.factor) / 3)
            fault.faded_days = fault.faded_days + 1 if faded else 0
            if fault.faded_days >= FADED_DAYS:
                self._end(fault, window)

    def accept(
        self, date: dt.date, performance: float, sd: float, tracker: PlantTracker, window: Window
    ) -> None:
        """Take the day's performance as normal."""
        expected = tracker.fault_free_performance
        tracker.rebase()
        tracker.shift(performance / tracker.performance)
        tracker.observe(performance, sd)
        window.take_level(date, tracker.performance / expected, date)
        self.best_level = max(self.best_level, tracker.clean_performance)

    def clear_faults(self, window: Window) -> None:
        """End the open faults, and learn from the days since them."""
        for fault in list(self.faults):
            self._end(fault, window)

    def _end(self, fault: StepFault, window: Window) -> None:
        if fault.days < NEW_LEVEL_DAYS:
            window.take_level(fault.since, fault.factor, self.date)
        self.faults.remove(fault)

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


def _midday(day: Day) -> float:
    """Return when half the daylight had passed."""
    if not len(day.times):
        return np.inf
    elapsed = np.cumsum(day.daylight_s)
    return float(day.times[np.searchsorted(elapsed, elapsed[-1] / 2)])


def _clean(tracker: PlantTracker, day: Day, after: float, until: float) -> None:
    wet = day.rain.wet
    if any(after < cleaning.time <= until for cleaning in day.cleanings):
        tracker.clean()
    elif len(wet) and (mm := float(wet[(wet[:, 0] > after) & (wet[:, 0] <= until), 1].sum())) > 0:
        tracker.rain(mm)
