import base64
import csv
import datetime as dt
import hashlib
import queue
import socket
import subprocess
import threading

import pytest

from pvwatch.replay.run import replay
from pvwatch.simulation.faults import Fault
from pvwatch.simulation.folder import write_folder
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from pvwatch.sinks.store import Store
from pvwatch.sources.mqtt import MqttSettings, MqttSource
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.messages import encode
from pvwatch.telemetry.records import Event
from pvwatch_models.errors import InputError, PvwatchError
from tests.integration.rig import wait_for
from tests.listen.rig import send


def rows(folder, table):
    with (folder / f"{table}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_replayed_folder_goes_live_and_ends_as_a_replay_would_through_every_crash(
    tmp_path, start, start_mosquitto
):
    sky = Weather("desert", days=10, seed=1, interval_minutes=30, site="mesa")
    faults = {"a": [], "b": [Fault.outage(8.4, hours=4)]}
    plants = [SimulatedPlant(id, sky, faults=faults[id], capacity_kw=100) for id in faults]
    write_folder(plants, tmp_path)
    fleet = load_fleet(tmp_path / "fleet.toml")
    located = [*read_records([tmp_path / "telemetry.csv"], fleet, now=dt.datetime.now(dt.UTC))]
    replay(located, fleet, tmp_path / "whole")
    replay(located[:300], fleet, tmp_path / "out")
    records = [each.record for each in located]
    ends = [Event(id, records[-1].time, "end") for id in fleet]
    messages = [(f"pv/{each.plant}", encode(each)) for each in (*records, *ends)]

    broker = start_mosquitto()
    send(broker.port, [("pv/old", "retained before the listener came")], retain=True)
    command = ["listen", "--mqtt", f"mqtt://127.0.0.1:{broker.port}", "--fleet", "fleet.toml"]
    command += ["--out", "out", "--tick-seconds", 3600]
    listener = start(*command)
    send(broker.port, [*messages[300:500], ("pv/a", "{oops")])
    listener.kill()
    send(broker.port, messages[500:700])
    broker.stop()
    broker.start()
    listener = start(*command)
    send(broker.port, messages[700:800])
    broker.stop()
    broker.start()
    send(broker.port, [*messages[800:], ("pv/last", "{oops")])
    wait_for(lambda: "pv/last" in listener.log(), "the last message")
    assert listener.stop() == 0

    assert [row["source"] for row in rows(tmp_path / "out", "rejected")] == ["pv/a", "pv/last"]
    for table in ("daily", "losses", "alarms", "advice"):
        assert rows(tmp_path / "out", table) == rows(tmp_path / "whole", table)
    with Store.open(tmp_path / "out") as store:
        assert (len(store.daily()), store.alarms("b")[0].kind) == (20, "outage")


def test_a_message_comes_again_until_it_is_acknowledged(start_mosquitto):
    broker, arrivals = start_mosquitto(), queue.Queue()

    def connected():
        settings = MqttSettings(f"mqtt://127.0.0.1:{broker.port}")
        source = MqttSource(settings, "me", ["pv/#"], lambda *pair: arrivals.put(pair))
        source.start()
        return source

    source = connected()
    send(broker.port, [("pv/a", "1"), ("pv/a", "2")], retain=True)
    (first, acknowledge), (second, _) = arrivals.get(timeout=60), arrivals.get(timeout=60)
    acknowledge(None)
    source.stop()
    source = connected()
    again, _ = arrivals.get(timeout=60)
    source.stop()
    assert (first.payload, again.payload) == (b"1", b"2")
    assert again.packet == (second.packet.id, True)


def test_tls_and_a_login_are_used_and_a_wrong_one_is_explained(tmp_path, start_mosquitto):
    cert, key, passwords = (tmp_path / name for name in ("cert.pem", "key.pem", "passwords"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    files = ["subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run(["openssl", *request.split(), *files], check=True, capture_output=True)
    salt = b"twelve bytes"
    parts = (
        base64.b64encode(p).decode() for p in (salt, hashlib.sha512(b"sesame" + salt).digest())
    )
    passwords.write_text("logger:$6${}${}\n".format(*parts))
    broker = start_mosquitto(
        certfile=cert, keyfile=key, password_file=passwords, allow_anonymous="false"
    )
    url, arrivals = f"mqtts://logger@127.0.0.1:{broker.port}", queue.Queue()

    def source(**settings):
        return MqttSource(MqttSettings(url, **settings), "me", ["#"], lambda m, _: arrivals.put(m))

    with pytest.raises(PvwatchError, match="certificate verify failed"):
        source(password="sesame").start()
    with pytest.raises(PvwatchError, match="refused: Not authorized"):
        source(password="wrong", ca_file=cert).start()
    listening = source(password="sesame", ca_file=cert)
    listening.start()

    def log_in(client):
        client.tls_set(str(cert))
        client.username_pw_set("logger", "sesame")

    send(broker.port, [("pv", "1")], prepare=log_in)
    assert arrivals.get(timeout=60).payload == b"1"
    listening.stop()


@pytest.mark.parametrize("url", ["mqtt://me:sesame@127.0.0.1", "me:sesame@127.0.0.1", "127.0.0.1"])
def test_a_wrong_address_is_refused_without_showing_its_password(url):
    with pytest.raises(InputError) as refusal:
        MqttSettings(url)
    assert "sesame" not in str(refusal.value)


def test_a_broker_that_knows_only_mqtt_3_is_spoken_to_so():
    versions = []

    def old_broker(listener):
        for _ in range(2):
            with listener.accept()[0] as peer:
                versions.append(peer.recv(1024).partition(b"MQTT")[2][0])
                # A CONNACK: accepted, or "unacceptable protocol version".
                peer.sendall(bytes([0x20, 2, 0, versions[-1] != 4]))
                if subscription := peer.recv(1024):
                    peer.sendall(b"\x90\x03" + subscription[2:4] + b"\x01")
                    peer.recv(1024)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=old_broker, args=(listener,), daemon=True).start()
        settings = MqttSettings(f"mqtt://127.0.0.1:{listener.getsockname()[1]}")
        source = MqttSource(settings, "me", ["pv/#"], print)
        source.start()
        source.stop()
    assert versions == [5, 4]
