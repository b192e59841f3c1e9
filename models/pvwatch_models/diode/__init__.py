"""Diode models of a PV module, and the closed-form surrogate of Prajapat et al."""

from pvwatch_models.diode.circuits import DoubleDiode, OperatingPoint, SingleDiode
from pvwatch_models.diode.modules import (
    PAPER_MODULE,
    CecModule,
    VillalvaModule,
    find_module,
    module_from_datasheet,
)
from pvwatch_models.diode.network import Network, train_network
from pvwatch_models.diode.surrogate import Slopes, Surrogate, fit_surrogate

__all__ = [
    "PAPER_MODULE",
    "CecModule",
    "DoubleDiode",
    "Network",
    "OperatingPoint",
    "SingleDiode",
    "Slopes",
    "Surrogate",
    "VillalvaModule",
    "find_module",
    "fit_surrogate",
    "module_from_datasheet",
    "train_network",
]
