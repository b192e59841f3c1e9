"""The ten models of Souza, Santos and Saraiva (2022), doi:10.3390/en15165973, by likelihood alone.

They are the models that produced the paper's Tables 4 and 5. Its text differs: see docs/nlme.md.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.errors import FitError, InputError
from pvwatch_models.nlme.curve import NAMES, fit_afresh
from pvwatch_models.nlme.limits import Limits
from pvwatch_models.nlme.lindstrom_bates import Estimate, LogLogistic, Point, maximise
from pvwatch_models.nlme.linear import Variance
from pvwatch_models.nlme.panel import Floats, columns
from pvwatch_models.nlme.whitening import FORGOTTEN, log_size

_RANDOM = {
    "M1": (),
    "M2": ("alpha",),
    "M3": ("beta",),
    "M4": ("gamma",),
    "M5": ("alpha", "beta"),
    "M6": ("alpha", "gamma"),
    "M7": ("beta", "gamma"),
    "M8": ("alpha", "beta", "gamma"),
    "M9": ("alpha", "beta"),
}
MODELS = ("M0", *_RANDOM)
_NO_MEMORY = math.log(FORGOTTEN)
_INDEPENDENT_ERRORS = Limits(log_decay=(_NO_MEMORY, _NO_MEMORY), power=(0.0, 0.0))


@dataclass(frozen=True)
class Coefficient:
    """A fixed effect, and the test of its being 0.

    Parameters
    ----------
    estimate, std_error : float
        The effect and its standard error.
    df : int
        The test's degrees of freedom, counted as R's nlme counts them.
    """

    estimate: float
    std_error: float
    df: int

    @property
    def t_value(self) -> float:
        """The estimate over its standard error."""
        return self.estimate / self.std_error

    @property
    def p_value(self) -> float:
        """The two-sided probability of so large a `t_value`, were the effect 0."""
        from scipy.special import stdtr  # Slow to import, and the live predictor never needs it.

        return 2 * float(stdtr(self.df, -abs(self.t_value)))


@dataclass(frozen=True)
class Fit:
    """A fitted model.

    Parameters
    ----------
    fixed : dict of str to Coefficient
        The fixed effects, by name.
    variance : dict of str to float
        `sigma`, and where the model has them `sd_alpha`, `corr_alpha_beta`, `phi`, `delta` and
        such.
    loglik : float
        The log-likelihood.
    mse : float
        Mean squared error on the log scale, after each day's own random effects.
    rows : int
        The number of rows fitted.
    """

    fixed: dict[str, Coefficient]
    variance: dict[str, float]
    loglik: float
    mse: float
    rows: int

    @property
    def df(self) -> int:
        """The number of parameters."""
        return len(self.fixed) + len(self.variance)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return math.log(self.rows) * self.df - 2 * self.loglik


def fit_model(
    model: str,
    day: ArrayLike,
    step: ArrayLike,
    log_irradiance: ArrayLike,
    log_power: ArrayLike,
    dust: ArrayLike,
) -> Fit:
    """Fit one of the paper's models by maximum likelihood.

    Parameters
    ----------
    model : str
        One of `MODELS`: "M0" to "M9".
    day, step, log_irradiance, log_power, dust : array_like
        As for `fit_curve`.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the model is unknown, or the arrays are malformed.
    FitError
        If the data do not determine the model.
    """
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}. Choose from {', '.join(MODELS)}.")
    days, steps, z, y, m = columns(
        day=day, step=step, log_irradiance=log_irradiance, log_power=log_power, dust=dust
    )
    if model not in ("M0", "M9"):
        curve = LogLogistic(days, steps, y, [], _RANDOM[model])
        estimate = _fit_growth(curve)
        sigma = math.sqrt(estimate.profile.squares / len(y))
        return _summary(estimate, ("alpha0", "beta0", "gamma"), _RANDOM[model], {"sigma": sigma})

    design = np.column_stack((np.ones_like(z), z, m))
    if len(y) <= 3 or np.linalg.matrix_rank(design) < 3:
        raise FitError("irradiance and dust must both vary, and not in step with each other")
    if model == "M0":
        return _regress(design, y)
    estimate = fit_afresh(LogLogistic(days, steps, y, [z, m], _RANDOM[model]), Limits())
    return _summary(estimate, NAMES, _RANDOM[model], _serial_errors(estimate))


def _regress(design: Floats, response: Floats) -> Fit:
    rows, width = design.shape
    inverse = np.linalg.pinv(design)
    estimates = inverse @ response
    mse = float(np.mean((response - design @ estimates) ** 2)) + Limits.noise_floor**2
    errors = np.sqrt(mse * rows / (rows - width) * (inverse**2).sum(axis=1))
    fixed = _coefficients(("beta0", "beta1", "beta2"), estimates, errors, rows - width)
    loglik = -rows / 2 * (1 + math.log(2 * math.pi * mse))
    return Fit(fixed, {"sigma": math.sqrt(mse)}, loglik, mse, rows)


def _fit_growth(curve: LogLogistic) -> Estimate:
    """Fit a curve in time alone, starting from one that levels off by the middle of the day."""
    rise = float(np.mean(curve.response[:, -1] - curve.response[:, 0]))
    length = max(float(np.ptp(curve.design[:, -1])), 1.0)
    fixed = np.array((0.0, rise, 2 * rise / length))
    fixed[0] = np.median(Point(curve, fixed).residual)
    spread = np.array((0.5, 0.5, 1 / length))[curve.random]
    return maximise(curve, fixed, Variance(np.diag(spread), _NO_MEMORY, 0.0), _INDEPENDENT_ERRORS)


def _serial_errors(estimate: Estimate) -> dict[str, float]:
    """Restate the errors' parameters as R's corAR1 and varPower do."""
    panel, (_, log_decay, power) = estimate.point.curve.panel, estimate.profile.variance
    neighbours = math.exp(-math.exp(log_decay))
    _, mean_log_size = log_size(panel, estimate.point.fitted)
    sigma2 = estimate.profile.squares / panel.rows / (1 - neighbours**2)
    return {
        "sigma": math.sqrt(sigma2) * math.exp(-power * mean_log_size),
        "phi": neighbours ** (1 / panel.interval),
        "delta": power,
    }


def _summary(
    estimate: Estimate, names: tuple[str, ...], random: tuple[str, ...], errors: dict[str, float]
) -> Fit:
    point, profile, panel = estimate.point, estimate.profile, estimate.point.curve.panel
    # As in R: σ² has N − p below it here, and each day with effects of its own costs one df.
    unbiased = profile.squares / (panel.rows - len(names))
    std_errors = np.sqrt(unbiased * np.linalg.inv(profile.information).diagonal())
    df = panel.rows - len(names) - (panel.days - 1 if random else 0)

    factor = profile.variance.factor
    covariance = factor @ factor.T * profile.squares / panel.rows
    sd = np.sqrt(covariance.diagonal())
    variance = {f"sd_{name}": float(value) for name, value in zip(random, sd, strict=True)}
    for i, j in zip(*np.triu_indices(len(random), 1), strict=True):
        scale = float(sd[i] * sd[j])
        variance[f"corr_{random[i]}_{random[j]}"] = float(covariance[i, j]) / scale if scale else 0
    return Fit(
        fixed=_coefficients(names, point.fixed, std_errors, df),
        variance=variance | errors,
        loglik=-profile.deviance / 2,
        mse=float(np.mean(point.residual[panel.real] ** 2)),
        rows=panel.rows,
    )


def _coefficients(
    names: tuple[str, ...], estimates: Floats, std_errors: Floats, df: int
) -> dict[str, Coefficient]:
    rows = zip(names, estimates.tolist(), std_errors.tolist(), strict=True)
    return {name: Coefficient(estimate, std_error, df) for name, estimate, std_error in rows}
