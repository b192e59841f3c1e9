import datetime as dt
from itertools import pairwise

import numpy as np
import pytest

from pvwatch.simulation.faults import Fault, RandomOutages
from pvwatch.simulation.plant import INVERTER_SHARE, SimulatedPlant
from pvwatch.simulation.soiling import LAWS
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.records import Event
from pvwatch_models.errors import InputError

DRY = Weather("desert", days=30, start=dt.date(2022, 4, 1), interval_minutes=30)


def days(weather=DRY, **options):
    return list(SimulatedPlant("a", weather, **options).days())


def truths(weather=DRY, **options):
    return [day.truth for day in days(weather, **options)]


def test_a_seed_fixes_the_records_and_a_longer_run_begins_as_the_shorter_did():
    short, long, other = (
        days(Weather("rainy", days=length, seed=seed)) for length, seed in [(3, 1), (5, 1), (3, 2)]
    )
    assert short == long[:3]
    assert short != other


@pytest.mark.parametrize("interval_minutes", [1, 7, 15, 60])
def test_readings_add_up_to_the_true_energy_and_rain(interval_minutes):
    weather = Weather("rainy", days=6, interval_minutes=interval_minutes, seed=2)
    assert weather.daily_rain_mm.sum() > 5
    for day in days(weather):
        energy_kwh = sum(reading.power_w for reading in day.records) * interval_minutes / 60_000
        rain_mm = sum(reading.rain_mm for reading in day.records)
        assert energy_kwh == pytest.approx(day.truth.energy_kwh, rel=0.005)
        assert rain_mm == pytest.approx(day.truth.rain_mm)


@pytest.mark.parametrize(("date", "hours"), [("2022-03-27", 23), ("2022-10-30", 25)])
def test_the_days_on_which_clocks_change_have_their_true_length(date, hours):
    [day] = days(Weather("rainy", days=1, start=dt.date.fromisoformat(date), interval_minutes=60))
    assert len(day.records) == hours
    assert {b.time - a.time for a, b in pairwise(day.records)} == {dt.timedelta(hours=1)}


def test_the_sun_peaks_near_noon_and_the_inverter_clips_it():
    readings = [reading for day in days(soiling_per_day=0) for reading in day.records]
    brightest = max(readings, key=lambda reading: reading.irradiance_wm2)
    assert brightest.time.hour in (12, 13)
    assert {reading.power_w for reading in readings if reading.time.hour < 5} == {0}
    winter = days(Weather("desert", days=30, start=dt.date(2022, 3, 1)), soiling_per_day=0)
    power_w = np.array([reading.power_w for day in winter for reading in day.records])
    assert power_w.max() == pytest.approx(100_000 * INVERTER_SHARE, rel=0.01)


def test_no_record_lies_in_the_future():
    *_, last = SimulatedPlant("a", Weather(days=2, start=None)).records()
    assert dt.timedelta() <= dt.datetime.now(dt.UTC) - last.time < dt.timedelta(minutes=11)
    with pytest.raises(InputError, match="future"):
        Weather(days=5, start=dt.date.today())


@pytest.mark.parametrize("law", LAWS)
def test_dirt_grows_at_about_its_rate_until_a_logged_wash(law):
    plant = SimulatedPlant("a", DRY, law=law, soiling_per_day=0.002)
    before = [plant.next_day() for _ in range(25)][-1].truth
    washed = plant.next_day(wash=True)
    assert before.soiling_loss_pct == pytest.approx(5, rel=0.3)
    assert washed.truth.soiling_loss_pct < 0.6
    assert [record.kind for record in washed.records if isinstance(record, Event)] == ["wash"]
    assert all(a.time <= b.time for a, b in pairwise(washed.records))


@pytest.mark.parametrize("law", LAWS)
def test_heavy_rain_removes_most_of_the_dirt(law):
    year = truths(Weather("seasonal", days=365, interval_minutes=60), law=law)
    storms = [(a, b) for a, b in pairwise(year) if b.rain_mm > 15]
    assert max(day.soiling_loss_pct for day in year) > 10
    assert storms
    assert all(b.soiling_loss_pct < 0.2 * a.soiling_loss_pct + 0.1 for a, b in storms)


def test_pricing_another_plan_agrees_with_living_it():
    plant, dirt, lost_kwh = SimulatedPlant("a", DRY), np.zeros(1), 0
    for day in range(DRY.days):
        lost, dirt = plant.what_if(day, dirt * (day != 12))
        lost_kwh += lost.item()
    assert lost_kwh == pytest.approx(sum(day.soiling_lost_kwh for day in truths(wash_days=[12])))


def test_a_healthy_plant_varies_from_day_to_day_as_real_ones_do():
    def performance(day):
        lit = [reading for reading in day.records if 200 < reading.irradiance_wm2 < 800]
        light = sum(r.irradiance_wm2 * (1 - 0.0037 * (r.module_temp_c - 25)) for r in lit)
        return sum(reading.power_w for reading in lit) / light

    ratios = np.log([performance(day) for day in days(Weather(days=200), soiling_per_day=0)])
    assert 0.006 < np.diff(ratios).std() / np.sqrt(2) < 0.011


def test_scripted_faults_take_their_share_and_the_truth_accounts_for_it():
    script = [Fault.outage(3 + 10 / 24, hours=3), Fault.lost_string(20, strings=5)]
    sound, faulty = truths(), truths(faults=script)
    assert [day.faults for day in faulty[2:5]] == ["", "outage", ""]
    assert faulty[3].outage_h == 3
    assert faulty[25].energy_kwh == pytest.approx(0.8 * sound[25].energy_kwh, rel=0.01)
    for a, b in zip(sound, faulty, strict=True):
        assert b.energy_kwh + b.fault_lost_kwh == pytest.approx(a.energy_kwh)


def test_a_silent_plant_sends_nothing_and_loses_nothing():
    silent = days(faults=[Fault.silence(2, hours=24)])
    assert [len(day.records) for day in silent[1:4]] == [48, 0, 48]
    assert silent[2].truth.energy_kwh == truths()[2].energy_kwh


def test_random_outages_come_at_their_rates():
    weather = Weather(days=700, interval_minutes=15)
    down = RandomOutages(0.05, 0.25).down_share(weather, np.random.default_rng(1))
    down = down[weather.daylight > 0]
    failures = np.count_nonzero((down[1:] > 0) & (down[:-1] == 0))
    assert failures / ((1 - down).sum() / 4) == pytest.approx(0.05, rel=0.15)
    assert down.mean() == pytest.approx(0.05 / (0.05 + 0.25), rel=0.15)


def test_a_plant_sends_only_what_its_sensors_measure():
    reading = days(sensors=("power_w", "irradiance_wm2"))[0].records[24]
    assert reading.power_w > 0
    assert (reading.rain_mm, reading.pm10_ugm3, reading.module_temp_c) == (None, None, None)
