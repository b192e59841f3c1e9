import numpy as np
import pytest
from pytest import approx

from pvwatch_models.errors import InputError
from pvwatch_models.soiling import SoilingTracker

NOISE = 0.007


def follow(performance, rain=None, exposure=None, seed=0):
    """Return the dirt at each day's end, and the steps as (day, factor)."""
    tracker, random, dirt, steps = SoilingTracker(), np.random.default_rng(seed), [], []
    for day, value in enumerate(performance):
        tracker.advance(1.0 if exposure is None else exposure[day], NOISE)
        if rain and day in rain:
            tracker.rain(rain[day])
        if step := tracker.observe(value * random.normal(1, NOISE), NOISE):
            steps.append((day, step.factor))
        dirt.append(tracker.dirt)
    return dirt, steps


@pytest.mark.parametrize("rate", [0.001, 0.003])
def test_it_learns_the_rate(rate):
    dirt, steps = follow(1 - rate * np.arange(80))
    assert dirt[-1].rate_per_day == approx(rate, rel=0.3)
    assert dirt[-1].loss == approx(79 * rate, abs=0.015)
    assert not steps


def test_it_notices_a_cleaning_that_nobody_logged():
    dirt, steps = follow(1 - 0.002 * (np.arange(55) % 50))
    assert (dirt[49].loss, dirt[52].loss) == approx((0.098, 0.004), abs=0.015)
    assert not steps


@pytest.mark.parametrize("scale_mm", [2, 25])
def test_it_learns_how_much_a_light_rain_cleans(scale_mm):
    rain, loss, losses = dict.fromkeys(range(30, 160, 25), 5.0), 0.0, []
    for day in range(160):
        loss = (loss + 0.002) * np.exp(-rain.get(day, 0) / scale_mm)
        losses.append(loss)
    assert 0.5 < follow(1 - np.array(losses), rain)[0][-1].rain_scale_mm / scale_mm < 2


def test_a_dust_storm_is_dirt_where_a_sensor_saw_it():
    exposure = np.ones(60)
    exposure[45:48] = 8
    dirt, steps = follow(1 - 0.002 * np.cumsum(exposure), exposure=exposure)
    assert dirt[-1].loss == approx(0.162, abs=0.02)
    assert not steps


def test_seasons_and_ageing_do_not_pile_up_as_dirt_over_three_years():
    years = np.arange(1095) / 365
    dirt, steps = follow(1 + 0.02 * np.sin(2 * np.pi * years) - 0.007 * years)
    assert np.mean([each.loss for each in dirt[-365:]]) < 0.005
    assert not steps


def test_a_step_on_a_dirty_plant_is_told_apart_from_its_dirt():
    days = np.arange(60)
    dirt, steps = follow((1 - 0.002 * days) * np.where(days >= 40, 0.9, 1))
    assert steps == [(41, approx(0.9, abs=0.02))]
    assert dirt[-1].loss == approx(0.118, abs=0.02)


def test_a_day_without_output_is_refused_by_name():
    with pytest.raises(InputError, match="performance"):
        SoilingTracker().observe(0.0, 0.01)
