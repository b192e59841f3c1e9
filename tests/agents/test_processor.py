"""The worker's order of steps, and its answer to failures at chosen moments."""

import asyncio
import datetime as dt
import functools
import json

import pytest
from msgspec.structs import replace

from pvwatch.agents import checkpoints, clock, processor
from pvwatch.agents.journal import Journal
from pvwatch.agents.plants import HeldPlant
from pvwatch.agents.stepper import StepLost
from pvwatch.agents.topics import partition_for
from pvwatch.engine.site import SiteEngine
from pvwatch.telemetry.records import Event, Reading
from pvwatch_models.errors import InputError
from tests.agents.cluster import Cluster, InProcess, until

START = dt.datetime(2024, 5, 2, 10, tzinfo=dt.UTC)
DEFAULTS = '[defaults]\ntimezone = "Asia/Kolkata"\ncapacity_kw = 5\n'
A_DAY = 144


def run(test):
    return functools.wraps(test)(lambda *args, **kwargs: asyncio.run(test(*args, **kwargs)))


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(processor, "LINGER_S", 0.005)
    monkeypatch.setattr(processor, "MOVES_PAUSE_S", (0.01, 60))
    monkeypatch.setattr(checkpoints, "PAUSE_S", (0.01, 0.01))


def write_fleet(cluster, **sites):
    plants = (f"[plants.{id}]\n" + f'site = "{site}"\n' * bool(site) for id, site in sites.items())
    cluster.fleet.write_text(DEFAULTS + "".join(plants))


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path / "fleet.toml")
    write_fleet(cluster, a=None, b=None)
    return cluster


def reading(number, plant="a"):
    time = START + dt.timedelta(minutes=10 * number)
    return Reading(plant, time, power_w=600.0 + number, irradiance_wm2=150.0 + number)


def readings(first, last, plant="a"):
    """Return some readings of the first day, and an end mark that gives its row."""
    own = [reading(number, plant) for number in range(first, last)]
    return [*own, Event(plant, own[-1].time, "end")]


def energy_kwh(count):
    return pytest.approx(sum(reading(number).power_w for number in range(count)) / 6000, rel=1e-4)


def days_kwh(cluster):
    return {row["plant"]: row["observed_kwh"] for row in cluster.rows("daily", "plant", "date")}


def stored(cluster, number=0):
    """Return the plants that a partition holds."""
    journal = Journal()
    for message in cluster.logs["state", number]:
        journal.read(*message)
    values = journal.contents().values
    ids = [name.split("/")[1] for name in values if name.endswith("/today")]
    return {id: HeldPlant.restored(id, number, values) for id in ids}


def points(cluster, measurement, plant="a"):
    return [p for p in cluster.points if (p.measurement, p.tags["plant"]) == (measurement, plant)]


@run
async def test_points_come_before_the_commit_and_rows_between_it_and_the_offsets(cluster):
    async with cluster.worker() as worker:
        await until(lambda: len(cluster.rows("plants", "plant")) == 2)
        cluster.send(*readings(0, 3))
        await worker.drain()
        order = cluster.order[cluster.order.index("reading") :]
    row = order.index("daily")
    assert "commit" in order[:row]
    assert "offsets" not in order[max(n for n in range(row) if order[n] == "commit") : row]
    assert order[-1] == "offsets"


@pytest.mark.parametrize("cut", ["plant/a/today", "plant/b/today", "commit", "daily"])
@run
async def test_what_a_replaced_worker_delivers_late_is_ignored_or_repaired(cluster, cut):
    write_fleet(cluster, a="yard", b="yard")
    async with cluster.worker() as old:
        await until(lambda: len(cluster.rows("plants", "plant")) == 2)
        await asyncio.sleep(0.1)
        old.cut = cut
        cluster.send(*readings(0, 3), *readings(0, 3, "b"))
        await until(lambda: old.hanging)
        await cluster.work()
        cluster.send(*readings(3, 9), *readings(3, 9, "b"))
        await cluster.work()
        assert days_kwh(cluster) == {"a": energy_kwh(9), "b": energy_kwh(9)}
        old.cut = None
        await asyncio.wait([old.task])
        assert "Evicted" in repr(old.task.exception())
    assert (days_kwh(cluster)["a"] != energy_kwh(9)) == (cut == "daily")
    await cluster.work()
    assert days_kwh(cluster) == {"a": energy_kwh(9), "b": energy_kwh(9)}
    cluster.send(*readings(9, 12), *readings(9, 12, "b"))
    await cluster.work()
    assert days_kwh(cluster) == {"a": energy_kwh(12), "b": energy_kwh(12)}


