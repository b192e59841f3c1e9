"""`listen` and `serve` beside Kafka."""

# The listener's fixtures are imported, which looks to ruff like a name defined twice.
# ruff: noqa: F811
import datetime as dt
import re

import httpx
import pytest

from pvwatch.agents import queries, topics
from pvwatch.agents.wire import Seen, outgoing
from pvwatch.engine.results import Alarm, Daily, Withdrawn
from pvwatch.listen.journal import Journal
from pvwatch.listen.to_kafka import ToKafka
from pvwatch.mirror import mirrored
from pvwatch.sinks.store import Store
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.messages import encode
from pvwatch.telemetry.records import Located, Reading
from tests.integration.rig import wait_for
from tests.listen.conftest import start, start_mosquitto  # noqa: F401
from tests.listen.rig import send

NOON = dt.datetime(2024, 6, 3, 12, tzinfo=dt.UTC)
READINGS = [Reading("roof", NOON + dt.timedelta(minutes=n), 1.0) for n in range(3000)]


@pytest.fixture
def fleet_file(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text('[plants.roof]\ntimezone = "UTC"\ncapacity_kw = 5\nsite = "town"')
    return path


def produce(rig, *results):
    with rig.producer() as send_one:
        for message in map(outgoing, results):
            send_one(message.value, message.topic, key=message.key.encode())


def on_topic(rig):
    return list(queries.read_raw(rig.broker, topics.TELEMETRY))


def test_each_reading_reaches_kafka_once_and_in_order_through_a_kill(
    rig,
    fleet_file,
    start,
    start_mosquitto,
):
    port, values = start_mosquitto().port, [*map(encode, READINGS)]
    command = ["listen", "--mqtt", f"mqtt://127.0.0.1:{port}", "--fleet", fleet_file]
    listener = start(*command, "--state", "state", **rig.environment)
    send(port, [("pv/roof", value) for value in values[:2000]])
    listener.kill()
    send(port, [("pv/roof", value) for value in ("{oops", *values[2000:])])
    listener = start(*command, "--state", "state", **rig.environment)
    wait_for(lambda: values[-1] in on_topic(rig), "the last reading")
    assert listener.stop() == 0
    assert on_topic(rig) == values
    assert [each["record"] for each in rig.messages(topics.REJECTED)] == ["{oops"]


def test_what_reached_kafka_just_before_a_crash_is_not_sent_again(rig, fleet_file, tmp_path):
    for new in (READINGS[:3], READINGS[3:5]):
        with Journal.open(tmp_path) as journal:
            with journal.transaction():
                journal.append([Located("pv", 1, each) for each in new])
            destination = ToKafka(rig.broker, rig.layout, journal)
            destination.open(load_fleet(fleet_file))
            destination.deliver(journal.oldest(9))
            destination.close()
    assert on_topic(rig) == [*map(encode, READINGS[:5])]


def test_the_page_follows_the_result_topics_and_logs_a_wash_on_kafka(
    rig,
    fleet_file,
    start,
):
    outage, day = (
        Alarm("roof", "outage", NOON, None, 2.0, "It is off."),
        Daily("roof", NOON.date(), 7),
    )
    produce(rig, day, outage, Seen("roof", description=load_fleet(fleet_file)["roof"]))
    with mirrored(rig.broker) as folder, Store.open(folder) as store:
        assert (store.daily(), store.alarms()) == ([day], [outage])

    flags = ["--broker", rig.broker.address, "--topic-prefix", rig.broker.prefix, "--port", 0]
    server = start("serve", *flags, PVWATCH_PASSWORD="sesame")
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        client.post("/login", data={"password": "sesame"})
        page = client.get("/plant?id=roof").text
        assert "It is off." in page
        produce(rig, Withdrawn(outage))
        wait_for(lambda: client.get("/api/alarms.json").json() == [], "the withdrawal")
        token = re.search(r'name="token" value="(.*?)"', page)[1]
        assert client.post(
            "/log", data={"token": token, "plant": "roof", "kind": "wash"}
        ).is_redirect
    assert server.stop() == 0
    assert [each["kind"] for each in rig.messages(topics.TELEMETRY)] == ["wash"]
