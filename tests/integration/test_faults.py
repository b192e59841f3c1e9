"""After each fault, the rows are those of an undisturbed replay."""

import contextlib
import os
import signal
from pathlib import Path

import pytest

from deploy.services.services import Kafka
from tests.integration.faults import Faults
from tests.integration.relay import relayed_kafka
from tests.integration.rig import Rig, wait_for


@pytest.fixture
def relay(relayed):
    _, relay = relayed
    yield relay
    relay.restore()


@pytest.fixture
def rig(relayed, influxdb, tmp_path):
    with contextlib.closing(Rig(relayed[0], influxdb, tmp_path)) as rig:
        yield rig


@pytest.fixture(scope="module")
def relayed(start_service):
    options, relay = relayed_kafka()
    kafka = start_service(Kafka, **options)
    yield kafka, relay
    relay.close()
    kafka.stop()


def is_gone(pid):
    try:
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return True


def test_kills_lose_and_repeat_nothing(rig, story):
    first, second, third, fourth = story.pieces(4)
    worker = rig.worker(story.fleet)
    rig.send(first)
    rig.drain()
    rig.send(second)
    refit = worker.refitting()
    worker.kill()
    wait_for(lambda: is_gone(refit), "the refit process to follow its worker")

    worker = rig.worker(story.fleet)
    rig.send(third)
    os.kill(worker.refitting(), signal.SIGKILL)
    rig.drain()
    assert "refit process died" in worker.log()

    fourth = iter(fourth)
    rig.kill_before_checkpoint(worker, fourth)

    rig.worker(story.fleet)
    rig.send(fourth)
    rig.drain()
    assert rig.differences(story.replayed) == []
    assert {"outage", "peer_deficit"} <= {alarm["kind"] for alarm in rig.rows("alarms")}
    assert rig.rows("rejected") == []
    assert any(row["gains"] for row in rig.rows("advice"))
    assert not any(any(folder.iterdir()) for folder in rig.folder.glob("worker-?"))


def test_cuts_freezes_and_stops_lose_and_repeat_nothing(rig, relay, story):
    chosen = "cut_at_state", "cut_at_rows", "freeze", "cut_at_influxdb", "terminate"
    faults = Faults(rig, relay, story, pieces=2 * len(chosen) + 1)
    for fault in chosen:
        faults.strike(fault)
    faults.finish()
    assert faults.writes_held >= 2
    assert rig.settled_differences(story.replayed) == []
    running = [worker for worker in rig.workers if worker.process.poll() is None]
    assert [worker.stop(signal.SIGINT) for worker in running] == [0]
    log = "".join(worker.log() for worker in rig.workers)
    assert not any(words in log for words in ("Traceback", "expired unread", "Mending"))
