"""The loop's order, and its answer to failures at moments that a real crash would seldom hit."""

import asyncio
import datetime as dt
import json

import pytest
from msgspec.structs import replace

from pvwatch.agents.broker import Broker
from pvwatch.agents.checkpoints import Checkpoint
from pvwatch.agents.context import Context
from pvwatch.agents.fleet_file import FleetFile
from pvwatch.agents.health import Health
from pvwatch.agents.membership import Evicted
from pvwatch.agents.processor import Processor
from pvwatch.agents.router import Router
from pvwatch.agents.stepper import StepLost
from pvwatch.agents.wire import Incoming
from pvwatch.engine.plant import PlantEngine
from pvwatch.engine.results import Daily, Progress
from pvwatch.telemetry.messages import encode
from pvwatch.telemetry.records import Event, Reading, Rejected

PART = ("telemetry", 0)
START = dt.datetime(2024, 5, 2, 10, tzinfo=dt.UTC)


class Servers:
    """Stands in for Kafka and InfluxDB, and lists what they confirmed."""

    generation, partitions = 1, frozenset({0})

    def __init__(self):
        self.confirmed, self.acknowledged, self.failing = [], {PART: 0}, None

    async def open(self):
        pass

    async def ends(self):
        return {PART: 0}

    async def confirm(self):
        if self.failing == "membership":
            raise Evicted

    async def acknowledge(self, offsets):
        self.acknowledged = offsets
        self.confirmed.append("offsets")

    async def send(self, message):
        return self._deliver(message.topic)

    async def store(self, entry):
        return self._deliver("state")

    def write(self, points):
        self.confirmed += {point.measurement for point in points} & {"reading"}
        return []

    async def _deliver(self, topic):
        await asyncio.sleep(0.01)
        if topic == self.failing:
            raise OSError(topic)
        self.confirmed.append(topic)


class InProcess:
    async def run(self, step, *arguments):
        return step(*arguments)


@pytest.fixture
def context(tmp_path):
    fleet = tmp_path / "fleet.toml"
    fleet.write_text('[defaults]\ntimezone = "UTC"\ncapacity_kw = 5\n[plants.a]\n[plants.b]\n')
    return Context(
        Broker("127.0.0.1:1"), 1, Servers(), FleetFile(fleet), InProcess(), Health(), 0.01
    )


def reading(number, plant="a"):
    time = START + dt.timedelta(minutes=10 * number)
    return Reading(plant, time, power_w=600.0, irradiance_wm2=150.0)


def messages(*records):
    return [Incoming(*PART, offset, encode(record)) for offset, record in enumerate(records)]


A_DAY = messages(reading(0), reading(1), Event("a", START + dt.timedelta(hours=1), "end"))


def process(context, batch, until):
    async def main():
        processor = Processor(context, context.influx)
        for message in batch:
            await processor.inbox.put(message)
        task = asyncio.create_task(processor.run())
        async with asyncio.timeout(60):
            while not task.done() and until not in context.influx.confirmed:
                await asyncio.sleep(0.01)
        processor.inbox.close()
        await task

    asyncio.run(main())
    return context.influx.confirmed


def test_results_are_confirmed_before_state_and_state_before_offsets(context):
    assert process(context, A_DAY, "offsets") == ["reading", "daily", "plants", "state", "offsets"]
    assert context.influx.acknowledged == {PART: 3}


@pytest.mark.parametrize("failing", ["daily", "state", "membership"])
def test_after_a_failed_write_nothing_is_stored_or_acknowledged(context, failing):
    context.influx.failing = failing
    with pytest.raises((OSError, Evicted)):
        process(context, A_DAY, "offsets")
    assert not {"state", "offsets"} & set(context.influx.confirmed)
    assert context.checkpoints.latest == {}


def test_an_alarm_of_the_clock_is_stored_before_it_is_written_and_survives_a_crash(context):
    heard = dt.datetime.now(dt.UTC) - dt.timedelta(days=3)
    context.checkpoints.latest["plant/a"] = Checkpoint(partition=0, heard=heard)
    context.influx.failing = "alarms"
    with pytest.raises(OSError, match="alarms"):
        process(context, [], "alarms")
    assert context.influx.confirmed == ["state"]
    context.influx.failing = None
    assert process(context, [], "alarms").count("alarms") == 1
    assert context.checkpoints.latest["plant/a"].owed_alarms == ()


def test_a_partition_that_lags_gets_no_ticks(context, monkeypatch):
    async def far_ahead():
        return {PART: 1000}

    async def fetched(_part):
        return 0

    heard = dt.datetime.now(dt.UTC) - dt.timedelta(days=3)
    context.checkpoints.latest["plant/b"] = Checkpoint(partition=0, heard=heard)
    context.influx.ends, context.influx.fetched = far_ahead, fetched
    monkeypatch.setattr("pvwatch.agents.inbox.BATCH_MESSAGES", 1)

    async def main():
        processor = Processor(context, context.influx)
        task = asyncio.create_task(processor.run())
        for message in messages(*map(reading, range(10))):
            await processor.inbox.put(message)
            await asyncio.sleep(0.02)
        processor.inbox.close()
        await task

    asyncio.run(main())
    assert "alarms" not in context.influx.confirmed
    assert context.health.lag >= 990


def test_messages_that_the_state_holds_are_skipped(context):
    router = Router(context)
    asyncio.run(router.apply(A_DAY))
    context.checkpoints.latest.update(router.checkpoints())
    assert asyncio.run(Router(context).apply(A_DAY)) == []


def test_a_message_forwarded_twice_is_applied_once(context):
    forwarded = Incoming("telemetry", 5, 70, A_DAY[2].value).rekeyed("a")
    copies = [Incoming(*PART, offset, forwarded.value, forwarded.headers) for offset in (2, 3)]
    outputs = asyncio.run(Router(context).apply([*A_DAY[:2], *copies]))
    assert sum(isinstance(output, Daily) for output in outputs) == 1


def test_a_record_that_breaks_the_engine_costs_only_itself(context, monkeypatch):
    records = [reading(0), reading(1), reading(2), reading(0, "b")]
    clean = Router(context)
    asyncio.run(clean.apply(messages(*records[:1], *records[2:])))
    apply = PlantEngine.apply

    def fail_halfway(engine, record):
        results = apply(engine, record)
        if record == records[1]:
            raise ZeroDivisionError
        return results

    monkeypatch.setattr(PlantEngine, "apply", fail_halfway)
    router = Router(context)
    outputs = asyncio.run(router.apply(messages(*records)))
    (rejected,) = [output for output in outputs if isinstance(output, Rejected)]
    assert (rejected.source, rejected.line) == ("pv.telemetry[0]", 1)
    assert json.loads(rejected.record)["time"] == "2024-05-02T10:10:00Z"
    assert [s.today for _, s in router.checkpoints()] == [s.today for _, s in clean.checkpoints()]


def test_a_plant_whose_step_hangs_holds_up_the_others_only_once(context):
    attempts = []

    async def hang_on_a(step, plant, *arguments):
        if plant.id == "a":
            attempts.append(plant)
            raise StepLost("it took too long")
        return step(plant, *arguments)

    context.stepper.run = hang_on_a
    own = [reading(number) for number in (0, 150, 151, 152)]
    batch = messages(*own, *(replace(record, plant="b") for record in own))
    outputs = asyncio.run(Router(context).apply(batch))
    assert len(attempts) == 1
    assert [o.plant for o in outputs if isinstance(o, Rejected)] == ["a"] * 3
    assert [o.plant for o in outputs if isinstance(o, Progress)] == ["a"] + ["b"] * 4
