"""Horizontal irradiance, turned into that on many orientations at once.

The split into beam and diffuse is that of Erbs et al. (1982), and the sky that of Hay and Davies.
They are written out because pvlib projects onto one plane a call, and takes 100 MB to import. A
test holds the two together.
"""

from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from pvwatch_models.expected.weather import Array
from pvwatch_models.geometry.sun import Sun

ALBEDO = 0.2
#: The reflection loss of plain glass, in ASHRAE's model.
REFLECTION = 0.05
#: Usual for single-axis trackers that backtrack.
GROUND_COVERAGE, MAX_ROTATION_DEG = 0.35, 55.0
#: Under this sine of elevation, 5°, dividing by it would blow up the beam.
LOW_SUN = 0.087


class Orientation(NamedTuple):
    mount: Literal["fixed", "east-west", "single-axis"]
    tilt_deg: float = 0.0
    azimuth_deg: float = 180.0


LEVEL = Orientation("fixed")
ORIENTATIONS = (
    LEVEL,
    *(
        Orientation("fixed", float(tilt), float(azimuth))
        for tilt in (10, 20, 30, 40, 50, 65)
        for azimuth in range(0, 360, 15)
    ),
    *(Orientation("east-west", tilt, 90.0) for tilt in (12.0, 25.0, 40.0)),
    Orientation("single-axis"),
)


def plane_irradiance(orientations: tuple[Orientation, ...], ghi_wm2: Array, sun: Sun) -> Array:
    """Return the irradiance that enters the modules, in W/m², with a row for each orientation."""
    up = np.maximum(sun.up, LOW_SUN)
    clearness = ghi_wm2 / (sun.extraterrestrial_wm2 * up)
    beam = ghi_wm2 * (1 - np.interp(clearness, *_diffuse_fraction())) * (sun.up > LOW_SUN / 2)
    normal = np.minimum(beam / up, 0.8 * sun.extraterrestrial_wm2)
    diffuse = ghi_wm2 - normal * up
    circumsolar = diffuse * normal / sun.extraterrestrial_wm2

    normals = _normals(orientations)
    direct = _entering(normals @ np.array([sun.east, sun.north, sun.up]))
    level = normals[:, 2:] + 0 * up
    for row, orientation in _unfixed(orientations):
        if orientation.mount == "east-west":
            west = _entering(normals[row, 2] * sun.up - normals[row, 0] * sun.east)
            direct[row] = (direct[row] + west) / 2
        else:
            rotation = _rotation(sun.east, up)
            level[row] = np.cos(rotation)
            direct[row] = _entering(np.sin(rotation) * sun.east + level[row] * sun.up)
    sky = (diffuse - circumsolar) * (1 + level) / 2 + ALBEDO * ghi_wm2 * (1 - level) / 2
    return np.asarray((normal + circumsolar / up) * direct + sky)


def _entering(cosine: Array) -> Array:
    return np.maximum(cosine * (1 + REFLECTION) - REFLECTION, 0)


def _rotation(east: Array, up: Array) -> Array:
    """Return a north-south tracker's angle towards the east, in radians."""
    ideal, most = np.arctan2(east, up), np.radians(MAX_ROTATION_DEG)
    back = np.arccos(np.minimum(np.cos(ideal) / GROUND_COVERAGE, 1))
    return np.asarray(np.clip(ideal - np.sign(ideal) * back, -most, most))


@cache
def _diffuse_fraction() -> tuple[Array, Array]:
    clearness = np.linspace(0.01, 1, 100)
    broken_cloud = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    skies = [clearness <= 0.22, clearness <= 0.8]
    return clearness, np.select(skies, [1 - 0.09 * clearness, broken_cloud], 0.165)


@lru_cache(maxsize=1024)
def _normals(orientations: tuple[Orientation, ...]) -> Array:
    tilt, azimuth = np.radians([each[1:] for each in orientations]).T
    sine = np.sin(tilt)
    return np.column_stack([sine * np.sin(azimuth), sine * np.cos(azimuth), np.cos(tilt)])


@lru_cache(maxsize=1024)
def _unfixed(orientations: tuple[Orientation, ...]) -> list[tuple[int, Orientation]]:
    return [(row, each) for row, each in enumerate(orientations) if each.mount != "fixed"]
