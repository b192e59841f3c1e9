"""Offsets, noon and latitude, from days whose timing is known."""

import numpy as np
import pytest

from pvwatch_models.geometry import timing
from pvwatch_models.geometry.sun import Location

MINUTES = np.arange(6 * 60, 18 * 60, 5.0)


def arc(minutes):
    return np.sin(np.pi * (minutes - 360) / 720).clip(0)


def cloudy(minutes, seed):
    knots = np.arange(0, 1440, 15)
    cloud = np.random.default_rng(seed).uniform(0.2, 1, len(knots))
    return arc(minutes) * np.interp(minutes, knots, cloud)


@pytest.mark.parametrize("late_minutes", [-60, -30, -10, 0, 10, 15, 60, 90])
def test_passing_cloud_shows_how_late_the_power_is_stamped(late_minutes):
    misfits = []
    for seed in range(3):
        noise = np.random.default_rng(seed).normal(1, 0.02, len(MINUTES))
        power = 0.8 * cloudy(MINUTES - late_minutes, seed) * noise
        misfits.append(timing.offset_misfit(60 * MINUTES, 1000 * cloudy(MINUTES, seed), power))
    assert timing.best_offset_s(np.mean(misfits, axis=0)) == 60 * late_minutes


def test_a_clear_day_on_a_western_roof_is_no_offset():
    assert timing.offset_misfit(60 * MINUTES, 1000 * arc(MINUTES), arc(MINUTES - 45)) is None


def test_first_and_last_light_lie_around_noon():
    hours = np.arange(0, 24, 1 / 6)
    # On 15 April the equation of time is 0.
    light = Location(40, 13.25).sun(105, hours).clear_ghi_wm2 / 1000
    assert np.mean(timing.first_and_last_light(hours, light, 0.015)) == pytest.approx(
        13.25, abs=0.05
    )
    assert timing.first_and_last_light(hours[hours > 10], light[hours > 10], 0.015) is None


@pytest.mark.parametrize("latitude", [-34, 20, 52])
def test_the_lengths_of_days_show_the_latitude(latitude):
    hours, misfit = np.arange(0, 24, 1 / 12), 0
    for day in (20, 140, 172):
        light = Location(latitude, 12).sun(day, hours).clear_ghi_wm2 / 1000
        first, last = timing.first_and_last_light(hours, light, 0.015)
        misfit = misfit + timing.latitude_misfit(day, last - first)
    assert timing.LATITUDES[np.argmin(misfit)] == pytest.approx(latitude, abs=2)
