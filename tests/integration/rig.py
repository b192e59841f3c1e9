"""Real workers on real servers, for tests and benchmarks."""

import asyncio
import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from pathlib import Path

import msgspec
from aiokafka import AIOKafkaProducer
from kafka import KafkaProducer

from deploy.services.services import HOST, free_port
from pvwatch.agents import publisher, queries
from pvwatch.agents.broker import Broker
from pvwatch.agents.journal import Journal
from pvwatch.agents.partition import SiteCheckpoint
from pvwatch.agents.plants import HeldPlant
from pvwatch.agents.topics import Layout, ensure_topics, partition_for
from pvwatch.engine.site import site_key
from pvwatch.sinks.influx import Influx, InfluxError, InfluxSettings
from pvwatch.sinks.influx_points import BLANK
from pvwatch.sinks.rows import TABLES, columns
from pvwatch.telemetry.messages import encode

KEYS = {
    "daily": ("plant", "date"),
    "advice": ("plant", "date"),
    "losses": ("plant", "date"),
    "washes": ("plant", "date"),
    "degradation": ("plant", "date"),
    "alarms": ("plant", "kind", "opened"),
}
MEASUREMENTS = {"alarms": "alarm", "washes": "wash"}


def wait_for(condition, what, timeout_s=180, pause_s=0.2):
    deadline = time.monotonic() + timeout_s
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause_s)
    return outcome


class Worker:
    """A `pvwatch worker` process, started in an empty folder."""

    def __init__(self, arguments, environment, folder, python):
        folder.mkdir()
        self.port = free_port()
        self._log = folder.with_suffix(".log")
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [python, "-m", "pvwatch", "worker", *map(str, arguments)],
                env=environment | {"PVWATCH_HTTP_PORT": str(self.port)},
                cwd=folder,
                stderr=log,
            )

    def log(self):
        return self._log.read_text()

    def get(self, path):
        """Return the status and text of one of its endpoints."""
        assert self.process.poll() is None, f"the worker exited:\n{self.log()}"
        try:
            with urllib.request.urlopen(f"http://{HOST}:{self.port}{path}", timeout=30) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, "{}"

    def health(self):
        return json.loads(self.get("/health")[1])

    def ready(self, timeout_s=180):
        wait_for(lambda: self.get("/health")[0] == 200, "the worker to start", timeout_s)
        return self

    def refit_pids(self):
        pids = []
        for children in Path(f"/proc/{self.process.pid}/task").glob("*/children"):
            with contextlib.suppress(OSError):
                for pid in children.read_text().split():
                    if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes():
                        pids.append(int(pid))
        return pids

    def refitting(self):
        """Wait until a refit process has done one step and is at work on another; return its id."""

        def running():
            pids = self.refit_pids() if self.health().get("refits") else []
            return next((p for p in pids if ") R " in Path(f"/proc/{p}/stat").read_text()), None)

        return wait_for(running, "a refit", pause_s=0.005)

    def memory_kb(self, measure="VmRSS"):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{measure}:")[2].split()[0])

    def processor_s(self):
        """Return the processor time of the worker and its refit processes."""
        stats = (Path(f"/proc/{pid}/stat") for pid in (self.process.pid, *self.refit_pids()))
        ticks = sum(
            int(n) for stat in stats for n in stat.read_text().split(") ")[1].split()[11:13]
        )
        return ticks / os.sysconf("SC_CLK_TCK")

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)


