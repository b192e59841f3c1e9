"""Inputs in the forms that operators have met, each through `inspect` and `replay`."""

import csv
import re

import pytest
from typer.testing import CliRunner

from pvwatch.cli.main import app

NOTICES = {"curtailment", "snow"}


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


class Case:
    """One folder, replayed with its proposed mapping and with nothing else edited."""

    def __init__(self, folder, work, *, hold=False, appended=False, fleet_line=""):
        files = sorted(set(folder.iterdir()) - {folder / "fleet.toml"})
        fleet, mapping, self.out = work / "fleet.toml", work / "mapping.toml", work / "out"
        fleet.write_text(f"{(folder / 'fleet.toml').read_text()}\n{fleet_line}\n")
        groups = [[file] for file in files] if appended else [files]
        self.mapping = "".join(run("inspect", *each, "--fleet", fleet).stdout for each in groups)
        if hold:
            self.mapping = re.sub(r"(power_w = \{.*?) \}", r"\1, hold = true }", self.mapping)
        mapping.write_text(self.mapping, encoding="utf-8")
        done = run("replay", *files, "--fleet", fleet, "--mapping", mapping, "--out", self.out)
        assert done.exit_code == 0, done.output

    def table(self, name):
        with (self.out / f"{name}.csv").open(encoding="utf-8-sig") as file:
            return list(csv.DictReader(file))

    def daily(self, column):
        return [float(row[column]) for row in self.table("daily") if float(row[column] or 0) > 0.01]

    def call_outs(self):
        return [alarm for alarm in self.table("alarms") if alarm["kind"] not in NOTICES]


@pytest.fixture
def case(data, tmp_path):
    return lambda name, **settings: Case(data / "small-cases" / name, tmp_path, **settings)


@pytest.mark.parametrize(
    ("name", "settings", "kwh"),
    [
        ("sunny-portal-thousands", {}, [21.12]),
        ("fusionsolar", {}, [30.67, 33.07]),
        ("toa5-wac", {}, [30.63]),
        ("solaredge-json", {}, [30.63]),
        ("solarlog-js", {}, [30.63]),
        ("two-proposals-joined", {"appended": True}, [30.63]),
        ("ha-history", {}, [36.61, 36.67]),
        ("influx", {}, [30.67, 33.07]),
        ("change-only-with-irr", {"hold": True}, [32.88, 32.92]),
        ("negative-power", {}, [30.68, 32.97, 30.95]),
        ("ten-second", {}, [27.51]),
        ("counter-tenth-2", {}, [30.63]),
        ("holds-last-value", {}, [30.65, 32.94, 30.91]),
    ],
)
def test_each_day_has_its_energy_and_nothing_is_set_aside(case, name, settings, kwh):
    done = case(name, **settings)
    assert done.daily("observed_kwh") == pytest.approx(kwh, rel=0.01)
    assert done.table("rejected") == []


@pytest.mark.parametrize(
    ("name", "kwh_m2"),
    [
        ("clear-sky-column", [7.21]),
        ("open-meteo", [7.22, 7.78]),
        ("nsrdb-psm3", [7.21]),
        ("pvgis-csv", [7.21]),
    ],
)
def test_each_day_has_its_light(case, name, kwh_m2):
    done = case(name)
    assert done.daily("irradiation_kwhm2") == pytest.approx(kwh_m2, rel=0.01)
    assert done.table("rejected") == []


@pytest.mark.parametrize(
    "name", ["open-meteo-gmt", "sma-nan-night", "whole-kwh-counter", "false-clock-jump"]
)
def test_a_sound_plant_has_no_alarm(case, name):
    done = case(name)
    assert (bool(done.daily("observed_kwh")), done.table("alarms")) == (True, [])


def test_phase_c_is_no_temperature(case):
    done = case("sma-phase-c-as-temperature")
    assert ("temp_c" in done.mapping.partition("\n[files.columns]")[2], done.table("rejected")) == (
        False,
        [],
    )
    assert 'power_w = { column = "GridMs.TotW (Avg)"' in done.mapping


def test_a_day_number_and_a_clock_make_a_time(case):
    assert case("date-serial-plus-clock").table("daily")[0]["date"] == "2024-06-14"


def test_a_portals_daily_table_is_refused_as_other_daily_tables_are(case):
    with pytest.raises(ValueError, match="dates with no hour, which suits only rain"):
        case("solarman-daily")


def test_a_held_zero_is_an_outage(case):
    (alarm,) = case("change-only-outage", hold=True).call_outs()
    assert (alarm["kind"], alarm["opened"][:10]) == ("outage", "2024-06-15")
    assert float(alarm["lost_kwh"]) == pytest.approx(31.5, rel=0.05)


def test_power_that_is_ten_times_too_high_in_dim_light_is_blamed_on_the_meter(case):
    (alarm,) = case("scale-x10-dawn").table("alarms")
    assert alarm["detail"].startswith("roof: power_w is ten times too high")


def test_a_battery_behind_the_meter_is_named_with_the_remedy(case):
    (alarm,) = case("battery-ac-output").table("alarms")
    assert "battery" in alarm["detail"]


def test_a_plant_that_follows_its_load_gets_one_notice_that_says_so(case):
    (notice,) = case("zero-export").table("alarms")
    assert (notice["kind"] in NOTICES, "follows_load" in notice["detail"]) == (True, True)


def test_a_plant_declared_to_follow_its_load_has_no_fault(case):
    done = case("zero-export", fleet_line="follows_load = true")
    assert (done.call_outs(), done.daily("fault_lost_kwh")) == ([], [])
