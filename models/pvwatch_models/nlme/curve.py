"""The live predictor: M9 fitted to a window of days, and the curve that it gives a new day."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.errors import FitError
from pvwatch_models.nlme.lindstrom_bates import Estimate, LogLogistic, maximise
from pvwatch_models.nlme.linear import Variance
from pvwatch_models.nlme.panel import Floats, columns

NAMES = ("alpha0", "alpha1", "alpha2", "beta0", "beta1", "beta2", "gamma")
_WITHOUT_DUST = [0, 1, 3, 4, 6]
#: In deviance: a last round that moves the estimates by a tenth of a standard error.
_TOLERANCE = 0.01
_ESTIMATE_ERRORS = np.ones(2)


@dataclass(frozen=True, slots=True)
class Curve:
    """The fixed effects of equation 8 of Souza et al. (2022), doi:10.3390/en15165973."""

    alpha0: float
    alpha1: float
    alpha2: float
    beta0: float
    beta1: float
    beta2: float
    gamma: float
    #: Where the fitter left the variance parameters. Of use only for starting the next fit.
    variance: tuple[float, ...] = ()

    @property
    def coefficients(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in NAMES}

    @overload
    def predict(self, step: float, log_irradiance: float, dust: float = 0.0) -> float: ...
    @overload
    def predict(
        self, step: ArrayLike, log_irradiance: ArrayLike, dust: ArrayLike = 0.0
    ) -> Floats: ...
    def predict(self, step: Any, log_irradiance: Any, dust: Any = 0.0) -> Any:
        """Return the log of cumulative power on a new day, which has no random effects yet."""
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
    """Fit M9 to rows sorted by day, then step.

    `step` counts ten minutes from the day's first productive reading. The logarithms are of the
    day's running sums. With no `dust`, its two coefficients are 0. `start`, such as yesterday's
    curve, only saves time: should it lead nowhere, the fit begins afresh.

    Raises InputError for malformed arrays, and FitError when the data determine no curve.
    """
    covariates = {"log_irradiance": log_irradiance} | ({} if dust is None else {"dust": dust})
    days, steps, response, *x = columns(day=day, step=step, log_power=log_power, **covariates)
    model = LogLogistic(days, steps, response, x, random=("alpha", "beta"))
    used = _WITHOUT_DUST if dust is None else list(range(len(NAMES)))
    estimate = None
    if start is not None and start.variance:
        with contextlib.suppress(FitError):
            estimate = _from_curve(model, start, used)
    estimate = estimate or fit_afresh(model, _TOLERANCE)

    fixed = np.zeros(len(NAMES))
    fixed[used] = estimate.point.fixed
    factor, log_decay, power = estimate.profile.variance
    variance = (*factor.ravel().tolist(), log_decay, power)
    return Curve(**dict(zip(NAMES, fixed.tolist(), strict=True)), variance=variance)


def fit_afresh(model: LogLogistic, tolerance: float) -> Estimate:
    """Fit M9 from a start that needs only the data, whatever their units."""
    real, split = model.panel.real, model.split
    log_irradiance = model.design[:, 1][real]
    # Power follows light, a little more than in proportion at dawn: α1 − β1 is just over 1.
    fixed = np.zeros(2 * split + 1)
    fixed[1], fixed[split + 1] = 0.7, -0.4
    fixed[split] = 0.4 * log_irradiance.max() + 0.5
    bend = np.logaddexp(0, fixed[split] - 0.4 * log_irradiance)
    fixed[0] = np.median(model.response[real] + bend - 0.7 * log_irradiance)
    variance = Variance(np.diag((10.0, 10.0)), log_decay=-3.0, power=-3.0)
    return maximise(model, fixed, variance, _ESTIMATE_ERRORS, tolerance)


def _from_curve(model: LogLogistic, start: Curve, used: list[int]) -> Estimate:
    fixed = np.array(list(start.coefficients.values()))[used]
    *factor, log_decay, power = start.variance
    variance = Variance(np.reshape(factor, (2, 2)), log_decay, power)
    return maximise(model, fixed, variance, _ESTIMATE_ERRORS, _TOLERANCE)
