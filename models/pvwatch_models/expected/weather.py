"""The inputs of the expected-power models, for one reading or for many."""

from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
#: A float, or an array of them. The models use plain arithmetic, so one formula serves both.
Values = Any

#: Crystalline silicon loses this share of its power for each kelvin above 25 °C.
TEMPERATURE_COEFFICIENT = 0.004
#: How far an open-rack module runs above the air.
HEATING_K_PER_WM2 = 0.03
WS_PER_KWH = 3.6e6


@dataclass(slots=True)
class Weather:
    """Floats for one reading, or arrays or Series of one length. NaN is a missing value.

    Parameters
    ----------
    hour
        Time of day, 0 to 24, on a clock without summer time. [h]
    irradiance_wm2
        Light in the plane of the modules. [W/m²]
    irradiance_change_wm2
        Its change since the reading before, which stands for thermal lag and broken cloud. [W/m²]
    ambient_temp_c, module_temp_c, inverter_temp_c
        Temperatures. [°C]
    wind_speed_ms
        Wind speed. [m/s]
    operating_h
        Time since any fixed moment, such as commissioning. [h]
    """

    hour: Values
    irradiance_wm2: Values
    irradiance_change_wm2: Values = 0.0
    ambient_temp_c: Values = nan
    module_temp_c: Values = nan
    inverter_temp_c: Values = nan
    wind_speed_ms: Values = nan
    operating_h: Values = nan

    def __getitem__(self, rows: Any) -> "Weather":
        """Return the chosen rows, with every field an array."""
        columns = [np.asarray(getattr(self, name), dtype=float) for name in self.__slots__]
        if len({column.shape for column in columns}) > 1:
            columns = list(np.broadcast_arrays(*columns))
        return Weather(*(column[rows] for column in columns))


def filled(value: Values, default: Values) -> Values:
    """Return `value`, with `default` wherever it is missing."""
    if isinstance(value, float):
        return value if value == value else default
    return np.where(np.isnan(value), default, value)


def complete_rows(weather: Weather, power: ArrayLike, *more: ArrayLike) -> tuple[Any, ...]:
    """Return the arguments as arrays, cut to the rows that have light, an hour and power."""
    weather = weather[:]
    columns = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in (power, *more)))
    rows = (weather.irradiance_wm2 > 0) & np.isfinite(weather.hour + sum(columns))
    return (weather[rows], *(column[rows] for column in columns))


def corrected_irradiance(irradiance_wm2: Values, module_temp_c: Values) -> Values:
    """Return the irradiance in suns, less what the module's temperature costs."""
    return irradiance_wm2 / 1000 * (1 - TEMPERATURE_COEFFICIENT * (module_temp_c - 25))


def module_temperature(weather: Weather, usual_ambient_c: float = 25.0) -> Values:
    """Return the module's temperature: measured, or else estimated from the air's."""
    ambient_c = filled(weather.ambient_temp_c, usual_ambient_c)
    return filled(weather.module_temp_c, ambient_c + HEATING_K_PER_WM2 * weather.irradiance_wm2)


def quantile(values: Array, share: float) -> float:
    """Return numpy's `quantile` in a tenth of its time, on up to some thousand values."""
    place, ordered = share * (len(values) - 1), np.sort(values)
    low, high = ordered.item(int(place)), ordered.item(-int(-place // 1))
    return float(low + (place % 1) * (high - low))
