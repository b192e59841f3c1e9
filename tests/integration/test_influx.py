import datetime as dt

import pytest

from pvwatch.engine.results import Alarm, Daily, Progress, Withdrawn
from pvwatch.sinks.influx import Influx, InfluxError, InfluxSettings
from pvwatch.sinks.influx_points import Point, result_point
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


def write(influx, *results, plant=PLANT):
    return influx.write([result_point(result, plant) for result in results])


def test_an_amended_row_keeps_no_value_that_is_no_longer_known(influx):
    write(influx, Daily("roof", DAY, 1.0, error_pct=-40.0, mass_reset="wash", outages=1))
    write(influx, Daily("roof", DAY, 2.0))
    (row,) = influx.query("SELECT * FROM daily")
    midnight_ms = dt.datetime.fromisoformat("2024-05-02T00:00+05:30").timestamp() * 1000
    assert {name: value for name, value in row.items() if value is not None} == {
        "time": midnight_ms,
        "plant": "roof",
        "site": "town",
        "date": "2024-05-02",
        "observed_kwh": 2,
    }


def test_a_row_moves_with_its_plant_to_another_site(influx):
    write(influx, Daily("roof", DAY, 1.0))
    write(
        influx,
        Daily("roof", DAY, 1.0),
        plant=Plant(id="roof", timezone=PLANT.timezone, capacity_kw=5),
    )
    assert [row.get("site") for row in influx.query("SELECT * FROM daily")] == [None]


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
    assert not write(influx, empty, Progress("roof", NOON, 3, float("nan"), *[None] * 4, 1e-7))
    (row,) = influx.query("SELECT * FROM reading")
    assert (row["power_w"], row["irradiation_kwhm2"], "expected_w" in row) == (3, 1e-7, False)


def test_a_refused_point_is_reported_and_costs_no_other(influx):
    influx.write([Point("m", {}, 0, {"x": 1.0})])
    good = [Point("m", {}, time, {"x": 1.0}) for time in range(1, 8)]
    bad = [Point("m", {}, 8, {"x": "text"}), Point("m", {}, 9, {"malformed field": 1.0})]
    for point in bad:
        assert len(influx.write([*good[:3], point, *good[3:]])) == 1
    assert influx.query("SELECT count(x) FROM m")[0]["count"] == 8


@pytest.mark.parametrize(
    ("org", "token", "remedy"),
    [(shim.ORG, "wrong", "PVWATCH_INFLUX_TOKEN"), ("other", shim.TOKEN, "--influx-org")],
)
def test_wrong_credentials_name_their_setting(rig, org, token, remedy):
    with shim.influxdb2(rig.influx_url) as url, pytest.raises(InfluxError, match=remedy):
        write(Influx(InfluxSettings(url, "v2", rig.database, org, token)), Daily("roof", DAY, 1.0))
