import datetime as dt

import pytest

from pvwatch.engine.results import Alarm, Daily, Progress, Withdrawn
from pvwatch.sinks.influx import Influx, InfluxError, InfluxSettings
from pvwatch.sinks.influx_points import BLANK, Point, point, progress_point, result_point
from pvwatch.telemetry.plant import Plant
from tests.integration import shim

PLANT = Plant(id="roof", timezone="Asia/Kolkata", capacity_kw=5, site="town")
DAY = dt.date(2024, 5, 2)
NOON = dt.datetime(2024, 5, 2, 12, tzinfo=dt.UTC)


@pytest.fixture(params=["v1", "v2"])
def influx(request, rig):
    with shim.influxdb2(rig.influx_url) as url:
        v2 = InfluxSettings(url, "v2", rig.database, shim.ORG, shim.TOKEN)
        yield rig.influx if request.param == "v1" else Influx(v2)


def write(influx, *results):
    return influx.write([result_point(result, PLANT) for result in results])


def test_an_amended_row_blanks_and_names_the_values_that_are_no_longer_known(influx):
    def known():
        (row,) = influx.query("SELECT * FROM daily")
        return {name: value for name, value in row.items() if value not in (None, "", BLANK)}

    write(influx, Daily("roof", DAY, 1.0, error_pct=-40.0, mass_reset="wash", outages=1))
    write(influx, Daily("roof", DAY, 2.0))
    midnight_ms = dt.datetime.fromisoformat("2024-05-02T00:00+05:30").timestamp() * 1000
    row = {"time": midnight_ms, "plant": "roof", "site": "town", "date": "2024-05-02"}
    assert known() == row | {"observed_kwh": 2, "unknown": "error_pct,mass_reset,outages"}
    write(influx, Daily("roof", DAY, 3.0, error_pct=0.0, mass_reset="rain", outages=0))
    assert known() == row | {"observed_kwh": 3, "error_pct": 0, "mass_reset": "rain", "outages": 0}


def test_an_alarm_older_than_the_retention_is_no_refusal_and_a_day_that_old_is(rig, influx):
    rig.query(f"CREATE DATABASE {rig.database} WITH DURATION 1d")
    assert write(influx, Alarm("roof", "outage", NOON, None, None, "old")) == []
    (refusal,) = write(influx, Daily("roof", DAY, 1.0))
    assert "retention policy" in refusal.reason


def probe():
    return point("service", {"worker": "w"}, dt.datetime.now(dt.UTC), {"lag": 0})


@pytest.mark.parametrize("stray_bucket", [False, True])
def test_on_a_server_upgraded_from_version_1_points_go_where_grafana_reads(rig, stray_bucket):
    stray = f"{rig.database}_unmapped"
    for database in [rig.database, stray][: 1 + stray_bucket]:
        rig.query(f"CREATE DATABASE {database}")
    with shim.influxdb2(rig.influx_url, mapped_policy="autogen") as url:
        influx = Influx(InfluxSettings(url, "v2", rig.database, shim.ORG, shim.TOKEN))
        influx.open(probe())
        write(influx, Daily("roof", DAY, 1.0))
    assert rig.query("SELECT observed_kwh FROM daily")[0]["observed_kwh"] == 1
    assert ({"name": stray} in rig.query("SHOW DATABASES")) == stray_bucket
    rig.query(f"DROP DATABASE {stray}")


@pytest.mark.parametrize(
    ("policy", "token", "remedy"),
    [("other", shim.TOKEN, "dbrp list"), ("", shim.WRITE_ONLY_TOKEN, "read as well as write")],
)
def test_points_that_cannot_be_read_back_stop_the_start(rig, policy, token, remedy):
    rig.query(f"CREATE DATABASE {rig.database}")
    with shim.influxdb2(rig.influx_url, policy) as url, pytest.raises(InfluxError, match=remedy):
        Influx(InfluxSettings(url, "v2", rig.database, shim.ORG, token)).open(probe())


def test_a_withdrawn_alarm_is_closed_and_its_text_stays_as_typed(influx):
    alarm = Alarm("roof", "outage", NOON, None, None, 'a "b", c=d é \\')
    write(influx, alarm, Alarm("roof", "sensor", NOON, None, None, "other"))
    write(influx, Withdrawn(alarm))
    rows = influx.query('SELECT "open", detail FROM alarm GROUP BY kind')
    assert [(r["kind"], r["open"], r["detail"]) for r in rows] == [
        ("outage", 0, alarm.detail),
        ("sensor", 1, "other"),
    ]


def test_a_reading_loses_only_its_unknown_values(influx):
    empty = Progress("roof", NOON - dt.timedelta(hours=1), *[None] * 7)
    partial = Progress("roof", NOON, 3, float("nan"), *[None] * 4, 1e-7)
    assert not influx.write([progress_point(each, PLANT) for each in (empty, partial)])
    (row,) = influx.query("SELECT * FROM reading")
    assert (row["power_w"], row["irradiation_kwhm2"], "expected_w" in row) == (3, 1e-7, False)


def test_a_refused_point_is_reported_and_costs_no_other(influx):
    influx.write([Point("m", {}, 0, {"x": 1.0})])
    good = [Point("m", {}, time, {"x": 1.0}) for time in range(1, 8)]
    bad = [Point("m", {}, 8, {"x": "text"}), Point("m", {}, 9, {"malformed field": 1.0})]
    for each in bad:
        assert len(influx.write([*good[:3], each, *good[3:]])) == 1
    assert influx.query("SELECT count(x) FROM m")[0]["count"] == 8


@pytest.mark.parametrize(
    ("org", "token", "remedy"),
    [(shim.ORG, "wrong", "PVWATCH_INFLUX_TOKEN"), ("other", shim.TOKEN, "--influx-org")],
)
def test_wrong_credentials_name_their_setting(rig, org, token, remedy):
    with shim.influxdb2(rig.influx_url) as url, pytest.raises(InfluxError, match=remedy):
        write(Influx(InfluxSettings(url, "v2", rig.database, org, token)), Daily("roof", DAY, 1.0))
