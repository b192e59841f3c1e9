"""After each fault, the rows are those of an undisturbed replay."""

import os
import signal
from pathlib import Path

from pvwatch.agents.queries import latest_advice
from tests.integration.rig import wait_for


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
    newest = {row["plant"]: row["date"] for row in rig.rows("advice")}
    assert (
        {a.plant: a.date.isoformat() for a in latest_advice(rig.broker) if a.gains} == newest != {}
    )
    assert not any(any(folder.iterdir()) for folder in rig.folder.glob("worker-?"))


def test_workers_join_freeze_and_leave_in_mid_stream(rig, story):
    pieces = iter(story.pieces(5))
    first = rig.worker(story.fleet)
    rig.send(next(pieces))
    first.ready()
    second = rig.worker(story.fleet)
    rig.send(next(pieces))
    wait_for(lambda: second.health().get("partitions") == 1, "the partitions to be shared")

    # The frozen worker wakes with old state, and work in hand that its successor has done.
    rig.send(next(pieces))
    first.refitting()
    first.process.send_signal(signal.SIGSTOP)
    rig.send(next(pieces))
    rig.drain()
    first.process.send_signal(signal.SIGCONT)
    wait_for(lambda: second.health()["partitions"] == 1, "the frozen worker to join again")

    rig.send(next(pieces))
    assert second.stop() == 0
    rig.drain()
    assert rig.differences(story.replayed) == []
    assert first.stop(signal.SIGINT) == 0
    assert "held no messages" not in first.log() + second.log()
    assert "Traceback" not in first.log() + second.log()
