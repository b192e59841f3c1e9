"""The live predictor: M9 fitted to a window of days, and the curve that it gives a new day."""

import contextlib
import math
import statistics
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.errors import FitError
from pvwatch_models.nlme.limits import Limits, Prior
from pvwatch_models.nlme.lindstrom_bates import Estimate, LogLogistic, Point, follow, maximise
from pvwatch_models.nlme.linear import Variance
from pvwatch_models.nlme.panel import Floats, columns

NAMES = ("alpha0", "alpha1", "alpha2", "beta0", "beta1", "beta2", "gamma")
_NUMBER = (float, int)
_WITHOUT_DUST = [0, 1, 3, 4, 6]
#: A 2 × 2 factor, the log decay and the power.
_VARIANCE_VALUES = 6

# Plain maximum likelihood serves a live plant badly in two ways. Where power simply follows light,
# the logistic term is not identified and runs away. And dust, which rises through each day, gets
# used as a clock, with coefficients that then misjudge a new day by tens of percent. So the prior
# is loose around "power follows light", but for dust: a few percent of output for each e-fold.
_PRIOR_MEAN = np.array((0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0))
_PRIOR_SD = np.array((np.inf, 0.5, 0.02, 5.0, 0.5, 0.1, 0.3))
_LIMITS = Limits(
    log_decay=(-6.0, 3.0),
    # A positive power would fit the dawn at the cost of the day's total.
    power=(-8.0, 0.0),
    # A quarter of what a well-kept real plant shows.
    noise_floor=5e-4,
    # A last round that moves the estimates by a tenth of a standard error.
    tolerance=0.01,
)
# One new day in 21 moves the peak a little, and Newton's method leaves a small part of what its
# last round gained, which tomorrow's refit takes up. So a refit takes one step on the effects. Only
# a gain in deviance that shows the plant to have changed brings whole rounds, variance included.
_SURPRISE, _REFIT_TOLERANCE, _REFIT_ROUNDS = 20.0, 150.0, 2
#: The likelihood cares most for the dawn, and a prediction for the day's total. So a refit takes
#: the largest of these shares of its step that leaves the totals' miss within this factor.
_SHARES, _WORSE = (1.0, 0.4, 0.1), 1.08
#: A start that misses the days' totals by this logarithm is too far off for so few rounds.
_STRANGE_MISS = 0.5


@dataclass(frozen=True, slots=True)
class Curve:
    """The fixed effects of equation 8 of Souza et al. (2022), doi:10.3390/en15165973.

    Parameters
    ----------
    alpha0, alpha1, alpha2 : float
        The curve's level: its intercept, and its slopes on log irradiance and on dust.
    beta0, beta1, beta2 : float
        The same of the exponent in its logistic term.
    gamma : float
        The rate at which the logistic term fades. [1/step]
    variance : tuple of float, optional
        Where the fitter left the variance parameters. Of use only for starting the next fit.
    """

    alpha0: float
    alpha1: float
    alpha2: float
    beta0: float
    beta1: float
    beta2: float
    gamma: float
    variance: tuple[float, ...] = ()

    @property
    def coefficients(self) -> dict[str, float]:
        """The seven fixed effects, by name."""
        return {name: getattr(self, name) for name in NAMES}

    @overload
    def predict(self, step: float, log_irradiance: float, dust: float = 0.0) -> float: ...
    @overload
    def predict(
        self, step: ArrayLike, log_irradiance: ArrayLike, dust: ArrayLike = 0.0
    ) -> Floats: ...
    def predict(self, step: Any, log_irradiance: Any, dust: Any = 0.0) -> Any:
        """Return the log of cumulative power on a new day, which has no random effects yet.

        Parameters
        ----------
        step, log_irradiance, dust : float or array_like
            As for `fit_curve`.

        Returns
        -------
        float or numpy.ndarray
            Logarithm of the running sum of power. [log W]
        """
        if not (
            isinstance(step, _NUMBER)
            and isinstance(log_irradiance, _NUMBER)
            and isinstance(dust, _NUMBER)
        ):
            step, log_irradiance, dust = map(np.asarray, (step, log_irradiance, dust))
        level = self.alpha0 + self.alpha1 * log_irradiance + self.alpha2 * dust
        exponent = self.beta0 + self.beta1 * log_irradiance + self.beta2 * dust - self.gamma * step
        if isinstance(exponent, float):
            return level - max(exponent, 0.0) - math.log1p(math.exp(-abs(exponent)))
        return level - np.logaddexp(0, exponent)


