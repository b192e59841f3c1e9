"""Records as loggers really send them. One worker serves all, each test with a plant of its own."""

import asyncio
import datetime as dt
import json
import random

import pytest
from aiokafka import AIOKafkaProducer
from msgspec.structs import replace

from pvwatch.agents.topics import partition_for
from pvwatch.engine.site import SiteEngine
from pvwatch.sinks.influx_points import Point
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.messages import encode
from pvwatch.telemetry.records import Event, Reading
from tests.integration.rig import wait_for

PLANTS = ["tidy", "shuffled", "backlog", "old", "misplaced", "noisy", "washed", "refused", "quiet"]
CODECS = ["snappy", "lz4", "zstd"]
FLEET = '[defaults]\ntimezone = "America/Phoenix"\ncapacity_kw = 100\ninterval_minutes = 30\n'
FLEET += "".join(f"[plants.{plant}]\n" for plant in PLANTS + CODECS)
A_DAY = 48


@pytest.fixture(scope="module")
def rig(make_rig, readings):
    rig = make_rig()
    fleet = rig.folder / "fleet.toml"
    fleet.write_text(FLEET)
    quiet = load_fleet(fleet)["quiet"]
    engine = SiteEngine([quiet])
    for reading in readings("quiet", 1):
        engine.apply(reading)
    heard = dt.datetime.now(dt.UTC) - dt.timedelta(days=2)
    rig.seed([(quiet, engine.snapshots()["quiet"])], heard, engine.newest("quiet"))
    worker = rig.worker(fleet).ready()
    yield rig
    worker.stop()


@pytest.fixture(scope="module")
def readings(story):
    """Return a healthy plant's first days under another name."""
    own = [r for r in story.records if isinstance(r, Reading) and r.plant == "west"]
    return lambda plant, days: [replace(r, plant=plant) for r in own[: days * A_DAY]]


@pytest.fixture(scope="module")
def tidy(rig, readings):
    return deliver(rig, readings("tidy", 16))


def deliver(rig, records):
    plant = records[0].plant
    rig.send([*records, Event(plant, max(record.time for record in records), "end")])
    rig.drain()
    return rows(rig, "daily", plant)


def rows(rig, topic, plant):
    return [row | {"plant": None} for row in rig.rows(topic) if row["plant"] == plant]


def test_repeats_and_disorder_within_a_day_change_nothing(rig, readings, tidy):
    records, chance, sent = readings("shuffled", 16), random.Random(1), []
    for start in range(0, len(records), A_DAY):
        day = records[start : start + A_DAY]
        sent += chance.sample(day + day[::5], len(day + day[::5]))
    assert deliver(rig, sent) == tidy


def test_a_backlog_sent_after_live_data_amends_its_days(rig, readings, tidy):
    records = readings("backlog", 16)
    before, backlog, live = (
        records[a * A_DAY : b * A_DAY] for a, b in ((0, 10), (10, 14), (14, 16))
    )
    assert deliver(rig, before + live)[11]["observed_kwh"] is None
    amended = deliver(rig, backlog)
    for column in ("observed_kwh", "coverage"):
        assert [row[column] for row in amended] == [row[column] for row in tidy]
    assert all(row["error_pct"] is not None for row in amended[10:14])
    stored = rig.query("SELECT observed_kwh FROM daily WHERE plant = 'backlog'")
    assert [row["observed_kwh"] for row in stored] == [row["observed_kwh"] for row in tidy]
    assert rows(rig, "alarms", "backlog") == []


def test_a_reading_from_too_long_ago_changes_nothing_and_is_rejected(rig, readings):
    records = readings("old", 2)
    before = deliver(rig, records)
    rig.send([replace(records[24], time=records[24].time - dt.timedelta(days=90))])
    rig.drain()
    (rejected,) = rows(rig, "rejected", "old")
    assert rejected["source"] == f"{rig.broker.topic('telemetry')}[{partition_for('old', 2)}]"
    assert "days" in rejected["reason"]
    assert rows(rig, "daily", "old") == before


def test_messages_in_the_wrong_partition_reach_their_plant(rig, readings, tidy):
    records = readings("misplaced", 16)
    with rig.producer() as send:
        for record in [*records, Event("misplaced", records[-1].time, "end")]:
            send(encode(record), partition=1 - partition_for("misplaced", 2))
    rig.drain()
    assert rows(rig, "daily", "misplaced") == tidy


@pytest.mark.parametrize("codec", CODECS)
def test_a_producer_may_compress_and_commit_or_abort_transactions(rig, readings, tidy, codec):
    records = readings(codec, 2)

    async def send():
        options = {"compression_type": codec, "transactional_id": rig.broker.topic(codec)}
        producer = AIOKafkaProducer(bootstrap_servers=rig.broker.address, **options)
        async with producer, producer.transaction():
            for record in records:
                await producer.send(rig.broker.topic("telemetry"), encode(record), codec.encode())
        producer = AIOKafkaProducer(bootstrap_servers=rig.broker.address, **options)
        async with producer:
            await producer.begin_transaction()
            aborted = Event(codec, records[20].time, "wash")
            await producer.send_and_wait(rig.broker.topic("telemetry"), encode(aborted))
            await producer.abort_transaction()

    asyncio.run(send())
    rig.drain()
    wait_for(lambda: len(rows(rig, "daily", codec)) == 2, "the clock to close the last day")
    assert deliver(rig, records[-1:]) == tidy[:2]


