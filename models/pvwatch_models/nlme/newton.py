"""One safeguarded Newton step on the variance parameters."""

import numpy as np

from pvwatch_models.nlme.linear import Profile, Variance
from pvwatch_models.nlme.panel import Floats

#: Of (log decay, power): from a correlation of 0.9999 to none, and any power that data has shown.
_LOWEST = np.array((-9.0, -15.0))
_HIGHEST = np.array((3.0, 15.0))
#: How far the quadratic model is trusted along each of its axes. Every coordinate is log-like.
_REACH = 1.5
_HALVINGS = 8


def improve_variance(profile: Profile, free: Floats, tolerance: float) -> Profile:
    """Return the profile at better variance parameters, or the same one if there are none.

    `free` is 1 for each of (log decay, power) that may move, and 0 otherwise.
    """
    factor, *errors = profile.variance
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
    pinned = np.where(gradient[-2:] > 0, position[-2:] <= _LOWEST, position[-2:] >= _HIGHEST)
    moving = np.flatnonzero(np.append(np.ones(len(row)), free * ~pinned))
    step = np.zeros(len(position))
    step[moving], promised = _descent(gradient[moving], hessian[moving][:, moving])
    if promised < tolerance / 10:
        return profile

    for _ in range(_HALVINGS):
        trial = position + step
        factor = np.zeros_like(profile.variance.factor)
        factor[row, column] = unit * np.sinh(trial[:-2])
        errors = np.where(free, trial[-2:].clip(_LOWEST, _HIGHEST), errors).tolist()
        better = Profile(profile.model, Variance(factor, *errors))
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
