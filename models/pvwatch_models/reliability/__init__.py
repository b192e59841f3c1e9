"""Availability and reliability: of a system on paper, and from the outages of a real fleet."""

from pvwatch_models.reliability.general import (
    Batteries,
    Component,
    Environment,
    GeneralRepairSystem,
)
from pvwatch_models.reliability.markov import MarkovSystem, Subsystem
from pvwatch_models.reliability.outages import (
    Estimate,
    OutageRecord,
    Outlook,
    estimate_outlook,
    pool_site,
)
from pvwatch_models.reliability.repair import RepairTime
from pvwatch_models.reliability.surrogates import Surrogates, fit_surrogates

__all__ = [
    "Batteries",
    "Component",
    "Environment",
    "Estimate",
    "GeneralRepairSystem",
    "MarkovSystem",
    "OutageRecord",
    "Outlook",
    "RepairTime",
    "Subsystem",
    "Surrogates",
    "estimate_outlook",
    "fit_surrogates",
    "pool_site",
]
