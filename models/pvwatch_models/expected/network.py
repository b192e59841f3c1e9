"""The ideal-production network of Ferrero Bermejo, Gómez Fernández and Crespo Márquez.

Ten hidden units map irradiance, ambient temperature, inverter temperature and operating hours to
hourly energy. It is trained by quasi-Newton with an L2 penalty, on three quarters of the hours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.errors import FitError
from pvwatch_models.expected.weather import Array, Values, Weather, complete_rows

INPUTS = ("irradiance_wm2", "ambient_temp_c", "inverter_temp_c", "operating_h")
HIDDEN_UNITS = 10
L2_PENALTY = 0.02
ITERATIONS = 80
MIN_HOURS = 30
#: An input counts as present when this share of the hours has it.
PRESENT_SHARE = 0.8


@dataclass(frozen=True)
class Network:
    """A fitted network, as plain numbers."""

    inputs: tuple[str, ...]
    #: Four rows with a column for each input: mean, standard deviation, lowest and highest.
    ranges: tuple[tuple[float, ...], ...]
    #: A row for each input, then the hidden units' biases, then their output weights.
    weights: tuple[tuple[float, ...], ...]
    bias: float
    #: R² on the quarter of the hours that was held out.
    r_squared: float

    def power(self, weather: Weather, scale: Values = 1.0) -> Values:
        """Return the expected power. A missing input takes its mean."""
        (mean, sd, low, high), weights = self._arrays
        columns = [getattr(weather, name) for name in self.inputs]
        if not isinstance(columns[0], float):
            columns = list(np.broadcast_arrays(*columns))
        raw = np.array(columns).T
        # Held within what it has seen, since operating hours always lie beyond it.
        held = np.minimum(np.maximum(np.where(raw == raw, raw, mean), low), high)
        power = _hidden((held - mean) / sd, weights) @ weights[-1] + self.bias
        return scale * power * ((power > 0) & (weather.irradiance_wm2 > 0))

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.ranges), np.array(self.weights)


def fit_network(weather: Weather, power: ArrayLike) -> Network:
    """Train on hourly means of fault-free hours, with whichever inputs are present.

    Parameters
    ----------
    weather : Weather
        Each hour's mean weather.
    power : array_like
        Each hour's mean power, in any unit.

    Returns
    -------
    object
        A model whose `power(weather, scale=1.0)` gives the expected power, in the unit of `power`.

    Raises
    ------
    FitError
        If there are under 30 hours with light, or the power never varies.
    """
    weather, observed = complete_rows(weather, power)
    if len(observed) < MIN_HOURS or not observed.std() > 0:
        raise FitError(f"the network needs {MIN_HOURS} hours with light and varying power")
    inputs = tuple(
        name for name in INPUTS if np.isfinite(getattr(weather, name)).mean() >= PRESENT_SHARE
    )
    raw = np.column_stack([getattr(weather, name) for name in inputs])
    mean, sd = np.nanmean(raw, axis=0), np.nanstd(raw, axis=0) + 1e-9
    low, high = np.nanmin(raw, axis=0), np.nanmax(raw, axis=0)
    low[0], high[0] = 0.0, max(high[0], 1500.0)
    features = np.nan_to_num((raw - mean) / sd)
    held_out = np.random.default_rng(0).permutation(len(observed)) % 4 == 0
    unit = float(observed.std())

    weights, bias = _trained(features[~held_out], observed[~held_out] / unit)
    weights[-1] *= unit
    missed = _hidden(features[held_out], weights) @ weights[-1] + unit * bias - observed[held_out]
    return Network(
        inputs=inputs,
        ranges=tuple(tuple(row.tolist()) for row in (mean, sd, low, high)),
        weights=tuple(map(tuple, weights.tolist())),
        bias=unit * bias,
        r_squared=1 - float(np.mean(missed**2) / (observed[held_out].var() + 1e-12)),
    )


def _hidden(features: Array, weights: Array) -> Array:
    return np.asarray(np.tanh(features @ weights[:-2] + weights[-2]))


def _trained(features: Array, target: Array) -> tuple[Array, float]:
    """Return the weights and the bias.

    They are those of scikit-learn's MLPRegressor, which is slow to import and to call so often.
    """
    from scipy.optimize import minimize

    count, shape = len(target), (features.shape[1] + 2, HIDDEN_UNITS)
    with_ones = np.column_stack([features, np.ones(count)]).T
    penalty = np.full(shape, L2_PENALTY)
    penalty[-2] = 0

    def loss(values: Array) -> tuple[float, Array]:
        weights = values[:-1].reshape(shape)
        hidden = _hidden(features, weights)
        missed = hidden @ weights[-1] + values[-1] - target
        slope = penalty * weights
        squares = missed @ missed + np.vdot(slope, weights)
        slope[:-1] += (with_ones * missed) @ (1 - hidden * hidden) * weights[-1]
        slope[-1] += missed @ hidden
        return squares / (2 * count), np.append(slope, missed.sum()) / count

    # Glorot's start. Stopping early is meant: further steps gain nothing on held-out hours.
    start = np.random.RandomState(0).uniform(-1, 1, shape[0] * HIDDEN_UNITS + 1)
    start[: -HIDDEN_UNITS - 1] *= (6 / (features.shape[1] + HIDDEN_UNITS)) ** 0.5
    start[-HIDDEN_UNITS - 1 :] *= (6 / (HIDDEN_UNITS + 1)) ** 0.5
    options = {"maxiter": ITERATIONS, "gtol": 1e-4}
    found = minimize(loss, start, method="L-BFGS-B", jac=True, options=options).x
    return found[:-1].reshape(shape), float(found[-1])