@run
async def test_a_late_row_is_repaired_even_if_its_writer_never_joins_again(cluster):
    async with cluster.worker() as old:
        old.cut = "daily"
        cluster.send(*readings(0, 3))
        await until(lambda: old.hanging)
        async with cluster.worker(tick_s=0.05) as new:
            cluster.send(*readings(3, 9))
            await new.drain()
            old.cut = None
            await asyncio.wait([old.task])
            assert old.task.exception()
            await until(lambda: days_kwh(cluster) == {"a": energy_kwh(9)})


@pytest.mark.parametrize("lost", ["the last commits", "a plant", "everything"])
@run
async def test_state_behind_the_offsets_is_mended_from_the_topic(cluster, caplog, lost):
    cluster.send(*readings(0, 3))
    await cluster.work()
    earlier = list(cluster.logs["state", 0])
    cluster.send(*readings(3, 6))
    await cluster.work()
    others = [each for each in cluster.logs["state", 0] if not each[0].startswith(b"plant/a/")]
    cluster.logs["state", 0] = {"the last commits": earlier, "a plant": others}.get(lost, [])
    cluster.send(*readings(6, 9))
    await cluster.work()
    assert days_kwh(cluster) == {"a": energy_kwh(9)}
    assert "Mending it" in caplog.text


@run
async def test_state_that_the_topic_can_no_longer_mend_is_refused(cluster):
    cluster.send(*readings(0, 6))
    await cluster.work()
    cluster.logs["state", 0], cluster.first = [], 3
    with pytest.raises(InputError, match="from 0 to 2 that would mend it have expired"):
        await cluster.work()
    assert cluster.logs["state", 0] == []


@run
async def test_a_site_that_closes_its_day_holds_up_no_reading(cluster):
    cluster.send(reading(0), reading(0, "b"))
    await cluster.work()
    stepper = InProcess()
    stepper.free.clear()
    async with cluster.worker(stepper=stepper) as worker:
        cluster.send(reading(A_DAY), reading(A_DAY + 1), reading(1, "b"))
        await until(lambda: len(points(cluster, "reading", "b")) == 2)
        await until(lambda: stored(cluster)["b"].checkpoint.offsets == {0: 4})
        assert [p.fields["power_w"] for p in points(cluster, "reading")] == [600, 744, 745]
        assert cluster.offsets[0].offset == 2
        stepper.free.set()
        await worker.drain()
    assert days_kwh(cluster) == {"a": energy_kwh(1)}


@run
async def test_a_plant_that_waits_for_its_site_shows_what_it_measured(cluster):
    write_fleet(cluster, a="yard", b="yard")
    for records in ([reading(0), reading(0, "b")], [reading(A_DAY)]):
        cluster.send(*records)
        await cluster.work()
    assert cluster.rows("daily", "plant") == []
    assert [p.fields["power_w"] for p in points(cluster, "reading")] == [600, 744]


@run
async def test_a_message_forwarded_twice_is_applied_once(cluster, monkeypatch):
    applied, apply = [], SiteEngine.apply
    monkeypatch.setattr(SiteEngine, "apply", lambda e, r: applied.append(r) or apply(e, r))
    cluster.send(*readings(0, 3))
    origins = [("pvwatch-origin", b"5:%d" % offset) for offset in range(4)]
    forwarded = [(*each, o) for each, o in zip(cluster.logs["telemetry", 0], origins, strict=True)]
    cluster.logs["telemetry", 0] = forwarded + forwarded[1:]
    await cluster.work()
    assert applied == readings(0, 3)


@run
async def test_a_plant_that_changes_site_takes_its_state_and_keeps_its_rows_series(cluster):
    cluster.partitions = 2
    names = {partition_for(name, 2): name for name in "uvwxyz"}
    for step, site in enumerate([names[0], names[1], names[0], None]):
        write_fleet(cluster, a=site, b=None)
        cluster.send(*readings(3 * step, 3 * step + 3))
        await cluster.work()
        assert days_kwh(cluster) == {"a": energy_kwh(3 * step + 3)}
    assert {point.tags.get("site") for point in points(cluster, "daily")} == {names[0]}
    async with cluster.worker():
        await until(lambda: "a" not in stored(cluster, 1 - partition_for("a", 2)))


