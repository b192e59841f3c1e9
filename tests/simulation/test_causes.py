"""Geometry, shade, limits and snow, and the truth that is kept of them."""

import csv
import datetime as dt

import numpy as np
import pytest
from pytest import approx

from pvwatch.simulation.array import Array, Obstacle
from pvwatch.simulation.faults import Curtailment, Fault
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Located
from tests.support import pvwatch

JUNE, DECEMBER = (
    Weather("desert", days=10, start=dt.date(2022, month, 10), interval_minutes=30)
    for month in (6, 12)
)
WINTER = Weather("snowy", days=60, interval_minutes=60, seed=1)
CAUSES = ("clipping", "curtailment", "shade", "soiling", "snow", "fault")


def days(weather, **options):
    return list(SimulatedPlant("a", weather, **{"soiling_per_day": 0} | options).days())


def total(days, name):
    return sum(getattr(day.truth, name) for day in days)


def column(days, name):
    return np.array([getattr(reading, name) for day in days for reading in day.records])


def test_the_planes_add_up_to_the_light_on_the_usual_array():
    sky = WINTER.sky
    assert sum(sky.on_plane(25, 180)) == approx(sky.south_wm2, abs=2)


def test_a_level_sensor_makes_the_ratio_swing_with_the_seasons():
    def ratio(weather, plane):
        lived = days(weather, sensor_plane=plane)
        return column(lived, "power_w").sum() / column(lived, "irradiance_wm2").sum()

    swing = {
        plane: ratio(DECEMBER, plane) / ratio(JUNE, plane) for plane in ("array", "horizontal")
    }
    assert 1 < swing["array"] < 1.15
    assert 1.35 < swing["horizontal"] / swing["array"] < 1.65


def test_a_tracker_gains_at_the_ends_of_a_summers_day_and_an_east_west_roof_loses_in_winter():
    fixed, tracker = days(JUNE), days(JUNE, array=Array("single-axis"))
    assert 1.25 < total(tracker, "energy_kwh") / total(fixed, "energy_kwh") < 1.5
    assert tracker[0].records[14].power_w > 2 * fixed[0].records[14].power_w
    split = days(DECEMBER, array=Array("east-west"))
    assert 0.55 < total(split, "energy_kwh") / total(days(DECEMBER), "energy_kwh") < 0.75


def test_a_roof_that_faces_east_makes_most_in_the_morning():
    east, west = (days(JUNE, array=Array(azimuth_deg=each)) for each in (90, 270))
    hours = [np.average(JUNE.hour, weights=column(each, "power_w")) for each in (east, west)]
    assert 1.3 < hours[1] - hours[0] < 2.2


def test_the_row_in_front_shades_in_winter_only_and_spares_the_sensor():
    summer, winter = (days(each, array=Array(obstacle=Obstacle())) for each in (JUNE, DECEMBER))
    assert total(summer, "shade_lost_kwh") == 0
    assert 0.1 < total(winter, "shade_lost_kwh") / total(winter, "potential_kwh") < 0.3
    unshaded = days(DECEMBER)
    assert total(winter, "potential_kwh") == approx(total(unshaded, "potential_kwh"), rel=0.005)
    assert column(winter, "irradiance_wm2") == approx(column(unshaded, "irradiance_wm2"), abs=3)


def test_curtailment_holds_the_power_to_the_limit_that_the_plant_is_told():
    sensors = ("power_w", "power_limit_w")
    lived = days(JUNE, curtailments=[Curtailment([3, 4], share=0.3)], sensors=sensors)
    assert [day.truth.curtailment_lost_kwh > 0 for day in lived[2:6]] == [False, True, True, False]
    noon = lived[3].records[24]
    assert (noon.power_limit_w, noon.power_w) == (30_000, approx(30_000, rel=0.01))
    kept = total(lived, "energy_kwh") + total(lived, "curtailment_lost_kwh")
    assert kept == approx(total(days(JUNE), "energy_kwh"))


