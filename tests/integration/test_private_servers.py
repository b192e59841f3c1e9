"""Outages, TLS, logins and rights, on servers that no other test uses."""

import contextlib
import dataclasses
import json
import re
import shutil
import subprocess

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from deploy.services.services import HOST, InfluxDB, Kafka, free_port
from pvwatch.agents import topics
from pvwatch.sinks.influx import Influx, InfluxSettings
from tests.integration.rig import Rig, wait_for
from tests.support import ROOT, lacking

KAFKA_PASSWORD, INFLUX_PASSWORD = "k4fka-s3cret", "1nflux-s3cret"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A folder with a self-signed certificate, and the same with its key."""
    if not shutil.which("openssl"):
        lacking("openssl is not installed")
    folder = tmp_path_factory.mktemp("keys")
    command = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out ca.pem -subj /CN=test"
    names = ["-addext", f"subjectAltName=IP:{HOST}"]
    subprocess.run([*command.split(), *names], cwd=folder, check=True, capture_output=True)
    (folder / "both.pem").write_text(
        (folder / "key.pem").read_text() + (folder / "ca.pem").read_text()
    )
    return folder


@pytest.fixture(scope="module")
def servers(start_service, keys):
    port, inner, controller = free_port(), free_port(), free_port()
    login = "org.apache.kafka.common.security.plain.PlainLoginModule required"
    users = " ".join(f'user_{user}="{KAFKA_PASSWORD}"' for user in ("pv", "limited"))
    kafka = start_service(
        Kafka,
        port=port,
        controller_port=controller,
        settings={
            "listeners": f"SAFE://{HOST}:{port},CLIENT://{HOST}:{inner},CONTROLLER://{HOST}:{controller}",
            "listener.security.protocol.map": "SAFE:SASL_SSL,CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keys / "both.pem",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.safe.plain.sasl.jaas.config": f"{login} {users};",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:pv;User:ANONYMOUS",
            "group.min.session.timeout.ms": "2000",
        },
    )
    influxdb = start_service(
        InfluxDB,
        settings={
            "INFLUXDB_HTTP_AUTH_ENABLED": "true",
            "INFLUXDB_HTTP_HTTPS_ENABLED": "true",
            "INFLUXDB_HTTP_HTTPS_CERTIFICATE": str(keys / "both.pem"),
        },
    )
    settings = InfluxSettings(f"https://{HOST}:{influxdb.port}", "v1", ca_file=keys / "ca.pem")
    Influx(settings).query(f"CREATE USER pv WITH PASSWORD '{INFLUX_PASSWORD}' WITH ALL PRIVILEGES")
    yield kafka, influxdb, dataclasses.replace(settings, token=f"pv:{INFLUX_PASSWORD}")
    kafka.stop()
    influxdb.stop()


@pytest.fixture
def rig(servers, keys, tmp_path):
    kafka, influxdb, settings = servers
    with contextlib.closing(Rig(kafka, influxdb, tmp_path)) as rig:
        ca = keys / "ca.pem"
        rig.broker = dataclasses.replace(rig.broker, ca_file=ca, user="pv", password=KAFKA_PASSWORD)
        rig.influx = Influx(dataclasses.replace(settings, database=rig.database))
        (tmp_path / "token").write_text(f"{settings.token}\n")
        rig.environment |= {
            "PVWATCH_KAFKA_CA": str(ca),
            "PVWATCH_KAFKA_USER": "pv",
            "PVWATCH_KAFKA_PASSWORD": KAFKA_PASSWORD,
            "PVWATCH_INFLUX_URL": settings.url,
            "PVWATCH_INFLUX_CA": str(ca),
            "PVWATCH_INFLUX_TOKEN_FILE": str(tmp_path / "token"),
        }
        yield rig


def test_one_worker_outlasts_outages_of_both_servers_over_tls(rig, story):
    first, second, third = story.pieces(3)
    worker = rig.worker(story.fleet)
    rig.send(first)
    worker.ready()

    rig.influxdb.stop()
    rig.send(second)
    wait_for(lambda: worker.health()["status"] == "waiting for InfluxDB", "the worker to say so")
    assert worker.get("/health")[0] == 503
    assert rig.lag() >= len(second)
    rig.influxdb.start()
    rig.drain()

    rig.send(third)
    rig.kafka.stop()
    rig.kafka.start()
    rig.drain()
    assert rig.differences(story.replayed) == []
    assert worker.ready().stop() == 0
    messages = [json.loads(line)["message"] for line in worker.log().splitlines()]
    assert "InfluxDB answers again" in messages
    assert "s3cret" not in worker.log()


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [
        ({"PVWATCH_KAFKA_PASSWORD": "wrong-s3cret"}, "SASL"),
        ({"PVWATCH_KAFKA_CA": "", "PVWATCH_KAFKA_TLS": "1"}, "TLS"),
        ({"PVWATCH_INFLUX_TOKEN_FILE": "", "PVWATCH_INFLUX_TOKEN": "pv:s3cret"}, "INFLUX_TOKEN"),
        ({"PVWATCH_INFLUX_CA": ""}, "--influx-ca"),
    ],
)
def test_a_wrong_login_or_an_untrusted_server_gives_one_line(rig, story, variables, remedy):
    done = rig.run("worker", "--fleet", story.fleet, "--http-port", 0, **variables)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, remedy in line, "s3cret" in line) == (1, True, False), line


def test_a_worker_stopped_while_kafka_is_down_exits_cleanly_and_loses_nothing(rig, story):
    first, second = story.pieces(2)
    worker = rig.worker(story.fleet)
    rig.send(first)
    worker.ready()
    rig.kafka.stop()
    try:
        assert worker.stop() == 0
    finally:
        rig.kafka.start()
    assert "Traceback" not in worker.log()
    assert [json.loads(line)["message"] for line in worker.log().splitlines()].count("Stopped") == 1

    rig.worker(story.fleet)
    rig.send(second)
    rig.drain()
    assert rig.differences(story.replayed) == []


LIMITED = {"PVWATCH_KAFKA_USER": "limited"}


def grant(rig, role, without=None):
    """Give the user `limited` a role's rights, as the manual lists them, but for one."""
    topics.ensure_topics(rig.broker, rig.layout)
    page = (ROOT / "docs/operations.md").read_text()
    (cell,) = re.findall(rf"^\| {role}[^|]*\| ([^|]*)\|", page.partition("## Rights")[2], re.M)
    rights = []
    for operation, kind, names in re.findall(
        r"(Read|Write|Describe) on (the group )?([^;]*)", cell
    ):
        rights += [(operation, kind, name) for name in re.findall(r"`pv\.([^`]*)`", names)]
    acls = [
        ACL(
            *("User:limited", "*", ACLOperation[operation.upper()], ACLPermissionType.ALLOW),
            ResourcePattern(
                ResourceType.GROUP if kind else ResourceType.TOPIC,
                rig.broker.topic(name.rstrip("*")),
                ACLResourcePatternType["PREFIXED" if name == "*" else "LITERAL"],
            ),
        )
        for operation, kind, name in rights
        if (operation, name) != without
    ]
    with rig.broker.admin() as admin:
        assert not admin.create_acls(acls)["failed"]
    limited = dataclasses.replace(rig.broker, user="limited")
    wait_for(lambda: topics.rights(limited, ["telemetry"])["telemetry"], "the rights to apply")


