"""AR(1) errors with a power variance, and the one subtraction a row that makes them white.

An error's standard deviation follows |fitted| ** power, and errors `gap` intervals apart have
the correlation exp(-decay * gap). Derivatives are by (log decay, power).
"""

import math

import numpy as np

from pvwatch_models.nlme.panel import Floats, Panel, lag

#: exp(-40) is no correlation, to double precision.
FORGOTTEN = 40.0
#: A power law is singular at 0, which a fitted logarithm may cross at dawn.
_SMALLEST_FITTED = 0.5


def log_size(panel: Panel, fitted: Floats) -> tuple[Floats, float]:
    """Return the logarithm of the fitted values' size less its mean, and that mean."""
    size = np.log(np.maximum(np.abs(fitted), _SMALLEST_FITTED))
    mean = float(np.vdot(size, panel.real)) / panel.rows
    return size - mean, mean


class Whitening:
    """Makes row t into `own[t] * row[t] - carried[t] * row[t - 1]`.

    What is left has the variance of one interval's innovation at the mean size. Measured in that
    unit, the random effects hardly move with the decay or the power, which Newton's method likes.
    """

    def __init__(self, panel: Panel, size: Floats, log_decay: float, power: float) -> None:
        self._panel, self._size = panel, size
        self._decay = np.minimum(math.exp(log_decay) * panel.gaps, FORGOTTEN)
        innovation = -np.expm1(-2 * self._decay)
        scale = np.sqrt(innovation[0] / innovation)
        weight = np.exp(-power * size) * panel.real
        self.own = scale[panel.gap_index] * weight
        self.carried = (scale * np.exp(-self._decay))[panel.gap_index] * lag(weight) * panel.real
        #: Of the errors' covariance. The sizes sum to 0, so the power has no part in it.
        self.log_determinant = -2 * float(panel.gap_counts @ np.log(scale))

    def log_slopes(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return derivatives of log `own` and log `carried`.

        First the two gradients, each (2, days, slots); then the two second derivatives by log
        decay, which are the only ones that are not 0.
        """
        decay, index = self._decay, self._panel.gap_index
        ratio = decay / np.expm1(2 * decay)
        slope = ratio[0] - ratio
        bend = ratio * (2 * (ratio + decay) - 1)
        bend -= bend[0]
        return (
            np.array((slope[index], -self._size)),
            np.array(((slope - decay)[index], -lag(self._size))),
            bend[index],
            (bend - decay)[index],
        )
