"""Energy from a running counter that may blink to zero, roll over or be replaced."""

from math import remainder

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.intake.intervals import Intervals
from pvwatch.engine.intake.runs import Array, run_total, runs_of

#: A count may rise this much faster than the nameplate allows, which may be approximate.
HEADROOM = 2.0
#: A counter is coarse when its step is more than the plant makes in this many hours at full power.
COARSE_STEP_H = 0.04
#: A coarse counter tells nothing over fewer steps than this.
RESOLVED_STEPS = 4
#: A counter's rise over a longer gap cannot be given to any one day.
OVERNIGHT_S = 18 * HOUR_S


class Meter(Struct, array_like=True):
    """The last count that was believed, and one that broke with it and awaits the next."""

    count: tuple[float, float] | None = None
    doubted: tuple[float, float] | None = None
    #: When the count last rose, and the largest power of ten that divides every count so far.
    moved: float = 0.0
    step_wh: float = 1e6
    #: The count that was given up for a new series. It was right after all if the counter returns.
    abandoned: tuple[float, float] | None = None

    def resolution_wh(self, capacity_w: float) -> float:
        """Return the least energy that a coarse counter shows beyond doubt, or 0 for a fine one."""
        return RESOLVED_STEPS * self.coarse_step_wh(capacity_w)

    def coarse_step_wh(self, capacity_w: float) -> float:
        """Return the counter's step if single intervals are lost in it, and else 0."""
        return self.step_wh if self.moved and self.step_wh > COARSE_STEP_H * capacity_w else 0.0

    def read(self, time: float, wh: float, capacity_w: float) -> tuple[float, float] | None:
        """Return the energy in Wh and the seconds that it took, if this count tells them."""
        count, doubted = self.count, self.doubted
        while self.step_wh > 1 and abs(remainder(wh, self.step_wh)) > 1e-3:
            self.step_wh /= 10
        if count is None:
            self.count = time, wh
        elif (old := self.abandoned) and self._returns(old, count, time, wh, capacity_w):
            self.count, self.doubted, self.abandoned, self.moved = (time, wh), None, None, time
            return wh - old[1], time - old[0]
        elif self._catches_up(count, time, wh, capacity_w):
            since, self.moved, self.count, self.doubted = self.moved, time, (time, wh), None
            return wh - count[1], time - since
        elif _follows(count, time, wh, capacity_w):
            self.count, self.doubted = (time, wh), None
            self.moved = time if wh > count[1] else self.moved
            return wh - count[1], time - count[0]
        elif doubted is not None and wh > 0 and _follows(doubted, time, wh, capacity_w):
            self.count, self.doubted, self.abandoned = (time, wh), None, count
            began_at_zero = wh <= HEADROOM * capacity_w * (time - count[0]) / HOUR_S
            if began_at_zero and wh < count[1]:
                return wh, time - count[0]
            return wh - doubted[1], time - doubted[0]
        elif wh > 0:
            self.doubted = time, wh
        return None

    def _returns(
        self,
        old: tuple[float, float],
        count: tuple[float, float],
        time: float,
        wh: float,
        capacity_w: float,
    ) -> bool:
        """Return whether the counter has left its new series for the one before."""
        recent = time - old[0] < OVERNIGHT_S
        return recent and _follows(old, time, wh, capacity_w) > _follows(
            count, time, wh, capacity_w
        )

    def _catches_up(
        self, count: tuple[float, float], time: float, wh: float, capacity_w: float
    ) -> bool:
        """Return whether a count that stood still now shows what was made meanwhile."""
        too_much = wh - count[1] > 1.5 * capacity_w * (time - count[0]) / HOUR_S + self.step_wh
        return (
            too_much
            and 0 < self.moved < count[0]
            and _follows((self.moved, count[1]), time, wh, capacity_w)
        )


def _follows(before: tuple[float, float], time: float, wh: float, capacity_w: float) -> bool:
    # An hour at least, since a coarse counter moves in jumps.
    most_wh = HEADROOM * capacity_w * max(time - before[0], HOUR_S) / HOUR_S
    return 0 <= wh - before[1] <= most_wh


def metered_power(
    table: Intervals, meter: Meter, start: float, capacity_w: float
) -> tuple[Array, float]:
    """Return each interval's power, and the Wh that the counter shows for gaps between them."""
    times, seconds, values = table.times, table.seconds, table.values
    power_w, unplaced_wh = np.maximum(values["power_w"], 0), 0.0
    for index in np.flatnonzero(np.isfinite(values["energy_wh"])).tolist():
        time, abandoned = float(times[index]), meter.abandoned
        made = meter.read(time, float(values["energy_wh"][index]), capacity_w)
        if abandoned and not meter.abandoned:
            wrong = (times > abandoned[0]) & (times < time)
            power_w[wrong] = np.maximum(values["power_w"][wrong], 0)
        if made is None or np.isfinite(power_w[index]):
            continue
        wh, took_s = made
        if took_s <= 1.5 * seconds[index]:
            power_w[index] = wh * HOUR_S / seconds[index]
        elif time - took_s >= start or took_s <= OVERNIGHT_S:
            within = slice(np.searchsorted(times, time - took_s, "right"), index)
            unplaced_wh += max(
                0.0, wh - float(np.nansum(power_w[within] * seconds[within])) / HOUR_S
            )
            # Where the count stood still meanwhile, the plant did not.
            power_w[within][power_w[within] == 0] = np.nan
    step_wh = meter.coarse_step_wh(capacity_w)
    if step_wh and np.isnan(values["power_w"]).all():
        light = np.fmax(values["irradiance_wm2"], values["ghi_wm2"])
        sunny_wh = np.nan_to_num(light).clip(0) / 1000 * capacity_w * seconds / HOUR_S
        power_w = _spread(power_w * seconds / HOUR_S, sunny_wh, step_wh) * HOUR_S / seconds
    return power_w, unplaced_wh


def _spread(wh: Array, sunny_wh: Array, step_wh: float) -> Array:
    """Share out a coarse counter's jumps by the light, a few at a time, sparing real stops."""
    stopped = (wh == 0) & (run_total(runs_of(wh), sunny_wh) >= RESOLVED_STEPS * step_wh)
    weight, made = sunny_wh * (np.isfinite(wh) & ~stopped), np.nan_to_num(wh)
    blocks = ((np.cumsum(made) - made) // (RESOLVED_STEPS * step_wh)).astype(np.intp)
    # What is left at dusk is too little to stand alone.
    blocks = np.minimum(blocks, max(int(made.sum() // (RESOLVED_STEPS * step_wh)) - 1, 0))
    light = run_total(blocks, weight)
    shared = run_total(blocks, made) * weight / np.fmax(light, 1e-9)
    return np.where(np.isfinite(wh) & (light > 0), shared, wh)
