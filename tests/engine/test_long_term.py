"""The ratios, degradation and the review of washes, through the whole engine."""

import datetime as dt
import re

import pandas as pd
import pvanalytics.metrics
import pytest

from pvwatch.engine.results import Wash
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.records import Event, Reading
from tests.plants import run


def newest(results, kind):
    return list({each.date: each for each in results if isinstance(each, kind)}.values())


def test_the_performance_ratio_is_that_of_pvanalytics():
    weather = Weather("seasonal", days=10, interval_minutes=30, seed=1)
    plant = SimulatedPlant("a", weather, irradiance_plane="array")
    records = list(plant.records())
    rows = run({"a": plant.plant}, records).daily
    readings = [each for each in records if isinstance(each, Reading)]
    names = ("irradiance_wm2", "ambient_temp_c", "wind_speed_ms", "power_w")
    table = pd.DataFrame({name: [getattr(each, name) for each in readings] for name in names})
    dates = [(each.time - pd.Timedelta(seconds=1)).date() for each in readings]

    def theirs(part):
        # It corrects for heat against the period's own mean, which over that period cancels.
        light, air, wind, power = (part[name] for name in names)
        return 100 * pvanalytics.metrics.performance_ratio_nrel(light, air, wind, power, 100_000)

    daily = [theirs(part) for _, part in table.groupby(dates)]
    assert [row.performance_ratio_pct for row in rows] == pytest.approx(daily, abs=0.3)
    whole = 100 * sum(row.compared_kwh for row in rows) / sum(row.rated_kwh for row in rows)
    assert whole == pytest.approx(theirs(table), abs=0.1)


def dusty(id="a", days=64, **options):
    start = dt.date(2022, 4, 1)
    weather = Weather("desert", days=days, start=start, interval_minutes=60, seed=1, site="s")
    options |= {"price_per_kwh": 0.15, "wash_cost": 80}
    return SimulatedPlant(id, weather, law="linear", soiling_per_day=0.002, **options)


@pytest.mark.parametrize("days_late", [0, 5])
def test_a_wash_is_measured_and_pays_back_whenever_it_is_logged(days_late):
    plant = dusty(wash_days=[45])
    delay = dt.timedelta(days=days_late)
    records = sorted(plant.records(), key=lambda each: each.time + delay * isinstance(each, Event))
    [wash] = newest(run({"a": plant.plant}, records).results, Wash)
    assert (wash.date, wash.paid_back_on is not None) == (plant.weather.date(45), True)
    assert (wash.predicted_gain_pct, wash.measured_gain_pct) == pytest.approx((9.9, 9.9), abs=2)


def test_without_a_sensor_only_an_unwashed_peer_shows_a_gain():
    def gains(*washed):
        site = [dusty(id, 45, wash_days=[30] * (id in washed), sensors=["power_w"]) for id in "abc"]
        records = sorted((r for each in site for r in each.records()), key=lambda each: each.time)
        results = run({each.plant.id: each.plant for each in site}, records).results
        rows = {each.plant: each for each in results if isinstance(each, Wash)}
        return [row.measured_gain_pct for row in rows.values()]

    assert gains("a", "b") == pytest.approx([6.4, 6.4], abs=1)
    assert gains("a", "b", "c") == [None] * 3


def test_a_poor_wash_lowers_the_gain_that_later_advice_counts_on():
    plant = dusty(days=65, wash_days=[40], wash_removes=0.4, currency="$")
    advice = run({"a": plant.plant}, plant.records()).advice[-1]
    assert "$80" in advice.reason
    assert 30 < int(re.search(r"brought back (\d+)%", advice.reason)[1]) < 70
