"""Two workers, one of them behind a link that can be cut, and the faults that befall them."""

import contextlib
import itertools
import random
import signal
import time

from deploy.services.services import HOST
from pvwatch.telemetry.records import Event
from tests.integration.relay import Relay
from tests.integration.rig import wait_for

SESSION_S = 3
#: How long a cut waits for its bytes. The worker may hold no site that has any to write.
TRIGGER_S = 3


class Faults:
    """Each fault is a method. It sends two pieces of the story: before it strikes, and after."""

    def __init__(self, rig, relay, story, pieces, seed=1):
        self._rig, self._fleet, self._link = rig, story.fleet, relay
        self._plants = story.plants
        self._pieces, self._chance = iter(story.pieces(pieces)), random.Random(seed)
        self._influx = Relay(rig.influxdb.port)
        self._link.others, self._influx.others = [self._influx], [self._link]
        self._workers = {"far": None, "near": None}
        #: How often a cut held the very bytes that it waited for.
        self.writes_held = 0

    def strike(self, fault):
        self.share()
        getattr(self, fault)()

    def share(self):
        """Return the two workers, once each runs and has a partition."""
        for name, worker in self._workers.items():
            if worker is None or worker.process.poll() is not None:
                self._workers[name] = self._start(name)
        wait_for(
            lambda: all(w.health().get("partitions") == 1 for w in self._workers.values()),
            "the partitions to be shared",
        )
        return list(self._workers.values())

    def finish(self):
        """Send the rest by site, as a history must be, and return once it is stored."""
        self._rig.drain()
        self._rig.send(itertools.chain.from_iterable(self._pieces), self._plants)
        self._rig.drain()
        self._influx.close()

    def kill(self):
        self._send_and_pause()
        self._workers[self._chance.choice(["far", "near"])].kill()
        self.send()

    def terminate(self):
        self._send_and_pause()
        assert self._workers[self._chance.choice(["far", "near"])].stop() == 0
        self.send()

    def freeze(self):
        frozen, other = self._chance.sample(list(self._workers.values()), 2)
        self._send_and_pause()
        frozen.process.send_signal(signal.SIGSTOP)
        self._replace_by(other)
        frozen.process.send_signal(signal.SIGCONT)

    def cut(self):
        self._send_and_pause()
        self._link.cut()
        self._replace_by(self._workers["near"])
        self._link.restore()

    def cut_at_state(self):
        self._cut_at(self._link, b"/today@")

    def cut_at_commit(self):
        self._cut_at(self._link, b"commit@")

    def cut_at_rows(self):
        self._cut_at(self._link, b'"observed_kwh"')

    def cut_at_influxdb(self):
        self._cut_at(self._influx, b"daily,plant=")

    def cut_and_kill(self):
        """The rows arrive late, from a worker that is no longer there to join again."""
        relay, text = self._chance.choice([(self._link, b'"coverage"'), (self._influx, b"daily,p")])
        self._cut_at(relay, text, then=self._workers["far"].kill)

    def _cut_at(self, relay, text, then=lambda: None):
        relay.cut_at(text)
        self.send()
        with contextlib.suppress(AssertionError):
            wait_for(lambda: relay.is_cut, "the write", TRIGGER_S, pause_s=0.02)
        self.writes_held += relay.is_cut
        relay.cut()
        self._replace_by(self._workers["near"])
        then()
        relay.restore()

    def _replace_by(self, worker):
        self.send()
        wait_for(lambda: worker.health()["partitions"] == 2, "the other worker to take over")
        self._rig.drain()

    def send(self):
        """Send a piece, and end marks, so that its last day has a row for the next to amend."""
        piece = next(self._pieces)
        self._rig.send([*piece, *(Event(id, piece[-1].time, "end") for id in self._plants)])
        return piece

    def _send_and_pause(self):
        self.send()
        time.sleep(self._chance.uniform(0, 1.5))

    def _start(self, name):
        far = {
            "PVWATCH_BROKER": f"{HOST}:{self._link.port}",
            "PVWATCH_INFLUX_URL": f"http://{HOST}:{self._influx.port}",
        }
        variables = far if name == "far" else {}
        return self._rig.worker(self._fleet, "--session-seconds", SESSION_S, **variables)


FAULTS = (
    *("kill", "terminate", "freeze", "cut", "cut_and_kill"),
    *("cut_at_state", "cut_at_commit", "cut_at_rows", "cut_at_influxdb"),
)
