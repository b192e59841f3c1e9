"""Maximum likelihood for the log-logistic mixed model.

Lindstrom and Bates (1990), doi:10.2307/2532087, alternate between penalised least squares for the
effects and a linear mixed model for the variance parameters. Here each gets one Newton step in
turn: the fixed point is the same, and no time goes into solving a stale problem exactly.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pvwatch_models.errors import FitError
from pvwatch_models.nlme.limits import Limits
from pvwatch_models.nlme.linear import Linearised, Profile, Variance
from pvwatch_models.nlme.newton import improve_variance
from pvwatch_models.nlme.panel import Floats, Panel, lag
from pvwatch_models.nlme.whitening import log_size

MAX_ITERATIONS = 100
#: A fit is given up when it would need this many more rounds, at its pace, to reach its rival.
_HOPELESS_ROUNDS = 30
_HALVINGS = 12
_LEAST_SHARE = 0.1
#: Stands in for σ until the first round has estimated it.
_TYPICAL_NOISE = 0.002


class LogLogistic:
    """Y = α·x − log(1 + exp(β·x − γ t)), where x is 1 and the covariates.

    Coefficients are ordered α, β, γ. `random` names which of "alpha", "beta" and "gamma" vary
    from day to day; for α and β it is the intercept that does.
    """

    def __init__(
        self,
        day: Floats,
        step: Floats,
        response: Floats,
        covariates: Sequence[Floats],
        random: Sequence[str],
    ) -> None:
        # Two rows for each fixed effect, and one for each day's own.
        needed = 2 * (2 * len(covariates) + 3) + np.count_nonzero(np.diff(day))
        if len(day) < needed:
            raise FitError(f"it takes at least {needed} rows, and there are {len(day)}")
        self.panel = Panel(day, step)
        if self.panel.days <= len(random):
            raise FitError(f"it takes at least {len(random) + 1} days")
        self.response = self.panel.spread(response)
        x = [np.ones_like(step), *covariates]
        self.split = len(x)
        spread = [self.panel.spread(each) for each in x]
        self.design = np.stack((*spread, *spread, self.panel.spread(-step)), axis=1)
        place = {"alpha": 0, "beta": self.split, "gamma": 2 * self.split}
        self.random = [place[name] for name in random]


class Point:
    """The curve at one choice of the fixed effects and each day's random effects."""

    def __init__(self, curve: LogLogistic, fixed: Floats, effects: Floats | None = None) -> None:
        if effects is None:
            effects = np.zeros((curve.panel.days, len(curve.random)))
        self.curve, self.fixed, self.effects = curve, fixed, effects
        daily = np.empty((curve.panel.days, 1, len(fixed)))
        daily[:] = fixed
        daily[:, 0, curve.random] += effects
        split = curve.split
        self._exponent = (daily[..., split:] @ curve.design[:, split:])[:, 0]
        self._softplus = np.maximum(self._exponent, 0) + np.log1p(np.exp(-np.abs(self._exponent)))
        self.fitted = (daily[..., :split] @ curve.design[:, :split])[:, 0] - self._softplus
        self.residual = curve.response - self.fitted

    def linearise(self, limits: Limits, sigma2: float) -> Linearised:
        """Return the linear model here. `sigma2` weighs the prior against the data."""
        curve, split = self.curve, self.curve.split
        days, width, slots = curve.design.shape
        columns = np.empty((days, width + 1, slots))
        columns[:, :split] = curve.design[:, :split]
        slope = -np.exp(self._exponent - self._softplus)
        np.multiply(curve.design[:, split:], slope[:, None], out=columns[:, split:-1])
        columns[:, -1] = self.residual + (self.effects[:, None] @ columns[:, curve.random])[:, 0]

        penalty = np.zeros((width + 1, width + 1))
        if (prior := limits.prior) is not None:
            beliefs = np.eye(width, width + 1)
            beliefs[:, -1] = prior.mean - self.fixed
            beliefs /= prior.sd[:, None]
            penalty = sigma2 * beliefs.T @ beliefs
        penalty[-1, -1] += curve.panel.rows * limits.noise_floor**2
        size, _ = log_size(curve.panel, self.fitted)
        return Linearised(curve.panel, columns, size, curve.random, penalty)


