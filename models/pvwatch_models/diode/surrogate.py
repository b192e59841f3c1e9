"""A closed-form regression that stands in for the single-diode model, after Prajapat et al.

The paper does not give its basis. Ours follows the physics. With irradiance G, temperature T in
kelvin and voltage V:

    z = (k0 + k1 V + (k2 + k3 V + k4 G) G) / T + k5 + k6 T + k7 G
    s = log(1 + exp(z))
    I = (b0 + b1 T + b2 V + b3 G) G + b4 V + T (d1 s + d2 s² + … + d6 s⁶)

The polynomial in s takes the place of Lambert's W(exp(z)) in the exact solution. Both z and I are
linear in their coefficients, so two least-squares fits find them all.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander2d
from numpy.typing import ArrayLike, NDArray

from pvwatch_models.diode.circuits import OperatingPoint, SingleDiode, search_maximum
from pvwatch_models.diode.modules import ZERO_C_K, Floats, Module
from pvwatch_models.errors import InputError

IRRADIANCE_RANGE_WM2 = (100.0, 1200.0)
TEMP_RANGE_C = (-10.0, 75.0)

_DIODE_TERMS = 6
#: Points worked on at a time: few enough to stay in the processor's cache.
_BLOCK = 16_000

#: Real, or complex while differentiating.
Numbers = NDArray[Any]


class Slopes(NamedTuple):
    """Partial derivatives of a current [A] or a power [W].

    Attributes
    ----------
    per_wm2, per_k, per_v : numpy.ndarray
        By irradiance, by temperature and by voltage.
    """

    per_wm2: Floats
    per_k: Floats
    per_v: Floats


class _Knee(NamedTuple):
    k: tuple[float, ...]
    #: The largest z fitted. It lies past every open circuit, so the current there is 0.
    limit: float

    def softplus(self, irradiance: Numbers, kelvin: Numbers, voltage: Numbers) -> Numbers:
        k0, k1, k2, k3, k4, k5, k6, k7 = self.k
        z = (k0 + k1 * voltage + (k2 + k3 * voltage + k4 * irradiance) * irradiance) / kelvin
        z += k5 + k6 * kelvin + k7 * irradiance
        z[z.real > self.limit] = self.limit
        return np.asarray(np.log(1 + np.exp(z)))


class _Curves(NamedTuple):
    knee: _Knee
    b: tuple[float, ...]
    d: tuple[float, ...]

    def current(self, irradiance: Numbers, celsius: Numbers, voltage: Numbers) -> Numbers:
        b0, b1, b2, b3, b4 = self.b
        result = np.empty(irradiance.shape, dtype=irradiance.dtype)
        flat = [each.reshape(-1) for each in (irradiance, celsius, voltage, result)]
        for start in range(0, irradiance.size, _BLOCK):
            g, t, v, out = (each[start : start + _BLOCK] for each in flat)
            kelvin = t + ZERO_C_K
            s = self.knee.softplus(g, kelvin, v)
            total = self.d[-1] * s
            for coefficient in self.d[-2::-1]:
                total += coefficient
                total *= s
            total *= kelvin
            total += (b0 + b1 * kelvin + b2 * v + b3 * g) * g + b4 * v
            np.maximum(total, 0, out=out)
        return result[()]


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A closed form of a module's curves, made by `fit_surrogate`.

    It holds for 100 to 1,200 W/m² and −10 to 75 °C. Outside that, its methods raise InputError.
    """

    _curves: _Curves
    #: The voltage of these curves' own maxima, regressed on the conditions.
    _vmp: Floats
    _highest_v: float

    @staticmethod
    def covers(irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> NDArray[np.bool_]:
        """Return which conditions lie in the fitted range.

        Parameters
        ----------
        irradiance_wm2 : array-like
            Irradiance that reaches the cells. [W/m²]
        temp_c : array-like
            Cell temperature. [°C]

        Returns
        -------
        numpy.ndarray
            True where the other methods may be called.
        """
        irradiance, celsius = (
            np.asarray(irradiance_wm2, dtype=float),
            np.asarray(temp_c, dtype=float),
        )
        (dim, bright), (cold, hot) = IRRADIANCE_RANGE_WM2, TEMP_RANGE_C
        return (dim <= irradiance) & (irradiance <= bright) & (cold <= celsius) & (celsius <= hot)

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
        return self._curves.current(*self._checked(irradiance_wm2, temp_c, voltage_v))

    def power(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike, voltage_v: ArrayLike) -> Floats:
        """Return the power at a voltage.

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
            Power. [W]
        """
        volts: Floats = np.asarray(voltage_v, dtype=float)
        return volts * self.current(irradiance_wm2, temp_c, volts)

    def current_slopes(
        self, irradiance_wm2: ArrayLike, temp_c: ArrayLike, voltage_v: ArrayLike
    ) -> Slopes:
        """Return the current's derivatives, exact to rounding: a complex step loses no digits.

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
        Slopes
            In A per W/m², per K and per V.
        """
        inputs, tiny = self._checked(irradiance_wm2, temp_c, voltage_v), 1e-30
        nudged = (
            [np.asarray(x + 1j * tiny * along) for x, along in zip(inputs, axis, strict=True)]
            for axis in np.eye(3)
        )
        return Slopes(*(self._curves.current(*point).imag / tiny for point in nudged))

    def power_slopes(
        self, irradiance_wm2: ArrayLike, temp_c: ArrayLike, voltage_v: ArrayLike
    ) -> Slopes:
        """Return the power's derivatives.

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
        Slopes
            In W per W/m², per K and per V.
        """
        per_wm2, per_k, per_v = self.current_slopes(irradiance_wm2, temp_c, voltage_v)
        volts = np.asarray(voltage_v, dtype=float)
        current = self.current(irradiance_wm2, temp_c, volts)
        return Slopes(volts * per_wm2, volts * per_k, current + volts * per_v)

    def maximum_power_point(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> OperatingPoint:
        """Return the point at which the module gives most power, with no search.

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
        irradiance, celsius, _ = self._checked(irradiance_wm2, temp_c, 0.0)
        voltage = (_vmp_terms(irradiance.ravel(), celsius.ravel()) @ self._vmp).reshape(
            irradiance.shape
        )[()]
        return OperatingPoint(voltage, self._curves.current(irradiance, celsius, voltage))

    def _checked(self, *given: ArrayLike) -> list[Floats]:
        inputs = [np.asarray(each, dtype=float) for each in given]
        ranges = (IRRADIANCE_RANGE_WM2, "W/m²"), (TEMP_RANGE_C, "°C"), ((0, self._highest_v), "V")
        for values, ((lowest, highest), unit) in zip(inputs, ranges, strict=True):
            for extreme in (values.min(), values.max()) if values.size else ():
                if not lowest <= extreme <= highest:
                    raise InputError(
                        f"{extreme:g} {unit} is outside the range that the surrogate was fitted"
                        f" to, {lowest:g} to {highest:.4g} {unit}."
                    )
        return list(np.broadcast_arrays(*inputs))


def fit_surrogate(module: Module) -> Surrogate:
    """Regress a module's single-diode curves on irradiance, temperature and voltage.

    Parameters
    ----------
    module : VillalvaModule or CecModule
        The module's electrical description.

    Returns
    -------
    Surrogate
        The fitted closed form.
    """
    from pvlib.pvsystem import i_from_v

    # Chebyshev's nodes crowd the edges, where a polynomial would otherwise stray.
    nodes = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
    irradiance = np.exp(np.interp(nodes, (0, 1), np.log(IRRADIANCE_RANGE_WM2))).repeat(len(nodes))
    celsius = np.tile(np.interp(nodes, (0, 1), TEMP_RANGE_C), len(nodes))
    kelvin, circuit = celsius + ZERO_C_K, module.circuit(irradiance, celsius)
    voc = SingleDiode(module).open_circuit_voltage(irradiance, celsius)
    voltage = 1.01 * voc * np.linspace(0, 1, 60)[:, None] ** 0.4

    photocurrent, saturation, series, shunt, diode_v = circuit
    # With no series resistance z is minus infinity. Any far place does as well: W is then exp.
    series = np.maximum(series, 1e-3 * diode_v.min() / photocurrent.max())
    width = diode_v * (1 + series / shunt)
    z = np.log(saturation * series / width) + (voltage + series * photocurrent) / width
    over_kelvin = [
        x / kelvin for x in (1, voltage, irradiance, voltage * irradiance, irradiance**2)
    ]
    knee = _Knee(_regress(z, [*over_kelvin, 1.0, kelvin, irradiance]), limit=float(z.max()))

    s = knee.softplus(irradiance, kelvin, voltage)
    linear = [irradiance, kelvin * irradiance, voltage * irradiance, irradiance**2, voltage]
    diode = [kelvin * s ** (power + 1) for power in range(_DIODE_TERMS)]
    fitted = _regress(i_from_v(voltage, *circuit), linear + diode)
    curves = _Curves(knee, fitted[: len(linear)], fitted[len(linear) :])

    best = search_maximum(
        lambda v: curves.current(*np.broadcast_arrays(irradiance, celsius, v)), voc
    )
    vmp = _regress(best.voltage_v, list(_vmp_terms(irradiance, celsius).T))
    return Surrogate(curves, np.array(vmp), _highest_v=1.5 * float(voc.max()))


def _vmp_terms(irradiance: Floats, celsius: Floats) -> Floats:
    return np.asarray(polyvander2d(np.log(irradiance / 350), celsius / 50, (4, 2)), dtype=float)


def _regress(response: Floats, terms: list[Any]) -> tuple[float, ...]:
    design = np.column_stack([np.broadcast_to(term, response.shape).ravel() for term in terms])
    scale = np.linalg.norm(design, axis=0)
    return tuple((np.linalg.lstsq(design / scale, response.ravel())[0] / scale).tolist())
