"""Our projection onto many planes at once, beside pvlib's onto one."""

import subprocess
import sys

import numpy as np
import pytest
from pvlib import iam, irradiance, tracking

from pvwatch_models.geometry import planes
from pvwatch_models.geometry.planes import ORIENTATIONS, Orientation, plane_irradiance
from pvwatch_models.geometry.sun import Location

HOURS = np.arange(4.1, 20, 0.25)
SKIES = pytest.mark.parametrize(
    ("latitude", "day", "clearness"),
    [(40, 172, 1.0), (40, 355, 0.9), (-30, 80, 0.6), (52, 280, 0.25)],
)


def sky(latitude, day, clearness):
    """Return the sun and the level light, while the sun is over 6°: below, the beam is capped."""
    location = Location(latitude, 12)
    sun = location.sun(day, HOURS[location.sun(day, HOURS).elevation_deg > 6])
    return sun, clearness * sun.clear_ghi_wm2


def by_pvlib(tilt, azimuth, sun, ghi, day):
    """Return Hay and Davies on Erbs, with the reflection of the beam and the sun's halo."""
    zenith, above_air = 90 - sun.elevation_deg, sun.extraterrestrial_wm2
    split = irradiance.erbs(ghi, zenith, day)
    dni, dhi, angles = split["dni"], split["dhi"], (zenith, sun.azimuth_deg)
    diffuse = irradiance.haydavies(tilt, azimuth, dhi, dni, above_air, *angles)
    isotropic = irradiance.isotropic(tilt, dhi * (1 - dni / above_air))
    beam = irradiance.beam_component(tilt, azimuth, *angles, dni)
    entering = iam.ashrae(irradiance.aoi(tilt, azimuth, *angles), planes.REFLECTION)
    ground = irradiance.get_ground_diffuse(tilt, ghi, planes.ALBEDO)
    return (beam + diffuse - isotropic) * entering + isotropic + ground


@SKIES
def test_every_fixed_plane_gets_pvlibs_light(latitude, day, clearness):
    sun, ghi = sky(latitude, day, clearness)
    for each, ours in zip(ORIENTATIONS, plane_irradiance(ORIENTATIONS, ghi, sun), strict=True):
        if each.mount == "fixed":
            theirs = by_pvlib(each.tilt_deg, each.azimuth_deg, sun, ghi, day)
            assert ours == pytest.approx(theirs, abs=1), each


@SKIES
def test_an_east_west_roof_gets_the_mean_of_its_sides(latitude, day, clearness):
    sun, ghi = sky(latitude, day, clearness)
    east, west = (by_pvlib(25, azimuth, sun, ghi, day) for azimuth in (90, 270))
    (ours,) = plane_irradiance((Orientation("east-west", 25, 90),), ghi, sun)
    assert ours == pytest.approx((east + west) / 2, abs=1)


@SKIES
def test_a_tracker_turns_and_backtracks_as_pvlibs(latitude, day, clearness):
    sun, ghi = sky(latitude, day, clearness)
    turned = tracking.singleaxis(
        90 - sun.elevation_deg,
        sun.azimuth_deg,
        max_angle=planes.MAX_ROTATION_DEG,
        gcr=planes.GROUND_COVERAGE,
    )
    theirs = by_pvlib(turned["surface_tilt"], turned["surface_azimuth"], sun, ghi, day)
    (ours,) = plane_irradiance((Orientation("single-axis"),), ghi, sun)
    assert ours == pytest.approx(theirs, abs=1)


def test_light_at_and_under_the_horizon_is_not_blown_up():
    location, hours = Location(40, 12), np.arange(0, 24, 0.02)
    sun = location.sun(80, hours[location.sun(80, hours).elevation_deg < 6])
    found = plane_irradiance(ORIENTATIONS, np.full(len(sun.up), 30.0), sun)
    assert found.min() > 0
    assert found.max() < 100


def test_the_light_on_a_plane_needs_neither_pvlib_nor_pandas():
    code = (
        "import sys, numpy\n"
        "from pvwatch_models.geometry import planes, sun\n"
        "noon = sun.Location(40, 12).sun(172, numpy.array([12.0]))\n"
        "planes.plane_irradiance(planes.ORIENTATIONS, noon.clear_ghi_wm2, noon)\n"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "pvwatch_models.geometry.planes" in loaded
    assert not loaded & {"pvlib", "pandas"}
