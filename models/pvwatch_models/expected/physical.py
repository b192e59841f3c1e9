"""A physical model whose departures from the textbook are learnt.

    power = clip(scale · x · (light(G) + daytime(hour) + Σ effect · condition))

x is the temperature-corrected irradiance. `light` is the low-light curve and `daytime` holds shade
and reflection; both are piecewise linear. The conditions are module and air temperature, wind,
thermal lag and broken cloud. Clipping is rounded in proportion to the change of irradiance, since
an interval under broken cloud is clipped for part of its length even when its mean is not.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.errors import FitError
from pvwatch_models.expected.weather import (
    HEATING_K_PER_WM2,
    Array,
    Values,
    Weather,
    complete_rows,
    corrected_irradiance,
    filled,
    module_temperature,
    quantile,
)

#: Knots of the low-light curve, in the square root of suns, so that they crowd in dim light.
LIGHT_KNOTS = np.linspace(0.1, 1.1, 6)
HOUR_KNOTS = np.arange(25.0)
#: The ridge penalty over the readings' variance: a noisy plant stays nearer the textbook.
RIDGE = 400.0
#: Residuals beyond this many standard deviations weigh less (Huber).
HUBER_SD = 2.0
#: A plant clips when this share of its readings lies within 1% of its highest power, in light
#: that spans this much: a few clear noons reach one power too, but in one light.
CLIPPED_SHARE, CLIPPED_SPAN = 0.008, 0.07
#: How round the corner at the limit is, for each sun of change. Between readings far apart the
#: sun alone moves more than the second figure, which says nothing of cloud, so it counts for less.
ROUNDING, SUNS_OWN_CHANGE_WM2 = 0.6, 50.0
MIN_READINGS = 20


@dataclass(frozen=True)
class Physical:
    """A fitted physical model."""

    light: tuple[float, ...]
    daytime: tuple[float, ...]
    effects: tuple[float, ...]
    #: The inverter's limit, or None if the plant was not seen to reach one.
    limit: float | None
    rounding: float
    #: What stands in for a missing measurement.
    usual_ambient_c: float
    usual_heating_k_per_wm2: float
    usual_wind_ms: float

    def power(self, weather: Weather, scale: Values = 1.0) -> Values:
        """Return the expected power."""
        return self.clip(scale * self.unclipped(weather), weather)[0]

    def unclipped(self, weather: Weather) -> Values:
        """Return the power that an inverter without a limit would give."""
        light, daytime = self._curves
        x, root_suns, conditions = self._inputs(weather)
        gain = np.interp(root_suns, LIGHT_KNOTS, light)
        gain = gain + np.interp(weather.hour, HOUR_KNOTS, daytime)
        for effect, condition in zip(self.effects, conditions, strict=True):
            gain = gain + effect * condition
        power = x * gain
        return power * ((power > 0) & (x > 0))

    def scaled(self, factor: float) -> "Physical":
        """Return the model of a plant that performs `factor` times as well."""
        light, daytime, effects = (
            tuple(factor * value for value in part)
            for part in (self.light, self.daytime, self.effects)
        )
        return replace(self, light=light, daytime=daytime, effects=effects)

    @cached_property
    def _curves(self) -> tuple[Array, Array]:
        return np.array(self.light), np.array(self.daytime)

    def clip(self, power: Values, weather: Weather) -> tuple[Values, Values]:
        """Return a rounded minimum of `power` and the limit that keeps 0 at 0, and its slope."""
        limit = self.limit
        if limit is None:
            return power, 1.0
        corner = limit * self.rounding * (0.04 + abs(weather.irradiance_change_wm2) / 1000)
        excess = power - limit
        radius = (excess**2 + corner**2) ** 0.5
        sag_at_zero = ((limit**2 + corner**2) ** 0.5 - limit) / 2
        rounded = (power + limit - radius) / 2 - sag_at_zero * excess * (excess < 0) / limit
        return rounded * (power > 0), (1 - excess / radius) / 2

    def _inputs(self, weather: Weather) -> tuple[Values, Values, tuple[Values, ...]]:
        irradiance = weather.irradiance_wm2 * (weather.irradiance_wm2 > 0)
        heating = self.usual_heating_k_per_wm2 * irradiance
        ambient = filled(weather.ambient_temp_c, self.usual_ambient_c)
        module = filled(weather.module_temp_c, ambient + heating)
        wind = abs(filled(weather.wind_speed_ms, self.usual_wind_ms))
        suns, change = irradiance / 1000, weather.irradiance_change_wm2 / 1000
        # Each factor sets how large an effect the one ridge penalty lets that condition have.
        conditions = (
            0.03 * (module - 40),
            0.01 * (ambient - self.usual_ambient_c),
            0.3 * suns * wind**0.5,
            0.25 * change / (suns + 0.05),
            0.5 * abs(change) / (suns + 0.05),
            0.5 * abs(change),
        )
        return corrected_irradiance(irradiance, module), suns**0.5, conditions


def fit_physical(
    weather: Weather,
    power: ArrayLike,
    *,
    scale: ArrayLike = 1.0,
    weight: ArrayLike = 1.0,
    limit: float | None = None,
) -> Physical:
    """Fit the model to fault-free readings, by robust, penalised Gauss–Newton.

    Parameters
    ----------
    weather : Weather
        The readings' weather. Those with no light or no power are left out.
    power : array_like
        Their power, best as a share of capacity.
    scale : array_like, default 1
        The plant's known relative performance at each reading, such as 1 − soiling loss.
    weight : array_like, default 1
        What each reading counts for.
    limit : float, optional
        A clipping level known from before, in the unit of `power`. It holds unless the readings
        show another.

    Returns
    -------
    object
        A model whose `power(weather, scale=1.0)` gives the expected power, in the unit of `power`.

    Raises
    ------
    FitError
        If there are under 20 readings with light, or no power.
    """
    weather, observed, scales, weights = complete_rows(weather, power, scale, weight)
    if len(observed) < MIN_READINGS or not quantile(observed, 0.9) > 0:
        raise FitError(f"the physical model needs {MIN_READINGS} readings with light and power")
    model = _textbook(weather, observed, limit)
    x, root_suns, conditions = model._inputs(weather)
    x = np.maximum(x, 1e-6)
    lit = x * scales
    curves = _hats(root_suns, LIGHT_KNOTS, lit), _hats(weather.hour, HOUR_KNOTS, lit)
    design = np.vstack([lit, *curves, *(lit * each for each in conditions)])
    # The night's knots meet no reading, and stay at 0.
    met = design.any(axis=1)
    design = design[met]
    weights = weights / (x + 0.1)
    weights /= weights.mean()
    level = observed.sum() / lit.sum()
    penalised = np.diag(np.arange(len(design)) > 0) * scales.mean() ** 2
    usual_size = np.sqrt(x + 0.05) * level * scales

    coefficients = np.zeros(len(design))
    coefficients[0] = level
    for _ in range(3):
        unclipped = coefficients @ design
        fitted, slope = model.clip(unclipped, weather)
        size = np.abs(observed - fitted) / usual_size
        sd = max(1.48 * quantile(size, 0.5), 0.002)
        root = np.sqrt(weights * HUBER_SD * sd / np.maximum(size, HUBER_SD * sd))
        weighted = design * (root * slope)
        coefficients = np.linalg.solve(
            weighted @ weighted.T + RIDGE * sd**2 * penalised,
            weighted @ (root * (observed - fitted + slope * unclipped)),
        )
    whole = np.zeros(met.size)
    whole[met] = coefficients
    first, last = 1 + len(LIGHT_KNOTS), -len(conditions)
    light, daytime, effects = whole[1:first], whole[first:last], whole[last:]
    return replace(
        model,
        light=tuple((coefficients[0] + light).tolist()),
        daytime=tuple(daytime.tolist()),
        effects=tuple(effects.tolist()),
    )


def _textbook(weather: Weather, power: Array, limit: float | None) -> Physical:
    """Return a model with its limit and stand-ins set, and nothing else learnt."""
    top = quantile(power, 0.998)
    at_top = power > 0.99 * top
    if limit is not None and top > 1.01 * limit:
        limit = None
    if at_top.sum() >= 5 and at_top.mean() > CLIPPED_SHARE:
        suns = corrected_irradiance(weather.irradiance_wm2, module_temperature(weather))[at_top]
        if quantile(suns, 0.9) - quantile(suns, 0.1) > CLIPPED_SPAN * suns.mean():
            limit = top
    irradiance = weather.irradiance_wm2
    rise = (weather.module_temp_c - weather.ambient_temp_c) / irradiance
    heating = _usual(rise[irradiance > 300], HEATING_K_PER_WM2)
    ambient = filled(weather.ambient_temp_c, weather.module_temp_c - heating * irradiance)
    wind = _usual(weather.wind_speed_ms, 0.0)
    change = quantile(np.abs(weather.irradiance_change_wm2), 0.5)
    rounding = ROUNDING * SUNS_OWN_CHANGE_WM2 / max(change, SUNS_OWN_CHANGE_WM2)
    return Physical((), (), (), limit, rounding, _usual(ambient, 25.0), heating, wind)


def _usual(values: Array, default: float) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else default


def _hats(values: Array, knots: Array, height: Array) -> Array:
    """Return the basis of the piecewise linear functions on evenly spaced knots, a row for each."""
    place = np.interp(values, knots, np.arange(len(knots)))
    below, columns = np.minimum(place.astype(np.intp), len(knots) - 2), np.arange(len(values))
    hats, upper = np.zeros((len(knots), len(values))), (place - below) * height
    hats[below, columns], hats[below + 1, columns] = height - upper, upper
    return hats