def test_bad_messages_are_set_aside_and_the_stream_goes_on(rig, readings, tidy):
    time = "2022-03-01T00:10:00-07:00"
    bad = {
        "malformed": b"\xff{",
        "JSON": None,
        "limit of 65,536": b" " * 900_000,
        "nested": b"[" * 60_000,
        "not a number": b'{"plant": "noisy", "kind": "rain", "value": "\\ud800", "time": "%s"}'
        % time.encode(),
        "unknown plant": json.dumps({"plant": "nobody", "time": time}).encode(),
        "future": json.dumps({"plant": "noisy", "time": "2999-01-01T00:00Z"}).encode(),
        "years": json.dumps({"plant": "noisy", "time": "1970-01-01T00:00Z"}).encode(),
    }
    earlier = len(rig.rows("rejected"))
    with rig.producer() as send:
        for value in bad.values():
            send(value, key=b"noisy")
    assert deliver(rig, readings("noisy", 16)) == tidy
    reasons = [row["reason"] for row in rig.rows("rejected")]
    assert len(reasons) == earlier + len(bad)
    assert [words for words in bad if not any(words in reason for reason in reasons)] == []


def test_a_point_that_influxdb_refuses_blocks_nothing(rig, readings):
    records = [replace(r, time=r.time - dt.timedelta(days=350)) for r in readings("refused", 1)]
    rig.influx.write(
        [Point("reading", {}, int(records[24].time.timestamp() * 1000), {"power_w": "text"})]
    )
    assert deliver(rig, records)[0]["observed_kwh"] > 0
    assert any(row["source"] == "influxdb" for row in rig.rows("rejected"))
    assert "field type conflict" in rig.workers[0].log()


def test_a_silent_plant_has_its_last_day_closed_and_an_alarm_until_it_is_back(rig, readings, tidy):
    is_open = """SELECT sum("open") FROM alarm WHERE kind = 'silent' GROUP BY plant"""
    wait_for(lambda: rows(rig, "alarms", "quiet"), "the alarm")
    assert [(row["plant"], row["sum"]) for row in rig.query(is_open)] == [("quiet", 1)]
    assert rows(rig, "daily", "quiet") == tidy[:1]
    assert "quiet  silent" in rig.run("status").stdout
    (staleness,) = rig.query("SELECT last(staleness_s) FROM plant_status WHERE plant = 'quiet'")
    assert staleness["last"] > 365 * 86_400
    assert deliver(rig, readings("quiet", 3)[A_DAY:]) == tidy[:3]
    assert [(row["plant"], row["sum"]) for row in rig.query(is_open)] == [("quiet", 0)]


def test_the_event_command_records_a_wash(rig, readings):
    rig.send(readings("washed", 1))
    fleet = rig.folder / "fleet.toml"
    done = rig.run("event", "wash", "washed", "--time", "2022-03-01T15:00", "--fleet", fleet)
    assert done.stdout == "Sent wash for washed at 2022-03-01T15:00:00-07:00.\n"
    assert [row["mass_reset"] for row in deliver(rig, readings("washed", 2))] == ["wash", None]


def test_a_changed_fleet_file_takes_effect_and_an_invalid_one_does_not(rig, readings, tidy):
    fleet, worker = rig.folder / "fleet.toml", rig.workers[0]
    fleet.write_text(FLEET + "[plants.added]\n")
    wait_for(lambda: "Loaded the changed fleet" in worker.log(), "the new fleet")
    fleet.write_text(FLEET + "[plants.added]\ncapacity_kw = -1\n")
    wait_for(lambda: "capacity_kw" in worker.log(), "the refusal")
    assert deliver(rig, readings("added", 16)) == tidy
    fleet.write_text(FLEET)
    wait_for(lambda: worker.log().count("Loaded the changed fleet") == 2, "the first fleet again")


def test_status_health_and_metrics_reflect_progress(rig, tidy):
    worker = rig.workers[0]
    rig.drain()
    assert worker.get("/health")[0] == 200
    metrics = dict(
        line.split() for line in worker.get("/metrics")[1].splitlines() if line[0] != "#"
    )
    records = float(metrics["pvwatch_records_total"])
    assert records > 16 * A_DAY
    assert float(metrics["pvwatch_refit_seconds_total"]) > 0
    wait_for(lambda: rig.query("SELECT sum(records) FROM service")[0]["sum"] == records, "a report")
    status = dict(line.split(":") for line in rig.run("status").stdout.splitlines()[:5])
    assert {name: int(value.split()[0]) for name, value in status.items()} == {
        "Workers": 1,
        "Lag": 0,
        "Plants seen": len({row["plant"] for row in rig.rows("daily")} - {"added"}),
        "Rejected": len(rig.rows("rejected")),
        "Open alarms": sum(not alarm["closed"] for alarm in rig.rows("alarms")),
    }