class Rig:
    """Topics and a database of its own on the given servers."""

    def __init__(self, kafka, influxdb, folder, partitions=2):
        self.kafka, self.influxdb, self.folder = kafka, influxdb, folder
        self.database = f"test{uuid.uuid4().hex[:10]}"
        self.influx_url = f"http://{HOST}:{influxdb.port}"
        self.broker = Broker(f"{HOST}:{kafka.port}", prefix=self.database)
        self.layout = Layout(partitions)
        self.influx = Influx(InfluxSettings(self.influx_url, "v1", self.database))
        self.workers = []
        #: Whose pvwatch the workers and commands are. The wheel check names another.
        self.python = os.environ.get("PVWATCH_TEST_PYTHON", sys.executable)
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("PVWATCH_")} | {
            "PVWATCH_BROKER": self.broker.address,
            "PVWATCH_TOPIC_PREFIX": self.broker.prefix,
            "PVWATCH_PARTITIONS": str(partitions),
            "PVWATCH_INFLUX_URL": self.influx_url,
            "PVWATCH_INFLUX_API": "v1",
            "PVWATCH_INFLUX_DATABASE": self.database,
            "PVWATCH_TICK_SECONDS": "1",
            "PVWATCH_SESSION_SECONDS": "4",
            "PVWATCH_JOBS": "1",
        }

    def run(self, *arguments, **variables):
        return subprocess.run(
            [self.python, "-m", "pvwatch", *map(str, arguments)],
            capture_output=True,
            text=True,
            timeout=300,
            env=self.environment | variables,
            check=False,
        )

    def publish(self, *files, fleet, events=None):
        done = self.run(
            "publish", *files, "--fleet", fleet, *(["--events", events] if events else [])
        )
        assert done.returncode == 0, done.stderr
        return done

    def send(self, records, fleet=None):
        """Send records keyed by plant, as loggers do, or by site if the fleet is given."""
        publisher.publish(records, self.broker, self.layout, fleet)

    @contextlib.contextmanager
    def producer(self, **options):
        """Someone else's producer. Yields a function that sends to the telemetry topic."""
        ensure_topics(self.broker, self.layout)
        client = KafkaProducer(**self.broker.client_options(), **options)
        failures = []

        def send(value, topic="telemetry", **how):
            return client.send(self.broker.topic(topic), value, **how).add_errback(failures.append)

        yield send
        client.flush()
        client.close()
        assert not failures

    def worker(self, fleet, *flags, **variables):
        folder = self.folder / f"worker-{len(self.workers)}"
        self.workers.append(
            Worker(["--fleet", fleet, *flags], self.environment | variables, folder, self.python)
        )
        return self.workers[-1]

    def kill_before_checkpoint(self, worker, records):
        """Feed an idle worker from an iterator; kill it with results written and state unstored."""
        with self.producer() as send:
            for record in records:
                done = worker.health()["records"]
                send(encode(record), key=record.plant.encode())
                wait_for(lambda n=done: worker.health()["records"] > n, record, pause_s=0.005)
                worker.process.send_signal(signal.SIGSTOP)
                if self.lag():
                    return worker.kill()
                worker.process.send_signal(signal.SIGCONT)
        raise AssertionError("each record was stored before the worker could be caught")

    def seed(self, states, heard, newest=None, site_state=b""):
        """Store each plant with its snapshot, as if a worker had left it."""
        count = ensure_topics(self.broker, self.layout)
        journals = [Journal() for _ in range(count)]

        def writes():
            yield from ((number, journal.claim()) for number, journal in enumerate(journals))
            sites = {}
            for plant, snapshot in states:
                number = partition_for(site_key(plant), count)
                sites[site_key(plant)] = number
                held = HeldPlant(plant.id, number)
                held.keep(snapshot)
                held.describe(plant)
                held.checkpoint.heard, held.checkpoint.newest = heard, newest
                held.checkpoint.outbox.owed.clear()
                yield from ((number, journals[number].write(*each)) for each in held.take_changes())
            own = msgspec.msgpack.encode(SiteCheckpoint(site_state))
            yield from (
                (n, journals[n].write(f"site/{key}/state", own)) for key, n in sites.items()
            )
            yield from ((n, journal.commit(0, count)) for n, journal in enumerate(journals))

        # kafka-python takes so long over thousands of states that it lets some expire.
        async def store():
            options = {"bootstrap_servers": self.broker.address, "max_batch_size": 768 << 10}
            async with AIOKafkaProducer(**options) as producer:
                for number, (key, value) in writes():
                    await producer.send(self.broker.topic("state"), value, key, number)

        asyncio.run(store())

    def lag(self):
        with self.broker.admin() as admin:
            return queries.lag(admin, self.broker)

    def drain(self, timeout_s=300, pause_s=0.2):
        """Wait until all that was sent is processed and stored."""

        def drained():
            alive = [worker for worker in self.workers if worker.process.poll() is None]
            assert alive, f"no worker runs:\n{self.workers[-1].log()}"
            return queries.lag(admin, self.broker) == 0

        with self.broker.admin() as admin:
            wait_for(drained, "the workers to catch up", timeout_s, pause_s)

    def query(self, influxql):
        return self.influx.query(influxql)

    def messages(self, topic):
        return [json.loads(raw) for raw in queries.read_raw(self.broker, topic)]

    def rows(self, topic):
        """Return the last message of each key on a results topic."""
        if topic not in KEYS:
            return self.messages(topic)
        latest = {_key(topic, row): row for row in self.messages(topic)}
        return [latest[key] for key in sorted(latest)]

    def differences(self, replayed):
        """Return how the topics and InfluxDB differ from the tables of a replay's folder."""
        found = []
        for table in KEYS:
            with (replayed / f"{table}.csv").open(newline="", encoding="utf-8") as file:
                expected = _comparable(table, csv.DictReader(file))
            stored = self.query(f"SELECT * FROM {MEASUREMENTS.get(table, table)}")
            for place, rows in (("topic", self.rows(table)), ("InfluxDB", stored)):
                actual = _comparable(table, rows)
                found += [
                    (place, table, expected.get(key), actual.get(key))
                    for key in sorted(expected.keys() | actual.keys())
                    if expected.get(key) != actual.get(key)
                ]
        return found

    def settled_differences(self, replayed):
        """As `differences`, once the workers have had time to repair any late write."""
        with contextlib.suppress(AssertionError):
            wait_for(lambda: not self.differences(replayed), "the repairs", 90, pause_s=2)
        return self.differences(replayed)

    def close(self):
        for worker in self.workers:
            worker.kill()
        with contextlib.suppress(InfluxError):
            self.query(f"DROP DATABASE {self.database}")
        with self.broker.admin() as admin:
            if ours := [t for t in admin.list_topics() if t.startswith(self.broker.prefix)]:
                admin.delete_topics(ours)


def _key(table, row):
    return tuple(row[column] for column in KEYS[table])


def _comparable(table, rows):
    """Leave out `silent`, which depends on the clock, and alarms that replay would delete."""
    return {
        _key(table, row): {column: _value(row.get(column)) for column in columns(TABLES[table])}
        for row in rows
        if row.get("kind") != "silent" and not row.get("withdrawn")
    }


def _value(cell):
    try:
        return None if cell in (None, "", BLANK) else float(cell)
    except ValueError:
        return cell