def fit_curve(
    day: ArrayLike,
    step: ArrayLike,
    log_irradiance: ArrayLike,
    log_power: ArrayLike,
    dust: ArrayLike | None = None,
    *,
    start: Curve | None = None,
) -> Curve:
    """Fit M9 for predicting new days.

    A weak prior steadies the estimate; `fit_model` gives the paper's, which has none.

    Parameters
    ----------
    day : array_like
        A number for each row's day. Rows are sorted by day, then by step.
    step : array_like
        Time since the day's first productive reading. [10 min]
    log_irradiance : array_like
        Logarithm of the day's running sum of irradiance, a term for each step. [log W/m²]
    log_power : array_like
        The same of power. The prior and the noise floor suit the paper's 10 kW plant. [log W]
    dust : array_like, optional
        Logarithm of the dust mass on the modules. Without it, its two coefficients are 0.
        [log g/m²]
    start : Curve, optional
        Such as yesterday's curve. The fit then takes only a round or a few towards the peak. It
        begins afresh if the start leads nowhere, or is too far off to be the same plant's.

    Returns
    -------
    Curve

    Raises
    ------
    InputError
        If the arrays are malformed.
    FitError
        If the data determine no curve.
    """
    covariates = {"log_irradiance": log_irradiance} | ({} if dust is None else {"dust": dust})
    days, steps, response, *x = columns(day=day, step=step, log_power=log_power, **covariates)
    model = LogLogistic(days, steps, response, x, random=("alpha", "beta"))
    used = _WITHOUT_DUST if dust is None else list(range(len(NAMES)))
    limits = replace(_LIMITS, prior=Prior(_PRIOR_MEAN[used], _PRIOR_SD[used]))
    found = None
    if start is not None and len(start.variance) == _VARIANCE_VALUES:
        with contextlib.suppress(FitError):
            found = _from_curve(model, start, used, limits)
    if found is None:
        estimate = fit_afresh(model, limits)
        found = estimate.point.fixed, estimate.profile.variance

    fixed = np.zeros(len(NAMES))
    fixed[used], (factor, log_decay, power) = found
    variance = (*factor.ravel().tolist(), log_decay, power)
    return Curve(**dict(zip(NAMES, fixed.tolist(), strict=True)), variance=variance)


def fit_afresh(model: LogLogistic, limits: Limits) -> Estimate:
    """Fit M9 from starts that need only the data, whatever their units, and keep the likeliest.

    The likelihood often has two peaks. The logistic term describes how a plant lags at dawn, and
    that lag may fade as light accumulates (the paper's estimates) or as time passes.
    """
    real, split = model.panel.real, model.split
    by_light, by_time = np.zeros((2, 2 * split + 1))
    by_light[[1, split, split + 1]] = 0.7, 0.5 + 0.4 * model.design[:, 1].max(), -0.4
    by_time[[1, -1]] = 1.0, 0.2
    variance = Variance(np.diag((10.0, 10.0)), log_decay=-3.0, power=-3.0)

    estimates, failures = [], []
    for fixed in (by_light, by_time):
        fixed[0] = statistics.median(Point(model, fixed).residual[real].tolist())
        try:
            estimates.append(maximise(model, fixed, variance, limits))
            limits = replace(limits, rival=estimates[-1].profile.deviance)
        except FitError as failure:
            failures.append(failure)
    if not estimates:
        raise failures[0]
    return min(estimates, key=lambda estimate: estimate.profile.deviance)


def _from_curve(
    model: LogLogistic, start: Curve, used: list[int], limits: Limits
) -> tuple[Floats, Variance]:
    fixed = np.array(list(start.coefficients.values()))[used]
    *factor, log_decay, power = start.variance
    variance = Variance(np.reshape(factor, (2, 2)), log_decay, power)
    miss = _miss(model, fixed)
    if not miss < _STRANGE_MISS:
        raise FitError("the start is not a curve of these days")
    quick = replace(limits, tolerance=_REFIT_TOLERANCE, rounds=_REFIT_ROUNDS, surprise=_SURPRISE)
    estimate = follow(model, fixed, variance, quick)
    moved = (fixed + share * (estimate.point.fixed - fixed) for share in _SHARES)
    allowed = _WORSE * miss + limits.noise_floor
    best = next((each for each in moved if _miss(model, each) <= allowed), fixed)
    return best, estimate.profile.variance


def _miss(model: LogLogistic, fixed: Floats) -> float:
    """Return how far the fixed effects alone miss the logarithm of a day's total, on average."""
    last, split = model.design[:, :, -1], model.split
    with np.errstate(all="ignore"):
        fitted = last[:, :split] @ fixed[:split] - np.logaddexp(0, last[:, split:] @ fixed[split:])
        return float(np.abs(model.response[:, -1] - fitted).mean())
