import random

import pytest

from pvwatch_models.errors import InputError
from tests.telemetry.desk import entry, stamps, sunny, table

ONE_ROW = "time,X\n2024-05-20 12:00,{}\n"


def series(*values, start="2024-05-20 12:00", minutes=10):
    times = stamps(start, len(values), minutes)
    return table("time,X", *(f"{t},{value}" for t, value in zip(times, values, strict=True)))


@pytest.mark.parametrize(
    ("field", "unit", "given", "expected"),
    [
        ("power_w", "kW", 1.1, 1100),
        ("power_w", "MW", 0.002, 2000),
        ("power_w", "kWh", 0.5, 3000),
        ("energy_wh", "MWh", 1.5, 1.5e6),
        ("irradiance_wm2", "kW/m²", 0.8, 800),
        ("irradiance_wm2", "kJ/m2", 300, 500),
        ("ambient_temp_c", "°F", 50, 10),
        ("module_temp_c", "K", 300, 26.85),
        ("wind_speed_ms", "km/h", 36, 10),
        ("wind_speed_ms", "mph", 10, 4.4704),
        ("pm10_ugm3", "mg/m³", 0.04, 40),
    ],
)
def test_units_are_converted_whether_the_mapping_or_the_header_states_them(
    desk, field, unit, given, expected
):
    text = ONE_ROW.format(given)
    told = desk.read(text, mapping=entry(f'{field} = {{ column = "X", unit = "{unit}" }}'))
    read = desk.read(text.replace("X", f"X [{unit}]"), mapping=entry(f"{field} = 2"))
    assert told.values(field) == read.values(field) == [pytest.approx(expected)]


def test_a_declared_mark_is_missing_and_an_undeclared_one_is_set_aside(desk):
    mapping = entry('power_w = { column = "X", unit = "W" }', 'missing = ["-1", "err"]')
    read = desk.read(series("-1.0", "ERR", -99, 0), mapping=mapping)
    assert read.values("power_w") == [None, None, None, 0]
    assert [rejected.line for rejected in read.rejected] == [4]


def test_a_sum_with_a_missing_part_is_missing(desk):
    text = table(
        "time,A,B", "2024-05-20 12:00,1,2", "2024-05-20 12:10,1,", "2024-05-20 12:20,200,-99"
    )
    read = desk.read(text, mapping=entry('power_w = ["A", "B"]'))
    assert read.values("power_w") == [3, None, None]


def test_a_column_for_each_inverter_gives_a_reading_for_each(desk):
    text = "time,P1,P2,G\n2024-05-20 12:00,1,2,700\n"
    short = entry('irradiance_wm2 = "G"', owner="") + table(
        '[files.plants.roof]\npower_w = "P1"', '[files.plants.barn]\npower_w = "P2"'
    )
    long = entry('power_w = "P1"\nirradiance_wm2 = "G"') + entry(
        'power_w = "P2"\nirradiance_wm2 = "G"', owner='plant = "barn"'
    )
    for mapping in short, long:
        readings = desk.read(text, mapping=mapping).readings
        found = [(r.plant, r.power_w, r.irradiance_wm2) for r in readings]
        assert found == [("roof", 1, 700), ("barn", 2, 700)]


def test_a_files_own_names_for_plants_can_be_translated(desk):
    owner = 'plant_column = "unit"\nplant_ids = { "Inverter 1" = "barn" }'
    text = "time,unit,X\n2024-05-20 12:00,Inverter 1,5\n"
    assert desk.read(text, mapping=entry('power_w = "X"', owner=owner)).values("plant") == ["barn"]


def test_a_broad_pattern_leaves_an_events_file_alone(desk):
    events = "plant,time,kind\nroof,2024-05-20 13:00,wash\n"
    read = desk.read(ONE_ROW.format(5), events, mapping=entry('power_w = "X"'))
    assert (read.values("power_w"), read.events[0].kind) == ([5], "wash")


def test_a_rain_counter_that_blinks_and_restarts_across_files_gives_each_fall_once(desk):
    mapping = entry('power_w = "X"\nrain_mm = { column = "X", counter = true }')
    later = series(104, 0, 105, 0, 2, start="2024-05-20 12:20")
    read = desk.read(series(100, 101, 104), later, mapping=mapping)
    assert read.values("rain_mm") == [None, 1, 3, 0, 1, 0, 2]


POWER = entry('power_w = "X"', match="0.csv")
WEATHER = entry("{}", match="1.csv")


def test_coarser_weather_covers_every_power_stamp_within_its_hour(desk):
    hourly = series(300, 600, minutes=60)
    power = series(*[1] * 9, start="2024-05-20 11:50")
    read = desk.read(power, hourly, mapping=POWER + WEATHER.format('irradiance_wm2 = "X"'))
    assert read.values("irradiance_wm2") == [300, 300, *[600] * 6, None]
    assert set(read.values("plant")) == {"roof"}


def test_weather_at_another_step_is_weighted_by_overlap(desk):
    weather = series(100, 400, 700, start="2024-05-20 12:10")
    power = series(1, 1, start="2024-05-20 12:15", minutes=15)
    read = desk.read(power, weather, mapping=POWER + WEATHER.format('irradiance_wm2 = "X"'))
    assert read.values("irradiance_wm2") == [200, 600]


def test_a_dead_weather_sensor_is_named_on_the_plants_readings(desk):
    mapping = POWER + WEATHER.format('irradiance_wm2 = "X"')
    read = desk.read(series(1), series(-9999), mapping=mapping)
    assert read.values("invalid") == [("irradiance_wm2",)]


