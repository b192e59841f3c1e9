import csv
import datetime as dt

import httpx
import pytest

from deploy.services.services import InfluxDB, ServiceError
from pvwatch.cli.history import Database
from pvwatch.sinks.influx import InfluxError
from pvwatch.sources import history
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Reading
from tests.support import ROOT, lacking, pvwatch

MIDNIGHT = dt.datetime(2024, 6, 3, tzinfo=dt.UTC)
T0 = int(MIDNIGHT.timestamp())
FLEET = '[defaults]\ntimezone = "UTC"\ncapacity_kw = 5\n[plants.roof]\n[plants.barn]\n[plants.shed]'


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    server = InfluxDB(tmp_path_factory.mktemp("influxdb"))
    try:
        server.start()
    except ServiceError as error:
        server.stop()
        lacking(str(error))
    telegraf = [
        f"modbus,name={plant} ac_power={600 * n * (36 < step <= 108)}i {T0 + 600 * step}"
        for step in range(1, 433)
        for n, plant in enumerate(("roof", "barn", "shed"), 1)
    ]
    home = [
        f'{unit},domain=sensor,entity_id={entity} value={value},friendly_name_str="x" {T0 + at}'
        for unit, entity, value, at in (
            ("W", "pv_power", 0, -5 * 3600),
            ("W", "pv_power", 1200, 900),
            ("W", "kettle", 2000, 901),
            ("W", "pv_power", 300, 1200),
            ("°C", "outside_temperature", 21.5, -60),
        )
    ]
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{server.port}", trust_env=False) as client:
            for name, lines in (("telegraf", telegraf), ("home", home)):
                client.post("/query", data={"q": f"CREATE DATABASE {name}"}).raise_for_status()
                path = f"/write?db={name}&precision=s"
                client.post(path, content="\n".join(lines), timeout=60).raise_for_status()
            yield str(client.base_url)
    finally:
        server.stop()


@pytest.fixture
def read(url, tmp_path):
    (tmp_path / "fleet.toml").write_text(FLEET)

    def read(name, mapping, hours):
        database = Database(url, name, None, MIDNIGHT, MIDNIGHT + dt.timedelta(hours=hours))
        return list(database.read(load_fleet(tmp_path / "fleet.toml"), tmp_path / mapping, None))

    return read


@pytest.mark.parametrize("page_rows", [2, 7])
def test_pages_that_cut_through_an_instant_lose_and_repeat_nothing(read, monkeypatch, page_rows):
    mapping = ROOT / "streams/pvwatch/sources/mappings/telegraf.toml"
    whole = read("telegraf", mapping, 1.1)
    monkeypatch.setattr(history, "PAGE_ROWS", page_rows)
    assert read("telegraf", mapping, 1.1) == whole
    assert len({(each.record.plant, each.record.time) for each in whole}) == len(whole) == 18


def test_home_assistants_changes_become_even_readings(read, tmp_path):
    page = (ROOT / "docs/live.md").read_text()
    (mapping,) = [block for block in page.split("```")[1::2] if "entity_id" in block]
    (tmp_path / "home.toml").write_text(mapping.removeprefix("toml"))
    assert [each.record for each in read("home", "home.toml", 0.5)] == [
        Reading("roof", MIDNIGHT + dt.timedelta(minutes=minutes), power_w, ambient_temp_c=21.5)
        for minutes, power_w in ((10, 0), (20, 600), (30, 300))
    ]


def test_a_name_in_the_mapping_stays_a_name_in_the_query(read, tmp_path):
    entry = 'measurement = \'W" x\'\nwhere = { entity_id = "\\\\\' OR 1 = 1" }\nplant = "roof"'
    (tmp_path / "odd.toml").write_text(f"[[messages]]\n{entry}\ncolumns.power_w = 'v\"'")
    assert read("home", "odd.toml", 1) == []
    with pytest.raises(InfluxError, match="database not found"):
        read("nowhere", "odd.toml", 1)


def test_replay_reads_a_range_of_telegrafs_points_with_logged_events(url, tmp_path):
    (tmp_path / "fleet.toml").write_text(FLEET)
    (tmp_path / "events.csv").write_text("plant,time,kind\nbarn,2024-06-03T12:00Z,wash\n")
    source = ["--from-influx", url, "--from-database", "telegraf", "--mapping", "telegraf"]
    days = ["--start", "2024-06-03", "--end", "2024-06-03", "--events", "events.csv"]
    run = pvwatch("replay", *source, *days, "--fleet", "fleet.toml", "--out", "out", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    with (tmp_path / "out/daily.csv").open() as file:
        rows = [(r["plant"], r["observed_kwh"], r["mass_reset"]) for r in csv.DictReader(file)]
    assert rows == [("barn", "14.4", "wash"), ("roof", "7.2", ""), ("shed", "21.6", "")]
