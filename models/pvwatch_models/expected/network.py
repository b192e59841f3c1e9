"""The ideal-production network of Ferrero Bermejo, Gómez Fernández and Crespo Márquez.

Ten hidden units map irradiance, ambient temperature, inverter temperature and operating hours to
hourly energy. It is trained by quasi-Newton with an L2 penalty, on three quarters of the hours.
"""

import warnings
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
    """A fitted network, as plain numbers: predicting needs no scikit-learn."""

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
        power = np.tanh((held - mean) / sd @ weights[:-2] + weights[-2]) @ weights[-1] + self.bias
        return scale * power * ((power > 0) & (weather.irradiance_wm2 > 0))

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.ranges), np.array(self.weights)


def fit_network(weather: Weather, power: ArrayLike) -> Network:
    """Train on hourly means of fault-free hours, with whichever inputs are present.

    Raises FitError when there are too few hours.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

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

    network = MLPRegressor(
        hidden_layer_sizes=(HIDDEN_UNITS,),
        activation="tanh",
        solver="lbfgs",
        alpha=L2_PENALTY,
        max_iter=ITERATIONS,
        random_state=0,
    )
    with warnings.catch_warnings():
        # Stopping early is meant: further steps cost time and gain nothing on held-out hours.
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(features[~held_out], observed[~held_out] / unit)
    weights = np.vstack([network.coefs_[0], network.intercepts_[0], unit * network.coefs_[1].T])
    return Network(
        inputs=inputs,
        ranges=tuple(tuple(row.tolist()) for row in (mean, sd, low, high)),
        weights=tuple(map(tuple, weights.tolist())),
        bias=unit * float(network.intercepts_[1][0]),
        r_squared=float(network.score(features[held_out], observed[held_out] / unit)),
    )
