import csv
import datetime as dt
import re
import signal
import statistics
import subprocess
import sys
from contextlib import closing

import pytest

from pvwatch.simulation.folder import write_folder
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.sensors import POWER_ALONE
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Event, Reading, is_modelled
from tests.support import ROOT, pvwatch
from tests.weather.stand_in import StandIn, usual

FLEET = """
[defaults]
timezone = "Europe/Berlin"
capacity_kw = 5
[plants]
a = { site = "farm", latitude = 48.1, longitude = 11.6 }
b = { site = "farm" }
roof = { latitude = 52.5, longitude = 13.4 }
shed = {}
"""


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "fleet.toml").write_text(FLEET)
    monkeypatch.chdir(tmp_path)
    with closing(StandIn()) as server:
        monkeypatch.setenv("PVWATCH_WEATHER_URL", server.url)
        monkeypatch.setenv("PVWATCH_FLEET", "fleet.toml")
        yield server


@pytest.mark.parametrize("name", ["weather.csv", "weather.jsonl"])
def test_the_file_reads_back_as_modelled_weather_and_forecasts(server, tmp_path, name):
    def value(name, time):
        old = dt.datetime.now() - time > dt.timedelta(days=5)
        return None if old and time.hour == 3 and "radiation" in name else usual(name, time)

    server.value = value
    done = pvwatch("weather", "--out", name)
    assert done.returncode == 0, done.stderr
    assert "14 rain forecasts for 2 places" in done.stdout
    assert "Open-Meteo.com" in done.stdout
    assert "No weather for shed" in done.stderr
    now = dt.datetime.now(dt.UTC)
    records = [
        each.record for each in read_records([tmp_path / name], load_fleet("fleet.toml"), now=now)
    ]
    readings = [each for each in records if isinstance(each, Reading)]
    assert f"Fetched {len(readings)} hourly" in done.stdout
    assert {(each.plant, each.site) for each in records} == {("", "farm"), ("roof", None)}
    assert all(map(is_modelled, readings))
    assert {each.rain_mm for each in readings if each.model_ghi_wm2 is None} == {1.5}
    assert [each.kind for each in records if isinstance(each, Event)] == ["rain_forecast"] * 14


def test_a_service_that_hangs_up_gives_one_line_and_no_file(server, tmp_path):
    (tmp_path / "fleet.toml").write_text(FLEET.replace("shed = {}", ""))
    server.trouble = lambda path, query: (None, b"")
    done = pvwatch("weather", "--out", "weather.csv")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert done.stderr.startswith(f"pvwatch: Cannot reach {server.url}/v1/archive")
    assert not (tmp_path / "weather.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "either --out or --broker"),
        ("--out w.csv --end 2024-01-01 --follow", "not both"),
        ("--out w.csv --start 2024-01-02 --end 2024-01-01", "after --end"),
        ("--out w.xlsx", "must end in .csv or .jsonl"),
    ],
)
def test_nothing_is_asked_of_the_service_after_a_mistake(server, options, message):
    done = pvwatch("weather", *options.split())
    assert (done.returncode, server.requests) == (2, [])
    assert message in done.stderr


def test_following_ends_quietly_on_sigterm(server, tmp_path):
    command = [sys.executable, "-m", "pvwatch", "weather", "--out", "w.csv", "--follow"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as following:
        assert any("Fetched" in line for line in following.stderr)
        following.send_signal(signal.SIGTERM)
        assert (following.stderr.read(), following.wait()) == ("", 0)
    assert (tmp_path / "w.csv").read_text().count("rain_forecast") == 14


def test_the_manuals_example_gives_a_plant_with_only_power_its_dust_and_rain(server, tmp_path):
    sky = Weather("rainy", days=20, start=dt.date(2024, 3, 1), interval_minutes=60, seed=2)
    write_folder([SimulatedPlant("roof", sky, sensors=POWER_ALONE)], tmp_path / "plant")
    (tmp_path / "plant/telemetry.csv").rename("power.csv")
    (tmp_path / "plant/fleet.toml").replace("fleet.toml")
    rows = {time.astimezone(dt.UTC).replace(tzinfo=None): n for n, time in enumerate(sky.times)}
    known = {"shortwave_radiation": sky.model_ghi_wm2, "precipitation": sky.rain_mm}
    server.value = lambda name, time: (
        float(known[name][rows.get(time, 0)]) if name in known else usual(name, time)
    )
    commands = re.search(r"```sh\n(.*?)```", (ROOT / "docs/weather.md").read_text(), re.DOTALL)[1]
    for command in commands.splitlines():
        done = pvwatch(*command.split()[1:])
        assert done.returncode == 0, done.stderr
    days = list(csv.DictReader((tmp_path / "results/daily.csv").read_text().splitlines()))
    assert [float(day["rain_mm"]) for day in days] == pytest.approx(sky.daily_rain_mm, abs=0.11)
    assert max(float(day["mass_gm2"]) for day in days) > 0
    assert [day["reference"] for day in days[-5:]] == ["weather"] * 5
    assert statistics.median(abs(float(day["error_pct"])) for day in days[-5:]) < 20
