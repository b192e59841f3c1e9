"""A day's energy, coverage, rain and dust."""

import datetime as dt
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from msgspec.structs import replace
from pytest import approx

from pvwatch.engine.results import Progress
from pvwatch.telemetry.records import Reading
from tests.engine.roof import ROOF, at, changed, event, play, readings

TEN = replace(ROOF, interval_minutes=10)


def every(minutes, count, start=None, **fields):
    start = start or at(0)
    return [
        Reading("roof", start + dt.timedelta(minutes=minutes * (i + 1)), **fields)
        for i in range(count)
    ]


@pytest.mark.parametrize(
    ("zone", "date", "hours"),
    [
        ("Europe/Madrid", (2023, 10, 29), 25),
        ("Europe/Madrid", (2023, 3, 26), 23),
        ("America/Havana", (2024, 3, 10), 23),
        ("America/Havana", (2023, 11, 5), 25),
        ("Asia/Kolkata", (2023, 5, 1), 24),
        ("Australia/Lord_Howe", (2023, 10, 1), 23.5),
    ],
)
def test_one_kilowatt_all_day_gives_as_many_kwh_as_the_day_has_hours(zone, date, hours):
    start = dt.datetime(*date, tzinfo=ZoneInfo(zone)).astimezone(dt.UTC)
    records = every(10, round(hours * 6), start, power_w=1000.0)
    (row,) = play(records, plant=replace(TEN, timezone=zone)).daily
    assert (row.date, row.observed_kwh) == (dt.date(*date), approx(hours))


@pytest.mark.parametrize(
    ("minutes", "covered"),
    [
        ([10] * 12 + [5] * 24 + [30] * 8, 480),
        ([60] * 8, 480),
        ([10, 7, 13, 22, 4, 17, 9, 26, 12], 120),
        ([10] * 6 + [40] + [10] * 6, 130),
        ([10] * 6 + [20] + [10] * 6, 130),
    ],
    ids=["changing", "slower than declared", "irregular", "three lost", "one lost"],
)
def test_energy_is_weighted_by_real_duration_and_a_gap_is_not_filled(minutes, covered):
    ends = [sum(minutes[: i + 1]) / 60 for i in range(len(minutes))]
    (row,) = play([Reading("roof", at(0, 6 + h), 6000.0) for h in ends], plant=TEN).daily
    assert row.observed_kwh == approx(covered / 10)


@pytest.mark.parametrize(
    ("counts", "wh"),
    [
        ([5000, 5100, 0, 5300, 5400], 400),
        ([5000, 5100, 0, 0, 0, 5500], 500),
        ([9000, 9100, 20, 120], 220),
        ([99_800, 99_900, 40, 140], 240),
        ([5000, 5100, 9e9, 5300], 300),
        ([5000, 5100, 700_000, 700_100], 200),
    ],
)
def test_a_counter_that_blinks_spikes_or_is_replaced_loses_and_invents_nothing(counts, wh):
    records = [Reading("roof", at(0, 10 + i / 6), energy_wh=float(c)) for i, c in enumerate(counts)]
    assert play(records, plant=TEN).daily[0].observed_kwh == approx(wh / 1000)


def test_a_counter_gives_the_same_rows_as_power():
    with_power, total, counted = readings(9), 1e7, []
    for reading in with_power:
        total += reading.power_w / 2
        counted.append(replace(reading, power_w=None, energy_wh=total))
    ours, theirs = play(counted).daily[-1], play(with_power).daily[-1]
    assert (ours.observed_kwh, ours.expected_kwh) == approx(
        (theirs.observed_kwh, theirs.expected_kwh), 1e-4
    )


def test_negative_power_counts_as_zero_and_missing_as_unknown():
    rows = play(
        every(10, 6, power_w=-50.0), every(10, 6, at(2), irradiance_wm2=0.0), plant=TEN
    ).daily
    assert [row.observed_kwh for row in rows] == [0, None, None]


@pytest.mark.parametrize("place", [{}, {"latitude": 0.0, "longitude": 0.0}])
def test_coverage_counts_daylight_only_so_night_may_be_absent(place):
    lit = [r for r in readings(6) if r.irradiance_wm2 and not at(4, 12) < r.time < at(5)]
    rows = play(lit, plant=replace(ROOF, **place)).daily
    assert [row.coverage for row in rows] == approx([1, 1, 1, 1, 0.5, 1], abs=0.03)


def test_small_rains_that_equal_the_threshold_reset_the_mass():
    wet = every(5, 150, rain_mm=0.2, pm2_5_ugm3=10.0)
    assert play(wet).daily[0].mass_reset == "rain"
    assert play(wet[1:]).daily[0].mass_reset is None


