"""The sun's direction, beside pvlib's solar position algorithm."""

import numpy as np
import pandas as pd
import pytest
from pvlib import clearsky, irradiance, solarposition

from pvwatch_models.geometry.shade import cell_at, cells
from pvwatch_models.geometry.sun import Location, almanac, day_length_h

PLACES = [(40.4, -3.7), (-23.6, -70.4), (1.3, 103.8), (64.1, -21.9)]
DATES = ["2023-01-15", "2023-03-21", "2023-06-21", "2023-11-03", "2024-12-31"]
HOURS = np.arange(0.05, 24, 0.1)


def by_pvlib(latitude, longitude, date):
    """Return the sun through a local day, and the place as a clock in that zone sees it."""
    zone_h = round(longitude / 15)
    times = pd.Timestamp(date, tz="UTC") + pd.to_timedelta(HOURS - zone_h, "h")
    position = solarposition.get_solarposition(times, latitude, longitude)
    return position, Location(latitude, 12 + zone_h - longitude / 15)


@pytest.mark.parametrize("date", DATES)
@pytest.mark.parametrize("place", PLACES)
def test_the_sun_stands_within_a_degree_of_pvlibs(place, date):
    position, location = by_pvlib(*place, date)
    sun = location.sun(pd.Timestamp(date).day_of_year, HOURS)
    elevation, azimuth = np.radians(position[["elevation", "azimuth"]].to_numpy().T)
    ours, turned = np.radians(sun.elevation_deg), np.radians(sun.azimuth_deg) - azimuth
    cosine = np.sin(ours) * np.sin(elevation) + np.cos(ours) * np.cos(elevation) * np.cos(turned)
    assert cosine.min() > np.cos(np.radians(1))


@pytest.mark.parametrize("date", ["2023-01-15", "2023-06-21"])
@pytest.mark.parametrize("place", PLACES[:3])
def test_noon_and_the_days_length_are_pvlibs(place, date):
    position, location = by_pvlib(*place, date)
    day, elevation = pd.Timestamp(date).day_of_year, position["elevation"]
    assert location.noon_elevation_deg(day) == pytest.approx(elevation.max(), abs=0.5)
    assert day_length_h(place[0], day, 2) == pytest.approx(0.1 * (elevation > 2).sum(), abs=0.15)


def test_the_clear_sky_is_haurwitzs():
    sun = Location(40, 12).sun(172, HOURS)
    theirs = clearsky.haurwitz(pd.Series(90 - sun.elevation_deg))["ghi"].to_numpy()
    assert sun.clear_ghi_wm2 == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize("latitude", [-34, 0, 23, 52])
def test_one_moment_falls_in_the_same_cell_as_in_an_array(latitude):
    location = Location(latitude, 12.4)
    for day in (1, 80, 172, 366):
        one_by_one = [cell_at(location, day, hour) for hour in HOURS.tolist()]
        assert one_by_one == cells(location.sun(day, HOURS)).tolist()


def test_the_almanac_is_pvlibs():
    days, ours = np.arange(368.0), almanac()
    assert ours.declination_rad == pytest.approx(solarposition.declination_spencer71(days))
    minutes = solarposition.equation_of_time_spencer71(days)
    assert 60 * ours.equation_of_time_h == pytest.approx(minutes)
    assert ours.extraterrestrial_wm2 == pytest.approx(irradiance.get_extra_radiation(days))
