"""Weather for a whole site, weather from a model, and what inverters send asleep."""

import datetime as dt
import json

import pandas as pd
import pytest

import pvwatch
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.messages import decode, encode
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading, is_modelled
from pvwatch_models.errors import InputError
from tests.telemetry.desk import FLEET, NOW, entry, sunny, table

NOON = "2024-05-20T12:00+02:00"
TIME = dt.datetime.fromisoformat(NOON)


def received(fleet=FLEET, **fields):
    *rejected, last = decode(json.dumps({"time": NOON} | fields).encode(), fleet, NOW, "", 0)
    return [each.reason for each in rejected], last


@pytest.mark.parametrize(
    "record",
    [
        Reading("", TIME, model_ghi_wm2=700, snowfall_cm=1, site="town"),
        Reading("roof", TIME, power_w=5, ghi_wm2=9, power_limit_w=6000),
        Event("", TIME, "wash", site="town"),
    ],
)
def test_a_record_is_the_same_from_a_message_and_from_a_file(desk, record):
    message = encode(record)
    assert ("plant" in json.loads(message)) == bool(record.plant)
    assert [each.record for each in decode(message, FLEET, NOW, "", 0)] == [record]
    assert desk.read(message + b"\n").records == [record]


def test_beside_a_plant_the_site_is_ignored(desk):
    assert received(plant="roof", site="moon", power_w=5)[1].record == Reading("roof", TIME, 5)
    text = table("plant,site,time,power_w,ghi_wm2", f"roof,moon,{NOON},5,", f",town,{NOON},,9")
    assert desk.read(text).records == [
        Reading("roof", TIME, 5),
        Reading("", TIME, ghi_wm2=9, site="town"),
    ]


def test_an_unknown_site_and_a_sites_power_are_set_aside():
    assert 'unknown site "moon"' in received(site="moon")[1].reason
    reasons, kept = received(site="town", power_w=5, ghi_wm2=9)
    assert reasons == ["power_w needs a plant: a site shares only weather"]
    assert kept.record == Reading("", TIME, ghi_wm2=9, site="town")


def test_a_sites_daily_rain_is_one_event_a_day(desk):
    read = desk.read(table("site,time,rain_mm", "town,2024-05-20,12", "town,2024-05-21,0"))
    assert [(e.plant, e.site, e.value) for e in read.records] == [("", "town", 12), ("", "town", 0)]


def test_a_sites_rain_goes_only_to_the_plants_with_no_longer_record_of_their_own(desk):
    own = table("plant,time,rain_mm", "roof,2024-05-19,1", "roof,2024-05-21,2")
    read = desk.read(
        own,
        f"time,R\n{NOON},7\n",
        mapping=entry('rain_mm = "R"', match="1.csv", owner='site = "town"'),
    )
    assert [(e.plant, e.value) for e in read.records] == [("roof", 1), ("barn", 7), ("roof", 2)]


@pytest.mark.parametrize("order", [1, -1])
def test_a_model_stays_apart_from_what_was_measured_and_never_overrides_it(desk, order):
    later = "2024-05-20T12:10+02:00"
    measured = table("plant,time,power_w,ambient_temp_c", f"roof,{NOON},5,20", f"roof,{later},6,21")
    model = table(
        "plant,time,model_ghi_wm2,ambient_temp_c", f"roof,{NOON},700,30", f"roof,{later},,31"
    )
    read = desk.read(*[measured, model][::order])
    found = [(r.power_w, is_modelled(r), r.ambient_temp_c) for r in read.readings]
    assert found == [(None, True, 30), (5, False, 20), (None, True, 31), (6, False, 21)]


def test_snow_from_an_hourly_file_is_not_repeated_on_each_reading_of_power(desk):
    power = table("plant,time,power_w", "roof,2024-05-20 11:50,1", "roof,2024-05-20 12:00,1")
    snow = table("plant,time,snowfall_cm", "roof,2024-05-20 11:00,0", "roof,2024-05-20 12:00,3")
    assert desk.read(power, snow).values("snowfall_cm") == [None, 3]


@pytest.mark.parametrize("capacity_kw", [5, 100, 5e6])
@pytest.mark.parametrize("mark", [65535, -32768, -(2**31), 2**32 - 1])
def test_a_sleeping_inverters_mark_is_no_value_and_no_fault(desk, capacity_kw, mark):
    fleet = {"roof": Plant(id="roof", timezone="UTC", capacity_kw=capacity_kw)}
    asleep = Reading("roof", TIME, irradiance_wm2=0)
    reasons, kept = received(
        fleet, plant="roof", power_w=mark, dc_voltage_v=mark / 10, irradiance_wm2=0
    )
    assert (reasons, kept.record) == ([], asleep)
    for unit, cell in ("W", mark), ("kW", mark), ("kW", mark / 1000):
        text = f"plant,time,power_w [{unit}],irradiance_wm2\nroof,{NOON},{cell},0\n"
        read = desk.read(text, fleet=fleet)
        assert (read.rejected, read.records) == ([], [asleep])


def test_negative_production_needs_a_scale_and_then_keeps_its_minus_999(desk):
    text = table("time,P", *(f"{t},{-999 if s == 1 else -8000 * s:.0f}" for t, s in sunny()))
    with pytest.raises(InputError, match="Set scale = -1"):
        desk.read(text, mapping=entry('power_w = "P"'))
    read = desk.read(text, mapping=entry('power_w = { column = "P", scale = -1 }'))
    assert (read.rejected, read.values("power_w")[83], min(read.values("power_w"))) == ([], 999, 0)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('mount = "dual-axis"', 'mount: "dual-axis" does not fit. Give "fixed" or "single-axis"'),
        ("azimuth_deg = -10", "azimuth_deg: .* Give a number >= 0"),
        ("budget_kwh = [1, 2]", "budget_kwh: must be a list of 12 numbers"),
        (f"budget_kwh = {[-1] * 12}", "budget_kwh: .* Give a number >= 0"),
        ('currency = ""', "currency: .* Give at least 1 characters"),
        ('follows_load = "maybe"', "follows_load: .* Give true or false"),
    ],
)
def test_a_wrong_description_of_a_plant_is_refused_with_its_remedy(desk, line, message):
    path = desk.save("fleet.toml", f'[plants.a]\ntimezone = "UTC"\ncapacity_kw = 5\n{line}\n')
    with pytest.raises(InputError, match=f"line 4: plants.a.{message}"):
        load_fleet(path)


def test_a_sites_weather_and_events_in_frames_reach_its_plants_days():
    hours = pd.date_range("2024-06-01 01:00", periods=24, freq="h")
    sun = [max(0, 1 - abs(hour - 12.5) / 7) for hour in hours.hour]
    power = pd.DataFrame({"plant": "a", "power_w": [2000 * s for s in sun]}, hours)
    light = pd.DataFrame({"site": "s", "ghi_wm2": [800 * s for s in sun]}, hours)
    rain = pd.DataFrame({"site": ["s"], "time": [hours[5]], "kind": ["rain"], "value": [4]})
    fleet = {"a": {"timezone": "UTC", "capacity_kw": 3, "site": "s", "interval_minutes": 60}}
    day = pvwatch.analyze(pd.concat([power, light]), fleet, rain).daily.iloc[0]
    assert (day.observed_kwh, day.irradiation_kwhm2, day.rain_mm) == pytest.approx((14, 5.6, 4))
