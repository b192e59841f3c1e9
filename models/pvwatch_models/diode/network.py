"""The neural network with which Prajapat et al. cross-check their regression."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.diode.circuits import SingleDiode
from pvwatch_models.diode.modules import Floats, Module
from pvwatch_models.diode.surrogate import IRRADIANCE_RANGE_WM2, TEMP_RANGE_C, fit_surrogate

_POINTS = 2000
_TRAINING_SHARE = 0.7
_ITERATIONS = 1500


@dataclass(frozen=True, eq=False)
class Network:
    """Made by `train_network`. The errors are against the surrogate, on the points held out."""

    _regressor: Any
    current_rmse_a: float
    power_rmse_w: float

    def current(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike, voltage_v: ArrayLike) -> Floats:
        inputs = np.stack(np.broadcast_arrays(irradiance_wm2, temp_c, voltage_v), axis=-1)
        current: Floats = self._regressor.predict(inputs.reshape(-1, 3))[:, 0]
        return np.maximum(current, 0).reshape(inputs.shape[:-1])[()]


def sample_conditions(module: Module, points: int, seed: int) -> tuple[Floats, Floats, Floats]:
    """Draw irradiance, temperature and voltage evenly over the surrogate's range."""
    random = np.random.default_rng(seed)
    light = random.uniform(*IRRADIANCE_RANGE_WM2, points)
    heat = random.uniform(*TEMP_RANGE_C, points)
    return light, heat, random.uniform(0, SingleDiode(module).open_circuit_voltage(light, heat))


def train_network(module: Module, seed: int = 0) -> Network:
    """Teach ten tanh units the surrogate's current and power, on 70% of a sample of its points."""
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    light, heat, voltage = sample_conditions(module, _POINTS, seed)
    current = fit_surrogate(module).current(light, heat, voltage)
    inputs = np.column_stack((light, heat, voltage))
    outputs = np.column_stack((current, current * voltage))
    layer = MLPRegressor(
        hidden_layer_sizes=(10,),
        activation="tanh",
        solver="lbfgs",
        max_iter=_ITERATIONS,
        tol=0,
        random_state=seed,
    )
    regressor = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), layer), transformer=StandardScaler()
    )
    split = round(_TRAINING_SHARE * _POINTS)
    with warnings.catch_warnings():
        # Training on noise-free points never stops improving; the held-out error is the verdict.
        warnings.simplefilter("ignore", ConvergenceWarning)
        regressor.fit(inputs[:split], outputs[:split])
    errors = regressor.predict(inputs[split:]) - outputs[split:]
    return Network(regressor, *np.sqrt(np.mean(errors**2, axis=0)).tolist())
