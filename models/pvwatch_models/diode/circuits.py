"""The single-diode and double-diode models, whose equations must be solved at each point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.diode.modules import STC_WM2, Floats, Module, thermal_voltage


class OperatingPoint(NamedTuple):
    """A point on a module's current-voltage curve.

    Attributes
    ----------
    voltage_v : numpy.ndarray
        Voltage. [V]
    current_a : numpy.ndarray
        Current. [A]
    """

    voltage_v: Floats
    current_a: Floats

    @property
    def power_w(self) -> Floats:
        """Voltage times current. [W]"""
        return self.voltage_v * self.current_a


class Model(Protocol):
    """What the diode models and their surrogate share. Temperatures are the cells'."""

    def current(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike, voltage_v: ArrayLike) -> Floats:
        """Return the current in amperes: 0 beyond the open-circuit voltage, as at an inverter."""

    def maximum_power_point(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> OperatingPoint:
        """Return where the module gives most power."""


@dataclass(frozen=True)
class SingleDiode:
    """The single-diode model: equation 1 of Prajapat et al., solved by pvlib.

    Parameters
    ----------
    module : VillalvaModule or CecModule
        The module's electrical description.
    """

    module: Module

    def current(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike, voltage_v: ArrayLike) -> Floats:
        """Return the current at a voltage; 0 beyond the open-circuit voltage.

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
        from pvlib.pvsystem import i_from_v

        circuit = self.module.circuit(irradiance_wm2, temp_c)
        current: Floats = i_from_v(np.asarray(voltage_v, dtype=float), *circuit)
        return np.maximum(current, 0)

    def open_circuit_voltage(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> Floats:
        """Return the voltage at which no current flows.

        Parameters
        ----------
        irradiance_wm2 : array-like
            Irradiance that reaches the cells. [W/m²]
        temp_c : array-like
            Cell temperature. [°C]

        Returns
        -------
        numpy.ndarray
            Open-circuit voltage. [V]
        """
        from pvlib.pvsystem import v_from_i

        return np.asarray(v_from_i(0.0, *self.module.circuit(irradiance_wm2, temp_c)))

    def maximum_power_point(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> OperatingPoint:
        """Return the point at which the module gives most power.

        Parameters
        ----------
        irradiance_wm2 : array-like
            Irradiance that reaches the cells. [W/m²]
        temp_c : array-like
            Cell temperature. [°C]

        Returns
        -------
        OperatingPoint
            Voltage [V] and current [A] at the maximum.
        """
        return search_maximum(
            lambda voltage: self.current(irradiance_wm2, temp_c, voltage),
            self.open_circuit_voltage(irradiance_wm2, temp_c),
        )


@dataclass(frozen=True)
class DoubleDiode:
    """A diffusion diode (ideality 1) beside a recombination diode (ideality 2).

    Parameters
    ----------
    module : VillalvaModule or CecModule
        The module's electrical description.

    Notes
    -----
    No datasheet gives their saturation currents. They are chosen at each temperature so that, in
    full sun, the curve passes through the single-diode model's open-circuit and maximum power
    points. The two models then differ in weak light, where recombination matters.
    """

    module: Module

    def current(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike, voltage_v: ArrayLike) -> Floats:
        """Return the current at a voltage; 0 beyond the open-circuit voltage.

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
        return self._curve(irradiance_wm2, temp_c)(np.asarray(voltage_v, dtype=float))

    def maximum_power_point(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> OperatingPoint:
        """Return the point at which the module gives most power.

        Parameters
        ----------
        irradiance_wm2 : array-like
            Irradiance that reaches the cells. [W/m²]
        temp_c : array-like
            Cell temperature. [°C]

        Returns
        -------
        OperatingPoint
            Voltage [V] and current [A] at the maximum.
        """
        highest = SingleDiode(self.module).open_circuit_voltage(irradiance_wm2, temp_c)
        return search_maximum(self._curve(irradiance_wm2, temp_c), highest)

    def _curve(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> Callable[[Floats], Floats]:
        from scipy.optimize import newton

        photocurrent, _, series, shunt, _ = self.module.circuit(irradiance_wm2, temp_c)
        diodes = self._diodes(temp_c)
        # Past this voltage either diode alone would take more than the whole photocurrent.
        ceiling = np.minimum(*(scale * np.log1p(photocurrent / dark) for dark, scale in diodes))

        def delivered(junction: Floats) -> Floats:
            first, second = (dark * np.expm1(junction / scale) for dark, scale in diodes)
            return np.asarray(photocurrent - first - second - junction / shunt)

        def slope(junction: Floats) -> Floats:
            first, second = (dark / scale * np.exp(junction / scale) for dark, scale in diodes)
            return np.asarray(1 + series * (first + second + 1 / shunt))

        def current(voltage: Floats) -> Floats:
            # The equation is convex in the junction's voltage, so Newton is safe from above.
            terminal = np.minimum(voltage, ceiling)
            start = np.minimum(terminal + series * photocurrent, ceiling)
            junction = newton(lambda u: u - series * delivered(u) - terminal, start, slope)
            return np.maximum(delivered(junction), 0)

        return current

    def _diodes(self, temp_c: ArrayLike) -> list[tuple[Floats, Floats]]:
        """Return each diode's saturation current and its ideality × cells × kT/q."""
        single = SingleDiode(self.module)
        _, dark, series, _, scale = self.module.circuit(STC_WM2, temp_c)
        thermal = thermal_voltage(self.module.cells, temp_c)
        # The pair must bracket the single diode's ideality, or one current would be negative.
        low, high = np.minimum(thermal, 0.95 * scale), np.maximum(2 * thermal, 1.05 * scale)
        best = single.maximum_power_point(STC_WM2, temp_c)
        junctions = (
            single.open_circuit_voltage(STC_WM2, temp_c),
            best.voltage_v + series * best.current_a,
        )
        (a, b), (c, d) = (
            [np.expm1(u / each) / (dark * np.expm1(u / scale)) for each in (low, high)]
            for u in junctions
        )
        return [((d - b) / (a * d - b * c), low), ((a - c) / (a * d - b * c), high)]


def search_maximum(current: Callable[[Floats], Floats], highest_v: Floats) -> OperatingPoint:
    """Find each curve's maximum power, to a millionth of `highest_v`, on ever finer grids."""
    grid = np.linspace(-1, 1, 9).reshape(-1, *(1,) * highest_v.ndim)
    best = reach = highest_v / 2
    for _ in range(10):
        voltages = best + reach * grid
        choice = (voltages * current(voltages)).argmax(axis=0)
        best, reach = np.take_along_axis(voltages, choice[None], axis=0)[0], reach / 4
    return OperatingPoint(best, current(best))