def test_rain_and_dust_in_a_gap_of_power_are_kept(desk):
    weather = series(0.5, 1, 0.25, start="2024-05-20 10:00", minutes=60)
    columns = 'rain_mm = { column = "X", unit = "in" }\npm10_ugm3 = "X"'
    read = desk.read(series(1), weather, mapping=POWER + WEATHER.format(columns))
    assert [event.value for event in read.events] == [12.7, 25.4, 6.35]
    assert read.values("pm10_ugm3") == [0.5, 1, 0.25]
    assert read.values("power_w") == [None, None, 1]
    assert read.values("rain_mm") == [None] * 3


def day_of(power, irradiance=lambda sun: 900 * sun, heat=lambda sun: 15 + 10 * sun):
    rows = (
        f"roof,{t},{power(sun):.4f},{irradiance(sun):.4f},{heat(sun):.2f}" for t, sun in sunny()
    )
    return table("plant,time,power_w,irradiance_wm2,ambient_temp_c", *rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (day_of(lambda sun: 8 * sun), '"power_w" peaks at 0.008 kW, .* unit = "kW" .* capacity_kw'),
        (day_of(lambda sun: 0.008 * sun), 'unit = "MW"'),
        (day_of(lambda sun: 80_000 * sun), "roof has capacity_kw = 10"),
        (day_of(lambda sun: 8000 * sun, lambda sun: 0.9 * sun), 'unit = "kW/m2"'),
        (day_of(lambda sun: 8000 * sun, heat=lambda sun: 59 + 18 * sun), 'unit = "°F"'),
        (day_of(lambda sun: 8000 * sun, heat=lambda sun: 288 + 10 * sun), 'unit = "K"'),
        (day_of(lambda _: 5.5, lambda _: 800), 'unit = "kW"'),
        (day_of(lambda _: 5.5e6), "roof has capacity_kw = 10"),
    ],
    ids=range(8),
)
def test_an_implausible_unit_stops_the_run_and_names_the_setting(desk, text, message):
    with pytest.raises(InputError, match=rf"0\.csv, line \d+: .*{message}"):
        desk.read(text)


def test_one_implausible_plant_among_sound_ones_is_a_warning(desk):
    barn = day_of(lambda sun: 80_000 * sun).replace("roof", "barn")
    read = desk.read(day_of(lambda sun: 8000 * sun) + barn)
    assert len(read.readings) == 2 * 288
    assert "barn has capacity_kw = 10" in read.account


def test_a_unit_that_overrules_the_header_is_a_warning(desk):
    text = ONE_ROW.format(5).replace("X", "X (kW)")
    read = desk.read(text, mapping=entry('power_w = { column = 2, unit = "W" }'))
    assert read.values("power_w") == [5]
    assert '"X (kW)" states another unit' in read.account


def test_a_dead_plant_or_sensor_is_not_taken_for_a_wrong_unit(desk):
    noise = random.Random(1).random
    dead_plant = day_of(lambda _: 9 * noise())
    dead_sensors = day_of(lambda sun: 8000 * sun, lambda _: noise(), lambda _: 1000 * noise())
    stuck_meter = day_of(lambda _: 65535)
    for text in dead_plant, dead_sensors, stuck_meter:
        assert len(desk.read(text).readings) == 288


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("energy_wh", [1300 * sun for _, sun in sunny()], 'map it as power_w with unit = "Wh"'),
        ("rain_mm", [step // 5 for step in range(60)], "Set counter = true"),
        ("energy_wh", [sum(sun for _, sun in sunny()[:n]) for n in range(288)], 'unit = "kWh"'),
    ],
)
def test_a_counter_and_amounts_are_not_taken_for_each_other(desk, column, values, message):
    with pytest.raises(InputError, match=message):
        desk.read(series(*values, start="2024-05-20 00:10"), mapping=entry(f'{column} = "X"'))


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        (entry('power = "X"'), 'line 5: files.columns.power: unknown key. Did you mean "power_w"'),
        (entry('power_w = { column = "X", unit = "hp" }'), 'line 5: .*"hp" is not one of: W, kW'),
        (entry('power_w = "Y"'), r'0\.csv, line 1: no column "Y". Its columns are: "time", "X"'),
        (entry('power_w = "X"') + entry("", 'timezone = "Mars"'), "line 9: files.timezone"),
        (entry('power_w = "X"', owner='plant = "rof"'), 'line 3: .* Did you mean "roof"'),
        (entry('rain_mm = "X"', owner='site = "city"'), 'no plant has site = "city"'),
        (entry('power_w = "X"', owner='site = "town"'), "a site shares only weather"),
        (entry('power_w = "X"', 'site = "town"'), "keep only one of"),
        (entry('power_w = "X"', owner=""), "set plant, site or plant_column"),
        (entry('power_w = "X"', 'time_format = "dd/mm/yyyy"'), "strptime codes"),
        (entry('power_w = "X"', 'time_label = "middle"'), '"end" or "start"'),
        (entry('power_w = "X"', 'encoding = "zip"'), "files.encoding: unknown"),
        (entry('power_w = "X"', match="other.csv"), "an entry that matches it"),
        ("[files]\nmatch = '*'", r"\[\[files\]\]"),
    ],
)
def test_a_wrong_mapping_is_refused_with_its_remedy(desk, mapping, message):
    with pytest.raises(InputError, match=message):
        desk.read(ONE_ROW.format(5), mapping=mapping)
