import datetime as dt
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import pytest
from msgspec.structs import replace

from pvwatch.engine.site import SiteEngine
from pvwatch.replay import dispatch, run, task
from pvwatch.replay.run import replay
from pvwatch.sinks.store import Store, WritableStore
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Event, Located, Reading, Rejected
from pvwatch_models.errors import InputError

HOUR = dt.timedelta(hours=1)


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
    monkeypatch.setattr(task, "MAX_KEPT_INPUTS", 200)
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


def test_sites_that_do_not_fit_in_memory_give_the_same_bytes(records, fleet, tmp_path, monkeypatch):
    apart = {id: replace(plant, site=None) for id, plant in fleet.items()}
    replay(records[:600], apart, tmp_path / "held")
    monkeypatch.setattr(dispatch, "MAX_HELD_PLANTS", 1)
    monkeypatch.setattr(dispatch, "PLANTS_PER_ROUND", 1)
    replay(records[:600], apart, tmp_path, jobs=2)
    assert tables(tmp_path) == tables(tmp_path / "held")


def test_an_engine_is_made_once_and_is_given_its_sites_weather(
    records, fleet, tmp_path, monkeypatch
):
    weather = Reading("", records[9].record.time, ghi_wm2=500, site="mesa")
    engines, heard = set(), []

    def listen(self, record, apply=SiteEngine.apply):
        engines.add(self)
        heard.append(record)
        return apply(self, record)

    monkeypatch.setattr(SiteEngine, "apply", listen)
    replay([*records[:9], Located("sky.csv", 2, weather), *records[9:450]], fleet, tmp_path)
    assert (len(engines), heard.count(weather)) == (1, 1)


@pytest.fixture
def released(tmp_path):
    """A folder of release 0.1 in which c is in an outage, and the readings that follow."""
    with zipfile.ZipFile(Path(__file__).with_name("release-0.1.zip")) as sample:
        sample.extractall(tmp_path)
    fleet = load_fleet(tmp_path / "fleet.toml")
    rest = list(read_records([tmp_path / "rest.csv"], fleet, now=dt.datetime.now(dt.UTC)))
    return tmp_path / "out", fleet, rest


def test_a_folder_of_the_first_release_carries_on(released):
    out, fleet, rest = released
    with Store.open(out) as store:
        before, (outage,) = store.daily("a"), store.alarms("c")
    replay(rest, fleet, out)
    with WritableStore.open(out) as store:
        days, (ended,) = store.daily("a"), store.alarms("c")
        assert store.take_verdicts("b", dt.date.max) == []
    assert (len(days), days[:8]) == (12, before[:8])
    assert days[-1].observed_kwh == pytest.approx(days[-1].expected_kwh, rel=0.05)
    assert (outage.closed, ended.kind, ended.opened) == (None, "outage", outage.opened)
    assert ended.closed - ended.opened == pytest.approx(28 * HOUR, abs=2 * HOUR)


def test_the_alarms_of_a_plant_that_left_the_fleet_are_closed(released):
    out, fleet, rest = released
    del fleet["c"]
    replay([each for each in rest[:9] if each.record.plant != "c"], fleet, out)
    with Store.open(out) as store:
        (alarm,) = store.alarms("c")
    assert alarm.closed == rest[8].record.time
    assert "left the fleet file" in alarm.detail


def test_a_record_that_the_engine_refuses_is_listed_with_its_file_and_line(fleet, tmp_path):
    new = Reading("a", dt.datetime(2022, 6, 1, 19, tzinfo=dt.UTC), power_w=1.0)
    old = replace(new, time=new.time - dt.timedelta(days=100))
    (account,) = replay([Located("new.csv", 2, new), Located("old.csv", 7, old)], fleet, tmp_path)
    assert (tmp_path / "rejected.csv").read_text().splitlines()[1].startswith("old.csv,7,a,")
    assert account.startswith("The engine set aside 1: over 1")


def test_a_record_that_breaks_the_engine_costs_only_itself(records, fleet, tmp_path, monkeypatch):
    culprit = records[80]

    def apply_then_fail(self, record, apply=SiteEngine.apply):
        results = apply(self, record)
        return 1 / 0 if record == culprit.record else results

    replay([each for each in records[:400] if each != culprit], fleet, tmp_path / "without")
    monkeypatch.setattr(SiteEngine, "apply", apply_then_fail)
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
