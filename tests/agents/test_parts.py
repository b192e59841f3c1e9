import asyncio
import contextlib
import importlib.metadata
import os
import socket
import threading
import time
from unittest import mock

import httpx
import pytest

from pvwatch.agents import health
from pvwatch.agents.broker import Broker, secret
from pvwatch.agents.stepper import StepLost, Stepper
from pvwatch.agents.topics import partition_for
from pvwatch.agents.worker import _work
from pvwatch.sinks.influx import InfluxSettings
from pvwatch_models.errors import InputError, PvwatchError
from tests.support import hang_up, pvwatch


@pytest.mark.parametrize(
    ("step", "argument", "timeout_s", "words"),
    [(time.sleep, 600, 1, "took over 1 s"), (os._exit, 1, 120, "died 3 times")],
)
def test_a_step_that_hangs_or_dies_is_given_up_and_the_next_one_runs(
    step, argument, timeout_s, words
):
    async def main():
        with contextlib.closing(Stepper(1, health.Health())) as stepper:
            with pytest.raises(StepLost, match=words):
                await stepper.run(step, argument, timeout_s=timeout_s)
            return await stepper.run(os.getpid)

    assert asyncio.run(main()) != os.getpid()


def test_a_worker_that_makes_no_progress_is_unhealthy(monkeypatch):
    worker = health.Health()
    assert worker.status() == "starting"
    worker.trouble = None
    later = time.monotonic() + health.STALLED_S + 1
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert worker.status() == "stalled"
    worker.progressed()
    assert worker.status() == "ok"


def test_workers_share_a_machine_by_default_but_keep_a_port_that_they_were_given():
    servers = [health.serve(health.Health(), "127.0.0.1", None) for _ in range(2)]
    assert servers[0].server_port != servers[1].server_port
    with pytest.raises(PvwatchError, match="--http-port"):
        health.serve(health.Health(), "127.0.0.1", servers[0].server_port)
    for server in servers:
        server.shutdown()
        server.server_close()


def test_a_probe_that_leaves_before_the_answer_stays_out_of_the_log(capsys):
    with health.serve(health.Health(), "127.0.0.1", 0) as server:
        earlier = set(threading.enumerate())
        for route in ("/health", "/metrics"):
            hang_up(server.server_port, route)
        answer = httpx.get(f"http://127.0.0.1:{server.server_port}/health", trust_env=False)
        server.shutdown()
        for handler in set(threading.enumerate()) - earlier:
            handler.join(timeout=30)
    assert (answer.json()["status"], capsys.readouterr().err) == ("starting", "")


def test_keys_fall_where_the_java_client_puts_them():
    """The hashes are those of Kafka's own UtilsTest."""
    for key, murmur in (("21", -973932308), ("foobar", -790332482), ("abc", 479470107)):
        assert partition_for(key, 1000) == (murmur & 0x7FFFFFFF) % 1000


@pytest.mark.parametrize(
    "build",
    [
        lambda: Broker("localhost"),
        lambda: Broker("kafka://localhost:9092"),
        lambda: Broker("localhost:99999"),
        lambda: Broker("me:s3cret@localhost:9092"),
        lambda: Broker("localhost:9092", prefix="a b"),
        lambda: Broker("localhost:9092", user="me"),
        lambda: InfluxSettings("localhost:8086"),
        lambda: InfluxSettings("http://localhost:port"),
        lambda: InfluxSettings("http://me:s3cret@localhost"),
    ],
)
def test_a_wrong_setting_is_named_and_no_password_is_quoted(build):
    with pytest.raises(InputError, match=r"^--") as refusal:
        build()
    assert "s3cret" not in str(refusal.value)


def test_a_secret_comes_from_its_file_before_its_variable(monkeypatch, tmp_path):
    monkeypatch.setenv("SOME", "plain")
    assert secret("SOME") == "plain"
    monkeypatch.setenv("SOME_FILE", str(tmp_path / "some"))
    with pytest.raises(InputError, match="SOME_FILE"):
        secret("SOME")
    (tmp_path / "some").write_text("filed\n")
    assert secret("SOME") == "filed"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("rain_forecast a --value 4", "needs --for-date"),
        ("rain a --value -4", "rain value"),
        ("wash a --time 2024-05-01T09:00", "needs an offset"),
        ("wash a --time 2999-05-01T09:00Z", "future"),
    ],
)
def test_a_wrong_event_is_refused_before_anything_is_sent(arguments, words):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        broker = f"127.0.0.1:{closed.getsockname()[1]}"
        done = pvwatch("event", *arguments.split(), "--broker", broker)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr


def test_the_command_tells_its_version():
    assert pvwatch("--version").stdout == f"pvwatch {importlib.metadata.version('pvwatch')}\n"


def test_the_group_is_no_longer_watched_once_faust_begins_to_stop():
    """Faust closes the loop on which the watch asks, which would log a traceback."""
    order = []

    async def watch():
        try:
            await asyncio.Event().wait()
        finally:
            order.append("watch ended")

    async def stop():
        order.append("Faust stops")

    async def main():
        app = mock.AsyncMock(stop=stop, wait_for_stopped=lambda stopping: stopping)
        agents = mock.AsyncMock(app=app, watch=watch, failure=asyncio.Future())
        agents.explained = lambda error: error
        agents.failure.set_result(PvwatchError("Kafka refuses this worker"))
        await _work(agents, mock.Mock(health=health.Health(), tick_s=60), "w")

    asyncio.run(main())
    assert order == ["watch ended", "Faust stops"]
