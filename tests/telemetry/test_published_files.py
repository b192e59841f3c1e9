"""Public files, exactly as their owners saved them, through the example mappings."""

import csv
import datetime as dt
import tomllib
from collections import Counter

import pytest

from pvwatch.telemetry.exports.proposal import propose_mapping
from pvwatch.telemetry.fleet import load_fleet
from pvwatch_models.errors import InputError
from tests.support import ROOT, pvwatch
from tests.telemetry.desk import read_paths

EXAMPLES = ROOT / "examples" / "mappings"


def read_example(name, paths):
    folder = EXAMPLES / name
    return read_paths(
        sorted(paths), load_fleet(folder / "fleet.toml"), mapping=folder / "mapping.toml"
    )


def read_native(folder, name="telemetry.csv"):
    return read_paths([folder / name], load_fleet(folder / "fleet.toml"))


def daily_kwh(readings, minutes):
    days = Counter()
    for reading in readings:
        date = (reading.time - dt.timedelta(seconds=1)).date().isoformat()
        days[reading.plant, date] += max(0, reading.power_w or 0) * minutes / 60_000
    return days


def replayed(name, paths, out):
    folder = EXAMPLES / name
    options = "--fleet", folder / "fleet.toml", "--mapping", folder / "mapping.toml"
    done = pvwatch("replay", *paths, *options, "--out", out)
    assert done.returncode == 0, done.stderr
    with (out / "daily.csv").open(encoding="utf-8-sig") as file:
        return {row["date"]: row for row in csv.DictReader(file)}


def test_the_plant_1_pair_gives_the_energy_and_light_of_its_native_copy(data):
    pair = read_example("india-plant-1", data.glob("as-published/Plant_1_*"))
    native = read_native(data / "india-fleet")
    power = [reading for reading in pair.readings if reading.plant]
    assert daily_kwh(power, 15) == pytest.approx(daily_kwh(native.readings, 15), abs=0.01)
    light = {r.time: r.irradiance_wm2 for r in pair.readings if r.site == "india-1"}
    assert max(abs(light.get(r.time, 0) - (r.irradiance_wm2 or 0)) for r in native.readings) < 0.051
    assert (pair.rejected, "Warning" in pair.account) == ([], False)


def test_plant_1s_dc_power_is_refused_as_ten_times_too_large(data, desk):
    folder = EXAMPLES / "india-plant-1"
    mapping = (folder / "mapping.toml").read_text().replace('"AC_POWER"', '"DC_POWER"')
    with pytest.raises(InputError, match=r'"DC_POWER" peaks at .* capacity_kw = 1450'):
        read_paths(
            [data / "as-published/Plant_1_Generation_Data.csv"],
            load_fleet(folder / "fleet.toml"),
            mapping=desk.save("mapping.toml", mapping),
        )


def test_the_50_mw_workbook_gives_its_energy_and_its_three_stopped_days(data):
    read = read_example("china-50mw", data.glob("as-published/Solar station*"))
    days = daily_kwh(read.readings, 15)
    assert days.total() / 1000 == pytest.approx(169_640, abs=0.5)
    sunlit = (reading for reading in read.readings if (reading.irradiance_wm2 or 0) > 300)
    stopped = {reading.time.date().isoformat() for reading in sunlit if reading.power_w == 0}
    assert stopped == {"2019-10-23", "2019-10-24", "2020-11-15"}
    assert None in read.values("irradiance_wm2")
    assert (read.rejected, "Warning" in read.account) == ([], False)


@pytest.mark.parametrize(
    ("name", "file", "expected_kwh"),
    [
        ("nrel-rsf-2", "nrel_RSF_II.csv", {"2022-01-02": 330.564, "2022-01-06": 0}),
        ("nrel-serf-west", "serf_west_15min.csv", {"2022-01-04": 30.686}),
        ("snow", "snow_data.csv", {"2022-01-06": 120.060, "2022-01-07": 12.632}),
    ],
)
def test_the_nrel_files_replay_to_the_sums_of_their_columns(
    data, tmp_path, name, file, expected_kwh
):
    days = replayed(name, [data / "as-published" / file], tmp_path)
    found = {date: float(days[date]["observed_kwh"]) for date in expected_kwh}
    assert found == pytest.approx(expected_kwh, abs=0.002)
    assert len((tmp_path / "rejected.csv").read_text().splitlines()) == 1


def test_the_campo_grande_tables_give_the_readings_of_their_native_copy(data):
    folder = data / "campo-grande"
    native = {reading.time: reading for reading in read_native(folder).readings}
    readings = read_example("campo-grande", folder.glob("as-published/tabelas*")).readings
    assert len(readings) == 665
    for field in "power_w", "irradiance_wm2", "wind_speed_ms", "pm2_5_ugm3", "pm10_ugm3":
        theirs = [getattr(native[r.time + dt.timedelta(minutes=1)], field) for r in readings]
        assert [getattr(r, field) for r in readings] == pytest.approx(theirs, abs=0.006)


def test_the_weather_services_rain_counts_once_by_the_hour_or_the_day(data, tmp_path):
    folder = data / "campo-grande"
    hourly = read_example("campo-grande", folder.glob("as-published/INMET*")).events
    assert sum(event.value for event in hourly) == pytest.approx(149.6)
    both = read_example("campo-grande", folder.glob("as-published/[IR]*")).events
    assert [event for event in both if event.value] == read_native(folder, "events.csv").events
    days = replayed("campo-grande", folder.glob("as-published/*"), tmp_path)
    assert float(days["2019-10-24"]["observed_kwh"]) == pytest.approx(54.148, abs=0.001)
    assert (float(days["2019-11-07"]["rain_mm"]), days["2019-11-07"]["mass_reset"]) == (
        38.8,
        "rain",
    )


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("india-plant-1", "as-published/Plant_1_Generation_Data.csv"),
        ("nrel-serf-west", "as-published/serf_west_15min.csv"),
        ("snow", "as-published/snow_data.csv"),
        ("campo-grande", "campo-grande/as-published/tabelas_completas_20191122.csv"),
    ],
)
def test_inspect_finds_the_columns_and_units_of_the_written_mapping(data, name, file):
    (proposed,) = tomllib.loads(propose_mapping(data / file, {}))["files"]
    written = tomllib.loads((EXAMPLES / name / "mapping.toml").read_text("utf-8"))["files"][0]
    assert proposed["time_column"] == written["time_column"]
    for field, rule in written["columns"].items():
        if not field.startswith("dc_"):
            assert rule.items() <= proposed["columns"][field].items()
