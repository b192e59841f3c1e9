"""What a worker and the other commands refuse to start with."""

import socket

import msgspec
import pytest
from kafka.admin import ConfigResource

from pvwatch.agents import queries
from pvwatch.agents.format1 import Checkpoint
from pvwatch.agents.topics import Layout, ensure_topics, partition_for
from pvwatch_models.errors import InputError, PvwatchError


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def one_line(done, status):
    (line,) = done.stderr.splitlines()
    assert done.returncode == status, line
    return line


def test_an_unreachable_broker_gives_one_line(rig, story, closed_port):
    done = rig.run("publish", story.telemetry, "--fleet", story.fleet, "--broker", closed_port)
    assert f"Cannot reach Kafka at {closed_port}" in one_line(done, 1)


def test_an_unreachable_or_older_influxdb_gives_one_line(rig, story, closed_port):
    worker = "worker", "--fleet", story.fleet, "--http-port", 0
    done = rig.run(*worker, "--influx-url", f"http://{closed_port}")
    assert f"Cannot reach InfluxDB at http://{closed_port}" in one_line(done, 1)
    assert "--influx-api v1" in one_line(rig.run(*worker, "--influx-api", "v2"), 1)


def create(rig, name, partitions):
    with rig.broker.admin() as admin:
        shape = {"num_partitions": partitions, "replication_factor": 1}
        admin.create_topics({rig.broker.topic(name): shape}, wait_for_metadata=True)


def test_a_topic_with_the_wrong_partition_count_is_refused(rig):
    create(rig, "telemetry", 3)
    with pytest.raises(InputError, match=r"telemetry has 3 partitions, not 2.*--partitions"):
        ensure_topics(rig.broker, Layout(partitions=2))
    assert ensure_topics(rig.broker, Layout()) == 3


def test_a_changelog_that_is_not_compacted_is_refused(rig):
    create(rig, "state", 2)
    with pytest.raises(InputError, match=r"cleanup\.policy=compact"):
        ensure_topics(rig.broker, rig.layout)


def test_replication_and_retention_are_settings(rig):
    with pytest.raises(PvwatchError, match="replication factor of 3"):
        ensure_topics(rig.broker, Layout(1, replication=3))
    ensure_topics(rig.broker, Layout(1, retention_days=2))
    with rig.broker.admin() as admin:
        described = admin.describe_configs([ConfigResource("TOPIC", rig.broker.topic("telemetry"))])
    (config,) = described["topic"].values()
    assert config["retention.ms"]["value"] == "172800000"


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [({"version": 99}, "upgrade pvwatch"), ({"offsets": {0: 500, 1: 500}}, "is ahead of")],
)
def test_unfit_state_is_refused_untouched(rig, story, changes, remedy):
    partition = partition_for("east", 2)
    stored = msgspec.msgpack.encode(Checkpoint(partition=partition, **changes))
    with rig.producer() as send:
        send(stored, "state", key=b"plant/east/whole", partition=partition)
    rig.send(story.records[:50])
    worker = rig.worker(story.fleet)
    assert worker.process.wait(120) == 2
    assert remedy in worker.log().splitlines()[-1]
    assert "Traceback" not in worker.log()
    assert list(queries.read_raw(rig.broker, "state")) == [stored]
    assert rig.lag() == 50