def test_dirt_costs_less_under_an_export_limit_or_a_small_inverter():
    free, limited, clipped = (
        days(JUNE, soiling_per_day=0.005, **options)
        for options in ({}, {"export_limit_kw": 40}, {"inverter_share": 0.4})
    )
    assert total(limited, "soiling_lost_kwh") < 0.3 * total(free, "soiling_lost_kwh")
    assert total(limited, "energy_kwh") == approx(total(clipped, "energy_kwh"))
    assert total(limited, "curtailment_lost_kwh") == approx(total(clipped, "clipping_lost_kwh"))


def test_snow_takes_whole_days_after_it_falls_and_then_slides_off():
    truths = [day.truth for day in days(WINTER)]
    lost = np.array([each.snow_lost_kwh / each.potential_kwh for each in truths])
    first = next(day for day, each in enumerate(truths) if each.snowfall_cm > 1)
    assert not lost[:first].any()
    assert (lost.max(), lost[first:].min()) == (approx(1, abs=0.05), 0)
    assert not any(each.rain_mm and each.snowfall_cm for each in truths)


def test_every_days_causes_add_up_to_its_potential():
    options = {
        "array": Array("east-west", obstacle=Obstacle()),
        "soiling_per_day": 0.002,
        "inverter_share": 0.3,
        "curtailments": [Curtailment(range(0, 60, 3), share=0.2)],
        "faults": [Fault.lost_string(20), Fault.outage(40.4, hours=30)],
    }
    lived = days(WINTER, **options)
    lost = np.array(
        [[getattr(day.truth, f"{cause}_lost_kwh") for cause in CAUSES] for day in lived]
    )
    assert lost.min() >= 0
    assert lost.sum(axis=0).all()
    made = column(lived, "power_w").reshape(60, -1).sum(axis=1) / 1000
    assert made + lost.sum(axis=1) == approx([day.truth.potential_kwh for day in lived], rel=0.005)


@pytest.mark.parametrize("removes", [0.4, 1])
def test_a_wash_removes_its_part_of_the_dirt(removes):
    lived = days(JUNE, law="linear", soiling_per_day=0.01, wash_days=[9], wash_removes=removes)
    assert lived[9].truth.soiling_loss_pct == approx(9 * (1 - removes) + 1)


def test_modules_age_at_their_rate():
    weather = Weather(days=366, interval_minutes=60)
    new, old = (days(weather, ageing_per_year=rate)[-1].truth for rate in (0, 0.02))
    assert old.potential_kwh / new.potential_kwh == approx(0.98, abs=0.001)


def test_the_command_writes_each_kind_of_plant_as_files_that_read_back(tmp_path):
    options = "--plants 12 --days 28 --interval-minutes 60 --climate snowy --curtailed-share 1"
    options += " --mount roof --mount single-axis --light horizontal --light model --light none"
    done = pvwatch("simulate", *options.split(), "--shaded-share", 0.5, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    fleet = load_fleet(tmp_path / "fleet.toml")
    read = list(read_records([tmp_path / "telemetry.csv"], fleet, now=dt.datetime.now(dt.UTC)))
    assert all(isinstance(each, Located) for each in read)
    last = {each.record.plant: each.record for each in read}
    sensed, modelled, bare = (last[f"plant-00{number}"] for number in (2, 5, 9))
    assert None not in (sensed.irradiance_wm2, sensed.snowfall_cm, sensed.power_limit_w)
    assert (modelled.irradiance_wm2, modelled.model_ghi_wm2) == (None, 0)
    assert (bare.power_w, bare.model_ghi_wm2, bare.ambient_temp_c) == (0, None, None)
    true = list(csv.DictReader((tmp_path / "true-plants.csv").read_text().splitlines()))
    assert [each["mount"] for each in true[:2]] == ["fixed", "single-axis"]
    assert {each["shaded"] for each in true} == {"True", "False"}
    assert (true[0]["irradiance_plane"], fleet["plant-001"].irradiance_plane) == (
        "horizontal",
        None,
    )
