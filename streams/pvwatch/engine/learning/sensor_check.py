"""Is it the light sensor, or the plant? The clear sky and the plant's peers decide."""

import datetime as dt
from math import exp, log, radians, sin

import numpy as np
from msgspec import Struct

from pvwatch.engine.expectation.models import DayModels, SensorDoubt
from pvwatch.engine.intake.runs import Array, median
from pvwatch.engine.learning.peers import PeerVerdict
from pvwatch.engine.quality.day import Day
from pvwatch.engine.quality.sensors import DARK
from pvwatch.engine.reference.light import Light

#: The clear sky is the highest hours of so many days, and is known after the second figure.
CLEAR_DAYS, FIRST_CLEAR_DAYS, PEAK_S = 45, 10, 1.5 * 3600
#: Cloud edges and clean air lift a day's peak over the clear sky's by this much at most.
CLEAR_MARGIN = 0.08
#: No sound plant beats its own best by this much, or by so many errors.
TOO_GOOD, SIGNIFICANCE = log(1.2), 4.0
#: If a step that all share has not shown as more light in so many days, it is the plants'.
SHARED_DAYS = 12
NOISY_SD = 0.02
#: The performance ratios that plants usually have, and those that they can have.
LIKELY_RATIOS, POSSIBLE_RATIOS = (0.7, 1.1), (0.5, 1.35)

LOW = "reads too low for the power"
HIGH = "reads more than a clear sky gives, and the power does not"
SHARED = "has risen against the power of every plant that shares it"
DRIFTED = "has drifted against the site's other sensors"


class Peak(Struct, frozen=True, array_like=True):
    """A day's highest hours."""

    light_wm2: float
    output: float
    #: The sine of the sun's elevation at noon, or 1 where the place is unknown.
    sun: float