def test_rain_split_across_midnight_resets_the_mass_on_the_second_day():
    rows = play(readings(2), [event("rain", 0, 23, 16.0), event("rain", 1, 1, 16.0)]).daily
    assert [(row.rain_mm, row.mass_reset) for row in rows] == [(16, None), (16, "rain")]


def test_rain_a_whole_day_apart_does_not_add_up():
    rows = play(readings(2), [event("rain", 0, 12, 16.0), event("rain", 1, 12, 16.0)]).daily
    assert [row.mass_reset for row in rows] == [None, None]


def test_dust_gathers_again_as_soon_as_the_rain_stops():
    air = every(30, 48, pm2_5_ugm3=10.0, pm10_ugm3=30.0)
    dry, wet = play(air).daily[0], play(air, [event("rain", 0, 18, 40.0)]).daily[0]
    assert wet.mass_gm2 == approx(dry.mass_gm2 / 4)


def test_rain_in_a_telemetry_gap_resets_the_mass():
    air = every(30, 48, pm2_5_ugm3=10.0) + every(30, 48, at(3), pm2_5_ugm3=10.0)
    rows = play(air, [event("rain", 2, 9, 35.0)]).daily
    assert [row.mass_gm2 / rows[0].mass_gm2 for row in rows] == approx([1, 1, 0, 1])


@pytest.mark.parametrize(
    ("own_mm", "elsewhere_mm", "rain_mm", "reset"),
    [(16, 16, 16, None), (20, 12, 20, None), (20, 32, 32, "rain"), (0, 30, 30, "rain")],
)
def test_rain_that_two_gauges_saw_counts_once(own_mm, elsewhere_mm, rain_mm, reset):
    gauge = every(60, 24, rain_mm=0.0)
    gauge[8] = replace(gauge[8], rain_mm=float(own_mm))
    row = play(gauge, [event("rain", 0, 23.98, float(elsewhere_mm))]).daily[0]
    assert (row.rain_mm, row.mass_reset) == (rain_mm, reset)


@pytest.mark.parametrize("gap", [[], every(60, 12, at(0, 12), power_w=0.0)])
def test_rain_from_elsewhere_adds_what_fell_while_the_plants_own_gauge_was_silent(gap):
    gauge = every(60, 12, rain_mm=0.0)
    gauge[8] = replace(gauge[8], rain_mm=20.0)
    row = play(gauge + gap, [event("rain", 0, 9, 18.0), event("rain", 0, 15, 12.0)]).daily[0]
    assert (row.rain_mm, row.mass_reset) == (32, "rain")


def test_the_same_air_gives_the_same_dust_at_any_interval_and_agrees_with_pvlib():
    from pvlib.soiling import hsu
    from scipy.special import erf

    air = {"pm2_5_ugm3": 40.0, "pm10_ugm3": 100.0}
    mass = play(every(1, 1440, **air), plant=TEN).daily[0].mass_gm2
    assert play(every(60, 24, **air), plant=TEN).daily[0].mass_gm2 == approx(mass)
    rain = pd.Series(0.0, pd.date_range("2023-03-01", periods=24, freq="h"))
    ratio = hsu(rain, 30, 20, 40e-6, 100e-6).iloc[-1]
    assert 1 - 0.3437 * erf(0.17 * mass**0.8473) == approx(ratio, rel=1e-9)


def test_a_plant_without_a_dust_sensor_has_no_mass_but_still_its_resets():
    row = play(readings(1), [event("wash", 0, 5)]).daily[0]
    assert (row.mass_gm2, row.mass_reset, row.rain_mm) == (None, "wash", None)


def test_the_running_totals_end_at_the_days_row():
    result = play(readings(10))
    last = [each for each in result.results if isinstance(each, Progress)][-1]
    row = result.daily[-1]
    assert (last.observed_kwh, last.irradiation_kwhm2) == approx(
        (row.observed_kwh, row.irradiation_kwhm2)
    )
    assert (last.expected_kwh, last.nlme_kwh) == approx((row.expected_kwh, row.nlme_kwh), rel=0.005)


def test_daylight_is_split_into_up_outage_maintenance_and_missing():
    records = changed(
        changed(readings(3), 2 + 9 / 24, 2 + 11 / 24, power_w=0.0), 2.5, 2 + 13 / 24, power_w=None
    )
    row = play(records, [event("maintenance", 2, 14, 3.0)]).daily[-1]
    assert (row.up_h, row.outage_h, row.maintenance_h, row.missing_h) == approx((6, 2, 3, 1))
    assert (row.outages, row.time_availability_pct) == (1, approx(75))