@dataclass(frozen=True)
class Estimate:
    """A converged fit: the effects, and the linear model around them."""

    point: Point
    profile: Profile
    iterations: int


def maximise(curve: LogLogistic, fixed: Floats, variance: Variance, limits: Limits) -> Estimate:
    """Iterate from a rough start until a round hardly lowers the deviance."""
    with _determined():
        point = Point(curve, fixed)
        profile = Profile(point.linearise(limits, _TYPICAL_NOISE**2), variance)
        return _iterate(_improve_effects(point, profile)[0], profile, limits)


def follow(curve: LogLogistic, fixed: Floats, variance: Variance, limits: Limits) -> Estimate:
    """Iterate from the estimates of much the same days, which lack only each day's own effects."""
    with _determined():
        profile = Profile(Point(curve, fixed).linearise(limits, _TYPICAL_NOISE**2), variance)
        point = Point(curve, fixed, profile.effects_alone)
        profile = Profile(point.linearise(limits, profile.squares / curve.panel.rows), variance)
        target, gain = _improve_effects(point, profile)
        if gain < limits.surprise:
            return Estimate(target, profile, 1)
        return _iterate(target, profile, limits)


@contextmanager
def _determined() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError):
        raise FitError("the data do not determine the curve's coefficients") from None


def _iterate(point: Point, profile: Profile, limits: Limits) -> Estimate:
    relaxation = _Relaxation()
    for iteration in range(1, MAX_ITERATIONS + 1):
        sigma2 = profile.squares / point.curve.panel.rows
        before = Profile(point.linearise(limits, sigma2), profile.variance)
        profile = improve_variance(before, limits)
        target, gain = _improve_effects(point, profile)
        gain += before.deviance - profile.deviance
        hopeless = profile.deviance - limits.rival > _HOPELESS_ROUNDS * max(gain, 1)
        if gain < limits.tolerance or iteration == limits.rounds or hopeless:
            return Estimate(target, profile, iteration)
        point = relaxation.towards(point, target)
    raise FitError(f"the fit did not settle in {MAX_ITERATIONS} iterations")


class _Relaxation:
    """Aitken's damping, in the form of Irons and Tuck (1969).

    The weights follow the fitted values and the fitted values follow the weights, so plain
    alternation swings from side to side, often for ever. Two steps in a row show by how much.
    """

    def __init__(self) -> None:
        self._share = 1.0
        self._last: Floats | None = None

    def towards(self, point: Point, target: Point) -> Point:
        move = (target.fitted - point.fitted)[point.curve.panel.real]
        if self._last is not None and (turn := move - self._last).any():
            share = -self._share * float(self._last @ turn / (turn @ turn))
            self._share = min(max(share, _LEAST_SHARE), 1.0) if share > 0 else 1.0
        self._last = move
        return Point(
            point.curve,
            point.fixed + self._share * (target.fixed - point.fixed),
            point.effects + self._share * (target.effects - point.effects),
        )


def _improve_effects(point: Point, profile: Profile) -> tuple[Point, float]:
    """Take a Gauss-Newton step on the penalised squares; return its gain in deviance too."""
    factor, whitening = profile.variance.factor, profile.whitening

    def squares(at: Point, spherical: Floats) -> float:
        white = whitening.own * at.residual - whitening.carried * lag(at.residual)
        contrast = np.append(point.fixed - at.fixed, 1.0)
        penalty = contrast @ profile.model.penalty @ contrast
        return float(np.vdot(white, white) + np.vdot(spherical, spherical) + penalty)

    spherical = point.effects
    if spherical.any():
        spherical = np.asarray(np.linalg.lstsq(factor, spherical.T, rcond=1e-15)[0].T, float)
    present = squares(point, spherical)
    for halvings in range(_HALVINGS):
        share = 0.5**halvings
        moved = spherical + share * (profile.spherical - spherical)
        trial = Point(point.curve, point.fixed + share * profile.step, moved @ factor.T)
        fall = present - squares(trial, moved)
        if fall > 0:
            return trial, fall * point.curve.panel.rows / profile.squares
    return point, 0.0
