from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks.accuracy import network_r_squared
from pvwatch_models.errors import FitError
from pvwatch_models.expected import Weather, fit_network, fit_physical, network
from pvwatch_models.expected.baseline import baseline_errors_pct


@pytest.fixture(scope="module")
def shaded():
    """Three weeks of a plant that clips at 0.7, loses 0.5% a kelvin, and is shaded around 8:00."""
    random = np.random.default_rng(0)
    hour = np.tile(np.arange(6.1, 18, 1 / 6), 21)
    sun = 1050 * np.sin(np.pi * (hour - 6) / 12) * np.repeat(random.uniform(0.4, 1, 21), 72)
    module = np.repeat(random.uniform(5, 30, 21), 72) + 0.025 * sun
    shade = 1 - 0.3 * np.maximum(0, 1 - np.abs(hour - 8))
    power = np.minimum(0.9 * sun / 1000 * (1 - 0.005 * (module - 25)) * shade, 0.7)
    return Weather(hour, sun, module_temp_c=module), power


def test_the_physical_model_learns_clipping_shade_and_temperature(shaded):
    weather, power = shaded
    model = fit_physical(weather, power)
    assert model.limit == approx(0.7)
    assert model.power(weather) == approx(power, abs=0.01)


def test_a_few_wild_readings_do_not_bend_it(shaded):
    weather, power = shaded
    wild = np.where(np.arange(len(power)) % 29 == 0, 0.2 * power, power)
    assert fit_physical(weather, wild).power(weather).sum() == approx(power.sum(), rel=0.003)


def test_known_dirt_is_not_learnt_as_the_plants_own(shaded):
    weather, power = shaded
    dim = weather.irradiance_wm2 < 700
    scale = np.linspace(1, 0.7, dim.sum())
    model = fit_physical(weather[dim], power[dim] * scale, scale=scale)
    assert model.power(weather[dim]) == approx(power[dim], abs=0.01)


@pytest.mark.parametrize("fit", [fit_physical, fit_network])
def test_one_reading_arrays_and_series_give_the_same_power(shaded, fit):
    weather, power = shaded
    series = Weather(*map(pd.Series, astuple(weather[:])))
    model = fit(series, pd.Series(power))
    whole = model.power(weather[:])
    assert np.asarray(model.power(series)) == approx(whole)
    assert model.power(Weather(*map(float, astuple(weather[30])))) == approx(whole[30])
    assert model.power(Weather(0.0, 0.0)) == 0


@pytest.mark.parametrize("fit", [fit_physical, fit_network])
def test_a_plant_that_made_nothing_cannot_be_fitted(shaded, fit):
    with pytest.raises(FitError, match="needs"):
        fit(shaded[0], 0 * shaded[1])


def test_the_network_explains_held_out_hours_of_a_real_plant(data):
    assert network_r_squared() >= 0.95


def test_the_baseline_skips_the_first_weeks_dim_days_and_faults():
    irradiance, power = np.full(30, 100.0), np.full(30, 90.0)
    power[21], power[23], irradiance[25], power[25] = 91.8, 45, 10, 9
    errors = baseline_errors_pct(irradiance, power)
    assert np.flatnonzero(np.isfinite(errors)).tolist() == [21, 22, 24, 26, 27, 28, 29]
    assert errors[21] == approx(2)


@pytest.mark.filterwarnings("ignore:.*lbfgs failed to converge")
def test_the_network_is_the_one_that_scikit_learn_trains():
    from sklearn.neural_network import MLPRegressor

    features = np.random.default_rng(0).normal(size=(100, 2))
    target = features @ (1, -0.2) + 0.1 * features[:, 0] ** 2
    weights, bias = network._trained(features, target)
    options = {"alpha": network.L2_PENALTY, "max_iter": network.ITERATIONS, "random_state": 0}
    theirs = MLPRegressor(hidden_layer_sizes=(10,), activation="tanh", solver="lbfgs", **options)
    ours = network._hidden(features, weights) @ weights[-1] + bias
    assert ours == approx(theirs.fit(features, target).predict(features), abs=0.02)
