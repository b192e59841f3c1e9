"""The sun's direction, from the Fourier series of Spencer (1971).

pvlib has the same series, and a test holds ours to them. Importing it for three tables would cost
every process 100 MB, and stop a worker's loop for over a second at its first reading.
"""

from dataclasses import dataclass
from functools import cache
from math import cos, radians, sin
from typing import NamedTuple

import numpy as np

from pvwatch_models.expected.weather import Array, Values

SOLAR_CONSTANT_WM2 = 1366.1


class Almanac(NamedTuple):
    """A value for each day of the year, 1 January at index 1."""

    declination_rad: Array
    equation_of_time_h: Array
    extraterrestrial_wm2: Array


@cache
def almanac() -> Almanac:
    declination = _series(
        0.006918, (-0.399912, 0.070257), (-0.006758, 0.000907), (-0.002697, 0.00148)
    )
    equation_rad = _series(0.0000075, (0.001868, -0.032077), (-0.014615, -0.040849))
    nearness = _series(1.00011, (0.034221, 0.00128), (0.000719, 0.000077))
    minutes_a_radian = 720 / np.pi
    return Almanac(declination, minutes_a_radian * equation_rad / 60, SOLAR_CONSTANT_WM2 * nearness)


def _series(mean: float, *harmonics: tuple[float, float]) -> Array:
    """Return a value for each day, from the weights of each harmonic's cosine and sine."""
    angle = 2 * np.pi / 365 * np.arange(-1.0, 367.0)
    total = np.full_like(angle, mean)
    for order, (even, odd) in enumerate(harmonics, start=1):
        total = total + even * np.cos(order * angle) + odd * np.sin(order * angle)
    return total


class Sun(NamedTuple):
    """The unit vector towards the sun, and its irradiance above the air."""

    east: Array
    north: Array
    up: Array
    extraterrestrial_wm2: Values

    @property
    def elevation_deg(self) -> Array:
        return np.degrees(np.arcsin(self.up))

    @property
    def azimuth_deg(self) -> Array:
        return np.degrees(np.arctan2(self.east, self.north)) % 360

    @property
    def clear_ghi_wm2(self) -> Array:
        """Horizontal irradiance under a clear sky, after Haurwitz (1945)."""
        up = np.maximum(self.up, 1e-3)
        return np.asarray(1098 * up * np.exp(-0.059 / up))


@dataclass(frozen=True)
class Location:
    """A place as a logger sees it."""

    latitude: float
    #: Mean solar noon on the logger's clock. It holds the longitude and any lasting clock error.
    noon_h: float

    def sun(self, day_of_year: Values, hour: Array) -> Sun:
        """Return the sun at these hours of the logger's clock."""
        declination, equation_h, above_air = (column[day_of_year] for column in almanac())
        angle = np.radians(15 * (hour - self.noon_h + equation_h))
        toward_meridian, polar = np.cos(declination) * np.cos(angle), np.sin(declination)
        north = radians(self.latitude)
        return Sun(
            -np.cos(declination) * np.sin(angle),
            polar * cos(north) - toward_meridian * sin(north),
            np.minimum(polar * sin(north) + toward_meridian * cos(north), 1.0),
            above_air,
        )

    def direction(self, day_of_year: int, hour: float) -> tuple[float, float, float]:
        """Return the east, north and up of `sun` for one moment."""
        tables = almanac()
        declination, north = tables.declination_rad.item(day_of_year), radians(self.latitude)
        angle = radians(15 * (hour - self.noon_h + tables.equation_of_time_h.item(day_of_year)))
        toward_meridian, polar = cos(declination) * cos(angle), sin(declination)
        return (
            -cos(declination) * sin(angle),
            polar * cos(north) - toward_meridian * sin(north),
            polar * sin(north) + toward_meridian * cos(north),
        )

    def noon_elevation_deg(self, day_of_year: int) -> float:
        return 90 - abs(self.latitude - float(np.degrees(almanac().declination_rad[day_of_year])))


def day_length_h(latitude: Values, day_of_year: int, elevation_deg: float) -> Values:
    """Return how long the sun stands above an elevation."""
    north, declination = np.radians(latitude), almanac().declination_rad[day_of_year]
    height = sin(radians(elevation_deg)) - np.sin(north) * sin(declination)
    return np.degrees(np.arccos(np.clip(height / np.cos(north) / cos(declination), -1, 1))) / 7.5
