"""Each reference's and each predictor's errors, out of sample, on fault-free intervals."""

from math import exp, log

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.models import Uncertainty
from pvwatch.engine.intake.runs import Array, Mask, median
from pvwatch.engine.quality.day import Day

#: A predictor's mean error forgets at this rate a day.
FORGETTING = 0.06
#: Weights go as that error to this power, so a predictor 10% worse weighs a third as much.
SHARPNESS = -12
LEAST_WEIGHT = 0.1
#: The standard deviation of a fine day's error is taken over so many days.
NOISE_DAYS = 20
LEAST_NOISE = 0.002
#: How fast the interval widens after a miss, and narrows after a hit.
INTERVAL_LEARNING = 0.15
#: Underperformance is output this many scatters of a reading under its expectation, within these
#: shares of it,
LOW_SDS, LOW_SHARES = 4.0, (0.6, 0.75)
#: and well under the worst hours of nine days in ten: that share to this power.
WORST_HOURS_S, WORST_DAYS, WORST_POWER, LOWEST_SHARE = 1.5 * HOUR_S, 60, 2.5, 0.1


class Accuracy(Struct, array_like=True):
    """One reference's errors. Those of days are scaled to a fine day's."""

    recent: tuple[float, ...]
    #: The 90% interval's half width, in standard deviations.
    width: float = 1.8
    #: Each day's scatter of readings, and its lowest share of the expectation for some hours.
    scatters: tuple[float, ...] = ()
    worst: tuple[float, ...] = ()
    was_low: bool = False

    @classmethod
    def like(cls, usual: Uncertainty) -> "Accuracy":
        """Return errors that stand in until the plant has shown its own."""
        recent = tuple(usual.day_sd * share for share in (0.4, 0.6, 0.8, 1.2))
        worst = (usual.low_share ** (1 / WORST_POWER),) * 2 * (usual.low_share < LOW_SHARES[0])
        return cls(recent, scatters=(usual.reading_sd,), worst=worst)

    def add_day(self, error: float, suspect: bool) -> None:
        """Take in a day. One that may be the first of a step is a miss, but not noise."""
        # Adaptive conformal inference (Gibbs and Candès, 2021): it settles at one miss in ten.
        missed = error > self.width * self.day_sd
        self.width = min(max(1.0, self.width * exp(INTERVAL_LEARNING * (missed - 0.1))), 8.0)
        error = min(error, 1.5 * self.day_sd) if suspect else error
        self.recent = (*self.recent, error)[-NOISE_DAYS:]

    def add_readings(self, day: Day, expected_w: Array, rows: Mask) -> None:
        shares = day.power_w[rows] / expected_w[rows]
        if len(shares) < 4:
            return
        # From the upper side, which no loss widens.
        scatter = (median(shares, share=0.95) - median(shares, share=0.6)) / 1.39
        self.scatters = (*self.scatters, round(scatter, 4))[-NOISE_DAYS:]
        count = min(max(2, round(WORST_HOURS_S / median(day.seconds[rows]))), len(shares))
        lasting = np.lib.stride_tricks.sliding_window_view(shares, count).max(axis=1)
        worst, was_low = round(float(lasting.min()), 3), self.was_low
        self.was_low = worst < self.uncertainty.low_share
        # A reference errs on odd days. What comes day after day is the plant's.
        if not (was_low and self.was_low):
            self.worst = (*self.worst, worst)[-WORST_DAYS:]

    @property
    def day_sd(self) -> float:
        """The standard deviation of a fine day's error, unmoved by a few freak days."""
        errors = np.array(self.recent)
        return max(1.3 * float(np.minimum(errors, 3 * median(errors)).mean()), LEAST_NOISE)

    @property
    def uncertainty(self) -> Uncertainty:
        reading_sd = median(np.array(self.scatters)) if self.scatters else 0.05
        low = min(max(1 - LOW_SDS * reading_sd, LOW_SHARES[0]), LOW_SHARES[1])
        if len(self.worst) > 1:
            usual = max(sorted(self.worst)[max(1, len(self.worst) // 10)], 0) ** WORST_POWER
            low = min(low, max(usual, LOWEST_SHARE))
        day_sd = self.day_sd
        return Uncertainty(day_sd, self.width * day_sd, reading_sd, low)


class PredictorErrors(Struct, array_like=True):
    """Each predictor's fading mean absolute error."""

    errors: dict[str, float] = {}

    def add(self, name: str, error: float, day_sd: float) -> None:
        before = self.errors.get(name, day_sd)
        # Capped, so that one freak day does not decide the blend for weeks.
        self.errors[name] = before + FORGETTING * (min(error, 4 * day_sd) - before)

    def weights(self, names: list[str]) -> list[float]:
        known = [self.errors.get(name, np.inf) + 1e-6 for name in names]
        weights = np.array(known) ** SHARPNESS if min(known) < np.inf else np.eye(len(names))[0]
        weights[weights < LEAST_WEIGHT * weights.sum()] = 0
        return list((weights / weights.sum()).tolist())


def log_error(day: Day, expected_w: Array, rows: Mask) -> float | None:
    """Return the log of observed over expected energy, where both are known."""
    rows = rows & np.isfinite(expected_w)
    observed_kwh, expected_kwh = day.kwh(day.power_w, rows), day.kwh(expected_w, rows)
    return log(observed_kwh / expected_kwh) if observed_kwh > 0 and expected_kwh > 0 else None
