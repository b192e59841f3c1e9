"""One module under each model, side by side."""

from typing import NamedTuple

import numpy as np

from pvwatch_models.diode.circuits import DoubleDiode, Model, SingleDiode
from pvwatch_models.diode.modules import STC_C, STC_WM2, Module
from pvwatch_models.diode.network import sample_conditions, train_network
from pvwatch_models.diode.surrogate import fit_surrogate

_POINTS = 5000
#: Not the network's seed, so that no model has seen these points.
_SEED = 1


class Departure(NamedTuple):
    """How far a model's power lies from the single-diode model's, in percent of rated power."""

    rms_pct: float
    largest_pct: float


class Comparison:
    def __init__(self, module: Module) -> None:
        self.module = module
        self.reference = SingleDiode(module)
        self.surrogate = fit_surrogate(module)
        self.network = train_network(module)
        self.rated = self.reference.maximum_power_point(STC_WM2, STC_C)
        #: Those with a maximum power point. The network is only a cross-check of the curves.
        self.models: dict[str, Model] = {
            "single-diode": self.reference,
            "double-diode": DoubleDiode(module),
            "surrogate": self.surrogate,
        }

    def departures(self) -> dict[str, Departure]:
        """Compare on random points over the surrogate's whole range."""
        light, heat, voltage = sample_conditions(self.module, _POINTS, _SEED)
        currents = {
            name: model.current(light, heat, voltage) for name, model in self.models.items()
        }
        currents["network"] = self.network.current(light, heat, voltage)
        exact = currents.pop("single-diode")
        found = {}
        for name, current in currents.items():
            pct = 100 * np.abs(current - exact) * voltage / self.rated.power_w
            found[name] = Departure(float(np.sqrt(np.mean(pct**2))), float(pct.max()))
        return found