class SensorCheck(Struct):
    peaks: list[Peak] = []
    doubt: SensorDoubt | None = None
    #: The days in a row that have spoken against the sensor, and the last ratios that it showed.
    days: int = 0
    ratios: list[float] = []
    good_days: int = 0

    @property
    def is_sure(self) -> bool:
        """Whether the doubt is worth an alarm. One odd day is weather, unless sensors differ."""
        return self.doubt is not None and (self.days > 1 or self.doubt.reason == DRIFTED)

    def forget(self) -> None:
        self.doubt, self.days, self.ratios, self.good_days = None, 0, [], 0

    def suspect(
        self,
        day: Day,
        models: DayModels,
        light: Light,
        error: float | None,
        sd: float,
        over_best: float,
        verdict: PeerVerdict,
    ) -> None:
        """Begin a doubt if the day calls for one.

        `error` is the log of the plant's performance over the one expected, and `over_best` over
        the best that it has had.
        """
        name = light.source or ""
        for sensor in ("ghi_wm2", "irradiance_wm2"):
            if day.sensor_faults.get(sensor) == DARK:
                self.begin(day.date, sensor, 0.1, DARK)
        if error is None or self.doubt:
            return
        light_excess, power_excess = self.excess(day, models, light)
        # If the peers see it too, the plant has changed, whatever its sensor does.
        own = verdict.error is not None and verdict.error / (error or 1) > 0.5
        drift = verdict.drift
        if drift and abs(drift.size) > drift.least:
            if drift.outvoted or -error / drift.size > 0.5:
                self.begin(day.date, name, exp(drift.size), DRIFTED)
        elif own:
            return
        elif over_best > max(TOO_GOOD, SIGNIFICANCE * sd) and power_excess < over_best / 2:
            self.begin(day.date, name, exp(-error), LOW)
        elif -error > max(CLEAR_MARGIN, 2 * sd) and light_excess > max(CLEAR_MARGIN, -error / 2):
            self.begin(day.date, name, exp(-error), HIGH)

    def suspect_shared_step(self, day: Day, models: DayModels, light: Light, factor: float) -> bool:
        """Blame the sensor for a step that the peers share, unless the sky clears it."""
        light_excess = self.excess(day, models, light)[0]
        if abs(light_excess) < -log(factor) / 2:
            return False
        self.begin(day.date, light.source or "", 1 / factor, SHARED)
        return True

    def begin(self, date: dt.date, name: str, ratio: float, reason: str) -> None:
        self.doubt = SensorDoubt(name, date, ratio, reason != DARK, reason)
        self.days, self.ratios = 1, [log(ratio)]

    def review(
        self,
        day: Day,
        models: DayModels,
        light: Light,
        error: float | None,
        sd: float,
        verdict: PeerVerdict,
    ) -> None:
        """Carry a doubt on, or end it. `error` is by the doubted sensor, as it reads."""
        doubt, drift = self.doubt, verdict.drift
        if doubt is None or doubt.name in day.sensor_faults:
            return None
        if error is None:
            return self.forget() if models.blend is None else None
        size, reason = median(np.array(self.ratios)), doubt.reason
        if reason == DRIFTED and drift:
            if abs(drift.size) < drift.least / 2:
                return self.forget()
            error = -drift.size
        elif abs(error) < min(abs(size) / 2, max(TOO_GOOD, 2 * sd)):
            # After many bad days, one good one of a noisy sensor proves little.
            sure = sd < abs(size) / 2 and (sd < NOISY_SD or self.days < 4 or self.good_days >= 2)
            self.good_days += 1
            return self.forget() if sure or self.days == 1 else None
        self.good_days = 0
        light_excess, power_excess = self.excess(day, models, light)
        if reason != DRIFTED and size > 0 and light_excess > max(size / 2, 0.03):
            reason = HIGH
        grown = reason == LOW and power_excess > -size / 2
        if grown or (reason == SHARED and self.days >= SHARED_DAYS):
            self.peaks = []
            return self.forget()
        self.days, self.ratios = self.days + 1, [*self.ratios, -error][-5:]
        size = median(np.array(self.ratios))
        steady = median(np.abs(np.array(self.ratios) - size)) < max(0.05, 2 * sd)
        self.doubt = SensorDoubt(doubt.name, doubt.since, exp(size), steady, reason)
        return None

    def was_wrong_before(self, ratio: float) -> bool:
        """Return whether a doubted sensor is right now, and was wrong in the few weeks before.

        `ratio` is the plant's performance ratio by the sensor as it now reads.
        """
        doubt = self.doubt
        if doubt is None or not doubt.steady or self.days < SHARED_DAYS or doubt.reason == DRIFTED:
            return False
        if len(self.peaks) >= CLEAR_DAYS:
            return False
        (low, high), (lowest, highest) = LIKELY_RATIOS, POSSIBLE_RATIOS
        return low < ratio < high and not lowest < ratio * doubt.ratio < highest

    def add_peak(self, day: Day, models: DayModels, light: Light) -> None:
        if (peak := _peak(day, models, light)) is not None:
            self.peaks = [*self.peaks, peak][-CLEAR_DAYS:]

    def excess(self, day: Day, models: DayModels, light: Light) -> tuple[float, float]:
        """Return the log of the day's peak over the clear sky's, for light and for power.

        Both are 0 until the clear sky is known.
        """
        peak = _peak(day, models, light)
        if peak is None or len(self.peaks) < FIRST_CLEAR_DAYS:
            return 0.0, 0.0
        lights, outputs, suns = np.array([(p.light_wm2, p.output, p.sun) for p in self.peaks]).T
        grown = np.maximum(peak.sun / suns, 1)
        return log(peak.light_wm2 / max(lights * grown)), log(peak.output / max(outputs * grown))


def _peak(day: Day, models: DayModels, light: Light) -> Peak | None:
    rows = light.of_source & (light.plane_wm2 > 0) & (day.power_w > 0)
    total_s = float(day.seconds[rows].sum())
    if total_s < 2 * PEAK_S:
        return None

    def top(values: Array) -> float:
        return median(values[rows], day.seconds[rows], 1 - PEAK_S / total_s)

    place = models.optics.location
    noon_deg = max(place.noon_elevation_deg(day.day_of_year), 3) if place else 90
    return Peak(top(light.plane_wm2), top(day.power_w) / models.capacity_w, sin(radians(noon_deg)))
