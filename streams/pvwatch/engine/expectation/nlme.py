"""The log-logistic predictor in live use: refitted daily, and checked before it is trusted."""

from math import log1p

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.intake.runs import median
from pvwatch.engine.learning.window import Sample
from pvwatch_models.errors import FitError
from pvwatch_models.expected.weather import Values
from pvwatch_models.nlme import Curve, fit_curve

WINDOW_DAYS = 21
#: Every plant is fitted in the units of the paper's: sums over 10-minute steps, at 10.45 kW.
STEP_S, PAPER_CAPACITY_W = 600.0, 10_450.0
#: The variance grows without bound as the log of the sum nears 0, so the first watts are skipped.
FIRST_SUM = 20.0
#: log(1 + mass / this) is the paper's log of the mass, made finite on a clean plant.
CLEAN_MASS_GM2 = 0.01
#: With less spread than this in the window, the dust term would fit noise.
DUST_SPREAD = 0.1
#: A fit that misses its own days by more than this, in the median, is implausible.
PLAUSIBLE_ERROR = 0.25


class Nlme(Struct, frozen=True):
    curve: Curve
    #: The dust that the fit has seen, or None if it has no dust term.
    dust_range: tuple[float, float] | None

    def full_load_hours(
        self, lit_s: Values, irradiation_ws: Values, mass_gm2: float | None
    ) -> Values:
        """Return the energy over capacity after `lit_s` of light, from the fixed effects."""
        dust = 0.0
        if self.dust_range is not None:
            dust = min(max(_dust(mass_gm2 or 0.0), self.dust_range[0]), self.dust_range[1])
        log_sum = self.curve.predict(_step(lit_s), np.log(irradiation_ws / STEP_S), dust)
        return np.exp(log_sum) / PAPER_CAPACITY_W * STEP_S / HOUR_S


def fit_nlme(sample: Sample, previous: Nlme | None) -> Nlme:
    """Fit the last 21 usable days, from the fit before. Raises FitError."""
    regauge = np.array([day.regauge for day in sample.days])
    lit_s, irradiation_ws, power_sum = (
        _cumulative(sample, values)
        for values in (1.0, sample.weather.irradiance_wm2, sample.power * regauge[sample.day])
    )
    power_sum *= PAPER_CAPACITY_W / STEP_S
    rows = (sample.age < WINDOW_DAYS) & (power_sum > FIRST_SUM)
    masses = [day.mass_gm2 for day in sample.days]
    daily_dust = np.array([_dust(mass or 0.0) for mass in masses])
    dust = daily_dust[sample.day[rows]]
    has_dust = any(masses) and len(dust) > 0 and dust.std() >= DUST_SPREAD
    curve = fit_curve(
        sample.day[rows],
        _step(lit_s[rows]),
        np.log(irradiation_ws[rows] / STEP_S),
        np.log(power_sum[rows]),
        dust if has_dust else None,
        start=previous.curve if previous else None,
    )
    nlme = Nlme(curve, (float(dust.min()), float(dust.max())) if has_dust else None)

    ends = np.flatnonzero(rows & np.diff(sample.day, append=-1).astype(bool))
    log_irradiance = np.log(irradiation_ws[ends] / STEP_S)
    log_sums = curve.predict(_step(lit_s[ends]), log_irradiance, daily_dust[sample.day[ends]])
    error = median(np.abs(np.exp(log_sums) / power_sum[ends] - 1))
    if not error <= PLAUSIBLE_ERROR:
        raise FitError(f"the fit is implausible: it misses its own days by {error:.0%}")
    return nlme


def _cumulative(sample: Sample, values: Values) -> np.ndarray:
    """Return the integral of `values` from each day's first reading."""
    amounts = values * sample.seconds
    total = np.cumsum(amounts)
    return np.asarray(total - (total - amounts)[np.searchsorted(sample.day, sample.day)])


def _step(lit_s: Values) -> Values:
    return lit_s / STEP_S - 1


def _dust(mass_gm2: float) -> float:
    return log1p(mass_gm2 / CLEAN_MASS_GM2)
