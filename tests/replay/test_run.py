import datetime as dt
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
from msgspec.structs import replace

from pvwatch.engine.comparison import SiteEngine
from pvwatch.engine.plant import PlantEngine
from pvwatch.replay import dispatch, run
from pvwatch.replay.run import replay
from pvwatch.sinks.store import Store
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Event, Located, Reading, Rejected
from pvwatch_models.errors import InputError


@pytest.fixture(scope="module")
def fleet(simulated):
    return load_fleet(simulated / "fleet.toml")


@pytest.fixture(scope="module")
def records(simulated, fleet):
    files = [simulated / "telemetry.csv"]
    now = dt.datetime.now(dt.UTC)
    return list(read_records(files, fleet, now=now, events=simulated / "events.csv"))


@pytest.fixture(scope="module")
def at_once(simulated, replayed):
    out = simulated / "out"
    assert "The engine set aside" not in replayed.stderr
    with Store.open(out) as store:
        kinds = {(alarm.plant, alarm.kind) for alarm in store.alarms()}
        assert kinds >= {("b", "peer_deficit"), ("c", "outage")}
        assert len(store.daily()) == 48
    return tables(out)


def tables(out):
    return [(out / f"{name}.csv").read_text() for name in ("daily", "alarms", "advice")]


def test_two_spawned_processes_give_the_same_bytes(records, fleet, at_once, tmp_path):
    with ThreadPoolExecutor() as thread:
        thread.submit(replay, records, fleet, tmp_path, jobs=2).result()
    assert tables(tmp_path) == at_once


def test_one_process_in_small_batches_gives_the_same_bytes(
    records, fleet, at_once, tmp_path, monkeypatch
):
    monkeypatch.setattr(run, "MAX_BATCH_RECORDS", 50)
    monkeypatch.setattr(dispatch, "MAX_TASKS", 2)
    replay(records, fleet, tmp_path)
    assert tables(tmp_path) == at_once


def test_a_history_in_pieces_equals_it_at_once_and_again_changes_nothing(
    records, fleet, at_once, tmp_path
):
    # At a midnight, in the middle of the outage, and between two plants of one instant.
    cuts = [0, *(round(day / 16 * len(records)) for day in (9, 12.5, 14.61)), len(records)]
    for start, end in pairwise(cuts):
        replay(records[start:end], fleet, tmp_path)
    assert tables(tmp_path) == at_once
    replay(records, fleet, tmp_path)
    assert tables(tmp_path) == at_once


def test_an_interrupted_replay_leaves_the_earlier_one_whole_to_carry_on_from(
    records, fleet, at_once, tmp_path
):
    def interrupted():
        yield from records[500:1200]
        raise KeyboardInterrupt

    replay(records[:500], fleet, tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        replay(interrupted(), fleet, tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    replay(records[500:], fleet, tmp_path)
    assert tables(tmp_path) == at_once


@pytest.mark.parametrize("cut", [0, 170, 200, 250])
def test_a_verdict_reaches_its_plant_at_the_next_utc_midnight_wherever_the_cut(
    records, fleet, tmp_path, monkeypatch, cut
):
    verdict = Event("b", records[0].record.time, "irradiance_drift", 0.9)
    first_day, heard = verdict.time.date(), []

    def judge(self, day):
        return [verdict] if (day.plant, day.date, day.final) == ("c", first_day, True) else []

    def listen(plant, snapshot, inputs, advance=dispatch.advance):
        heard.extend(inputs[1].record.time for each in inputs if each == verdict)
        return advance(plant, snapshot, inputs)

    monkeypatch.setattr(SiteEngine, "apply", judge)
    monkeypatch.setattr(dispatch, "advance", listen)
    for piece in filter(None, (records[:cut], records[cut:450])):
        replay(piece, fleet, tmp_path)
    assert heard == [dt.datetime.combine(first_day + dt.timedelta(days=2), dt.time(), dt.UTC)]


def test_a_record_that_the_engine_refuses_is_listed_with_its_file_and_line(fleet, tmp_path):
    new = Reading("a", dt.datetime(2022, 6, 1, 19, tzinfo=dt.UTC), power_w=1.0)
    old = replace(new, time=new.time - dt.timedelta(days=100))
    (account,) = replay([Located("new.csv", 2, new), Located("old.csv", 7, old)], fleet, tmp_path)
    assert (tmp_path / "rejected.csv").read_text().splitlines()[1].startswith("old.csv,7,a,")
    assert account.startswith("The engine set aside 1: over 1")


def test_a_record_that_breaks_the_engine_costs_only_itself(records, fleet, tmp_path, monkeypatch):
    culprit = records[80]

    def apply_then_fail(self, record, apply=PlantEngine.apply):
        results = apply(self, record)
        return 1 / 0 if record == culprit.record else results

    replay([each for each in records[:400] if each != culprit], fleet, tmp_path / "without")
    monkeypatch.setattr(PlantEngine, "apply", apply_then_fail)
    (account,) = replay(records[:400], fleet, tmp_path)
    assert tables(tmp_path) == tables(tmp_path / "without")
    assert "set aside 1: a fault in pvwatch (ZeroDivisionError" in account


def test_input_with_no_usable_reading_is_refused_but_a_later_wash_is_taken(
    records, fleet, tmp_path
):
    wash = Located("events.csv", 2, Event("a", records[60].record.time, "wash"))
    unknown = Rejected("meter.csv", 2, "z", "unknown plant", "")
    with pytest.raises(InputError, match="holds no readings"):
        replay([wash], fleet, tmp_path)
    replay(records[:100], fleet, tmp_path)
    with pytest.raises(InputError, match=r"meter\.csv, line 2: unknown plant"):
        replay([wash, unknown], fleet, tmp_path)
    assert ",wash," not in tables(tmp_path)[0]
    replay([wash], fleet, tmp_path)
    assert ",wash," in tables(tmp_path)[0]


def test_a_file_of_the_users_own_is_never_overwritten(records, fleet, tmp_path):
    (tmp_path / "daily.csv").write_text("plant,date,kwh\n")
    with pytest.raises(InputError, match=r"daily\.csv would be overwritten"):
        replay(records[:100], fleet, tmp_path)
    assert (tmp_path / "daily.csv").read_text() == "plant,date,kwh\n"
