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
    """A trained network, made by `train_network`.

    Attributes
    ----------
    current_rmse_a, power_rmse_w : float
        Root-mean-square error against the surrogate, on the points held out. [A], [W]
    """

    _regressor: Any
    current_rmse_a: float
    power_rmse_w: float

    def current(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike, voltage_v: ArrayLike) -> Floats:
        """Return the current that the network predicts at a voltage; never negative.

        Parameters
        ----------
        irradiance_wm2 : array-like
            Irradiance that reaches the cells. [W/m²]
        temp_c : array-like
            Cell temperature. [°C]
        voltage_v : array-like
            Voltage at the module's terminals. [V]

        Returns
        -------
        numpy.ndarray
            Current, in the shape that the inputs broadcast to. [A]
        """
        inputs = np.stack(np.broadcast_arrays(irradiance_wm2, temp_c, voltage_v), axis=-1)
        current: Floats = self._regressor.predict(inputs.reshape(-1, 3))[:, 0]
        return np.maximum(current, 0).reshape(inputs.shape[:-1])[()]


def sample_conditions(module: Module, points: int, seed: int) -> tuple[Floats, Floats, Floats]:
    """Draw irradiance, temperature and voltage evenly over the surrogate's range."""
    random = np.random.default_rng(seed)
    irradiance = random.uniform(*IRRADIANCE_RANGE_WM2, points)
    celsius = random.uniform(*TEMP_RANGE_C, points)
    return (
        irradiance,
        celsius,
        random.uniform(0, SingleDiode(module).open_circuit_voltage(irradiance, celsius)),
    )


def train_network(module: Module, seed: int = 0) -> Network:
    """Train ten tanh units on the surrogate's current and power, as Prajapat et al. do.

    Of 2,000 points drawn over the surrogate's range, 70% are for training.

    Parameters
    ----------
    module : VillalvaModule or CecModule
        The module's electrical description.
    seed : int, default 0
        Fixes the points and the starting weights.

    Returns
    -------
    Network
        The network, with its errors on the other 30%.
    """
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    irradiance, celsius, voltage = sample_conditions(module, _POINTS, seed)
    current = fit_surrogate(module).current(irradiance, celsius, voltage)
    inputs = np.column_stack((irradiance, celsius, voltage))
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
        # Training on noise-free points never stops improving; the held-out error judges it.
        warnings.simplefilter("ignore", ConvergenceWarning)
        regressor.fit(inputs[:split], outputs[:split])
    errors = regressor.predict(inputs[split:]) - outputs[split:]
    return Network(regressor, *np.sqrt(np.mean(errors**2, axis=0)).tolist())
