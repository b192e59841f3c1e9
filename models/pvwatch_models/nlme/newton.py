"""One safeguarded Newton step on the variance parameters."""

import numpy as np

from pvwatch_models.nlme.limits import Limits
from pvwatch_models.nlme.linear import Profile, Variance
from pvwatch_models.nlme.panel import Floats

#: How far the quadratic model is trusted along each of its axes. Every coordinate is log-like.
_REACH = 1.5
_HALVINGS = 8


def improve_variance(profile: Profile, limits: Limits) -> Profile:
    """Return the profile at better variance parameters, or the same one if there are none."""
    errors = profile.variance.log_decay, profile.variance.power
    lowest, highest = np.transpose((limits.log_decay, limits.power))
    row, column = np.nonzero(np.tri(len(profile.variance.factor)))
    entries = profile.variance.factor[row, column]
    # L moves as unit * sinh(x): like a logarithm while an effect stands out from the noise, yet
    # able to reach 0. Many windows have their maximum there, at a correlation of 1.
    unit = profile.gram_zz.mean(axis=0).diagonal()[row] ** -0.5
    position = np.append(np.arcsinh(entries / unit), errors)
    stretch = np.append(np.hypot(unit, entries), (1.0, 1.0))

    gradient, hessian = profile.derivatives()
    hessian = hessian * np.outer(stretch, stretch) + np.diag(gradient * np.append(entries, (0, 0)))
    gradient = gradient * stretch
    pinned = np.where(gradient[-2:] > 0, position[-2:] <= lowest, position[-2:] >= highest)
    moving = np.flatnonzero(np.append(np.ones(len(row)), ~pinned))
    step = np.zeros(len(position))
    step[moving], promised = _descent(gradient[moving], hessian[moving][:, moving])
    if promised < limits.tolerance / 10:
        return profile

    for _ in range(_HALVINGS):
        trial = position + step
        factor = np.zeros_like(profile.variance.factor)
        factor[row, column] = unit * np.sinh(trial[:-2])
        better = Profile(
            profile.model, Variance(factor, *trial[-2:].clip(lowest, highest).tolist())
        )
        if better.deviance < profile.deviance:
            return better
        step /= 2
    return profile


def _descent(gradient: Floats, hessian: Floats) -> tuple[Floats, float]:
    """Minimise the quadratic model within reach; return the step and the fall it promises."""
    curvature, axes = np.linalg.eigh(hessian)
    slope = gradient @ axes
    length = np.minimum(np.abs(slope) / np.maximum(np.abs(curvature), 1e-12), _REACH)
    # A variance of 0 has no slope even where it is a saddle, so leave by the downward curve.
    length = np.where(curvature < 0, np.maximum(length, _REACH / 3), length)
    promised = float(length @ (np.abs(slope) - curvature * length / 2))
    return axes @ -np.copysign(length, slope), promised