@run
async def test_a_plant_that_leaves_has_its_alarms_closed_and_keeps_its_state(cluster):
    cluster.send(*readings(0, 3)[:-1])
    await cluster.work()
    journal = Journal()
    for message in cluster.logs["state", 0]:
        journal.read(*message)
    held = HeldPlant.restored("a", 0, journal.contents().values)
    held.checkpoint.heard, held.changed = dt.datetime.now(dt.UTC) - dt.timedelta(days=3), True
    claim, writes = journal.claim(), [journal.write(*each) for each in held.take_changes()]
    cluster.logs["state", 0] += [claim, *writes, journal.commit(3, 1)]
    async with cluster.worker(tick_s=0.02):
        await until(lambda: len(points(cluster, "open_alarm")) > 1)
    assert {point.fields["open"] for point in points(cluster, "open_alarm")} == {1}

    write_fleet(cluster, b=None)
    await cluster.work()
    (alarm,) = cluster.rows("alarms", "plant", "kind", "opened")
    assert alarm["closed"].endswith("+05:30")
    assert alarm["detail"].endswith("left the fleet file.")
    assert points(cluster, "open_alarm")[-1].fields["open"] == 0

    write_fleet(cluster, a=None, b=None)
    cluster.send(*readings(3, 6))
    await cluster.work()
    assert days_kwh(cluster) == {"a": energy_kwh(6)}
    assert all(row["closed"] for row in cluster.rows("alarms", "plant", "kind", "opened"))


@run
async def test_a_partition_that_is_stuck_gets_no_ticks_and_shows_as_stalled(cluster):
    async with cluster.worker(tick_s=0.01) as worker:
        worker.read_from = lambda _offsets: None
        cluster.send(*readings(0, 9))
        await until(lambda: worker.context.health.lag == 10 and worker.context.health.plants)
        await until(lambda: worker.context.health.stalled_s > 0.3)
    assert not points(cluster, "plant_status", "b")


@pytest.mark.parametrize(("a_second", "longest_s"), [(4, 600), (0.001, 0.5)])
@run
async def test_a_large_fleet_is_ticked_less_often(cluster, monkeypatch, a_second, longest_s):
    monkeypatch.setattr(clock, "TICKS_A_SECOND", a_second)
    monkeypatch.setattr(clock, "LONGEST_TICK_S", longest_s)
    async with cluster.worker(tick_s=0.01) as worker:
        await until(lambda: len(points(cluster, "plant_status")) >= 3)
        assert worker.context.health.plants == 2
    earlier, later = (each.time_ms for each in points(cluster, "plant_status")[-2:])
    assert later - earlier >= 400


@pytest.mark.parametrize("broken", [1, A_DAY + 1])
@run
async def test_a_record_that_breaks_the_engine_costs_only_itself(cluster, monkeypatch, broken):
    records = [reading(number) for number in (0, 1, 2, A_DAY, A_DAY + 1, A_DAY + 2)]
    clean = Cluster(cluster.fleet)
    clean.send(*(record for record in records if record != reading(broken)))
    await clean.work()
    apply = SiteEngine.apply

    def fail_halfway(engine, record):
        results = apply(engine, record)
        if record == reading(broken):
            raise ZeroDivisionError
        return results

    monkeypatch.setattr(SiteEngine, "apply", fail_halfway)
    cluster.send(*records)
    await cluster.work()
    (rejected,) = cluster.rows("rejected", "line")
    assert (rejected["source"], rejected["line"]) == (
        "pv.telemetry[0]",
        records.index(reading(broken)),
    )
    assert json.loads(rejected["record"])["power_w"] == 600 + broken
    for each in (cluster, clean):
        each.send(Event("a", records[-1].time, "end"))
        await each.work()
    assert cluster.rows("daily", "date") == clean.rows("daily", "date")
    assert len(clean.rows("daily", "date")) == 2


@run
async def test_a_site_whose_step_hangs_is_benched_and_the_others_go_on(cluster):
    stepper, attempts = InProcess(), []

    async def hang_on_a(step, plants, *arguments, timeout_s):
        if plants[0].id == "a":
            attempts.append(len(arguments[-1]))
            raise StepLost("it took too long")
        return step(plants, *arguments)

    stepper.run = hang_on_a
    own = [reading(number) for number in (0, 150, 151, 152)]
    cluster.send(*own, *(replace(record, plant="b") for record in own))
    await cluster.work(stepper=stepper)
    assert attempts == [3, 1]
    assert [row["plant"] for row in cluster.rows("rejected", "line")] == ["a"] * 3
    assert days_kwh(cluster) == {"b": energy_kwh(1)}