def test_a_sender_needs_only_to_write_telemetry(rig, story, tmp_path):
    grant(rig, "A sender")
    file = tmp_path / "readings.csv"
    file.write_text("plant,time,power_w\nwest,2022-03-01T12:00-07:00,5\nwest,noon,5\n")
    done = rig.run("publish", file, "--fleet", story.fleet, **LIMITED)
    assert (done.returncode, "1 set aside" in done.stdout) == (0, True), done.stderr
    assert "readings.csv, line 3" in done.stderr
    assert rig.run("event", "wash", "west", **LIMITED).returncode == 0
    kinds = [message.get("kind") for message in rig.messages("telemetry")]
    assert (kinds.count(None), kinds.count("wash")) == (1, 1)
    done = rig.run("event", "wash", "west", "--topic-prefix", "other", **LIMITED)
    assert re.fullmatch("pvwatch: .*other.telemetry.*Grant Write.*\n", done.stderr)


def test_a_worker_and_a_viewer_need_only_the_rights_in_the_manual(rig, story):
    grant(rig, "A worker")
    worker = rig.worker(story.fleet, **LIMITED)
    rig.send(story.records[:600])
    rig.drain()
    assert worker.stop() == 0
    assert '"error"' not in worker.log()
    assert len(rig.rows("daily")) >= 2 * len(story.plants)

    rig.broker = dataclasses.replace(rig.broker, prefix=f"viewed{rig.broker.prefix}")
    grant(rig, "A viewer")
    done = rig.run("status", "--topic-prefix", rig.broker.prefix, **LIMITED)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("without", "flags", "remedy"),
    [
        (("Read", "workers"), (), "Read on the group"),
        (("Read", "state"), (), r"Read on \w+.state"),
        (None, ("--session-seconds", 1), "--session-seconds 1.*group.min.session.timeout.ms"),
    ],
)
def test_a_worker_that_kafka_refuses_names_the_right_or_setting(rig, story, without, flags, remedy):
    grant(rig, "A worker", without)
    worker = rig.worker(story.fleet, *flags, **LIMITED)
    assert worker.process.wait(120) in (1, 2)
    assert re.match(f"pvwatch: .*{remedy}", worker.log().splitlines()[-1])
    assert "Traceback" not in worker.log()
