"""Figures of a module's curves, and of its response to weather."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvwatch_models.diode.comparison import Comparison
from pvwatch_models.diode.modules import STC_C, STC_WM2
from pvwatch_models.diode.scenarios import Scenario, respond

#: The models lie almost on top of each other, so each is drawn thinner than the one beneath.
_STYLES: dict[str, dict[str, Any]] = {
    "single-diode": {"linewidth": 5, "alpha": 0.25},
    "double-diode": {"linewidth": 2, "linestyle": ":"},
    "surrogate": {"linewidth": 1},
}
_SWEEPS = (
    [(light, STC_C) for light in (200.0, 600.0, STC_WM2)],
    [(STC_WM2, heat) for heat in (0.0, STC_C, 50.0, 75.0)],
)


def plot_curves(comparison: Comparison) -> Figure:
    """Draw I–V and P–V curves across irradiance and across temperature."""
    figure = Figure(figsize=(11, 8), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True)
    for (iv, pv), sweep in zip(grid, _SWEEPS, strict=True):
        for index, (light, heat) in enumerate(sweep):
            color = f"C{index}"
            voltage = np.linspace(0, comparison.reference.open_circuit_voltage(light, heat), 200)
            for name, model in comparison.models.items():
                current = model.current(light, heat, voltage)
                iv.plot(voltage, current, color=color, **_STYLES[name])
                pv.plot(voltage, voltage * current, color=color, **_STYLES[name])
            best = comparison.surrogate.maximum_power_point(light, heat)
            label = f"{light:g} W/m², {heat:g} °C"
            pv.plot(best.voltage_v, best.power_w, "o", color=color, label=label)
        iv.set(ylabel="Current (A)", ylim=0)
        pv.set(ylabel="Power (W)", ylim=0)
        pv.legend(title="Maximum power point", loc="upper left")
    for axes in grid[-1]:
        axes.set(xlabel="Voltage (V)", xlim=0)
    _name_the_models(figure)
    return figure


def plot_responses(
    comparison: Comparison, scenarios: Mapping[str, Scenario], fixed_v: float
) -> Figure:
    """Draw each scenario's power, with tracking and at a fixed voltage."""
    figure = Figure(figsize=(11, 3 * len(scenarios)), layout="constrained")
    rows = figure.subplots(len(scenarios), squeeze=False)[:, 0]
    for axes, (title, scenario) in zip(rows, scenarios.items(), strict=True):
        hours = scenario.hours_each * np.arange(len(scenario.temp_c) + 1)
        for name, model in comparison.models.items():
            lines = [
                axes.stairs(power_w, hours, baseline=None, color=f"C{index}", **_STYLES[name])
                for index, power_w in enumerate(respond(model, scenario, fixed_v))
            ]
        axes.legend(lines, ("with MPPT", f"held at {fixed_v:.1f} V"))
        axes.set(xlabel="Hours", ylabel="Power (W)", ylim=0)
        axes.set_title(title, parse_math=False)
    _name_the_models(figure)
    return figure


def _name_the_models(figure: Figure) -> None:
    keys = [Line2D([], [], color="black", **style) for style in _STYLES.values()]
    figure.legend(keys, list(_STYLES), loc="outside upper center", ncols=len(keys), frameon=False)
