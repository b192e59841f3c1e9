import datetime as dt
import sqlite3
from contextlib import closing
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec.structs import replace

from pvwatch.engine.results import (
    Alarm,
    Daily,
    Degradation,
    Geometry,
    Losses,
    Progress,
    Wash,
    Withdrawn,
)
from pvwatch.sinks.database import FILE_NAME, FORMAT_VERSION
from pvwatch.sinks.store import Store, WritableStore
from pvwatch.sinks.tables import exporting
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Rejected
from pvwatch_models.errors import InputError, PvwatchError

PLANT = Plant(id="a", timezone="Europe/Madrid", capacity_kw=5)
DAY = dt.date(2023, 10, 29)
MIDNIGHT = dt.datetime(2023, 10, 29, tzinfo=ZoneInfo("Europe/Madrid")).astimezone(dt.UTC)
ALARM = Alarm("a", "outage", MIDNIGHT, None, 1.0, "Down.")


def put(folder, *results):
    with WritableStore.open(folder) as store:
        store.put(results)
        with exporting(store, folder):
            store.commit()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_result_replaces_the_one_with_its_key(tmp_path):
    put(tmp_path, Daily("a", DAY, 1.0), ALARM)
    closed = replace(ALARM, opened=MIDNIGHT.astimezone(ZoneInfo("Asia/Kolkata")), closed=MIDNIGHT)
    put(tmp_path, Daily("a", DAY, np.float64(2)), closed)
    with Store.open(tmp_path) as store:
        assert (store.daily(), store.alarms()) == ([Daily("a", DAY, 2.0)], [closed])


def test_an_amended_row_replaces_the_earlier_one_in_its_table_and_its_file(tmp_path):
    def results(value):
        return (
            Losses("a", DAY, value),
            Degradation("a", DAY, value, -1, 3, 2),
            Wash("a", DAY, value),
            Geometry("a", DAY + dt.timedelta(days=value), shade=((90, 10, value),)),
        )

    put(tmp_path, *results(1.0))
    put(tmp_path, *results(2.0))
    with Store.open(tmp_path) as store:
        stored = (*store.losses(), *store.degradation(), *store.washes(), store.geometry("a"))
    assert stored == results(2.0)
    for name in ("losses", "degradation", "washes"):
        _, line = (tmp_path / f"{name}.csv").read_text().splitlines()
        assert line.startswith("a,2023-10-29,2.0,")


def test_only_the_plants_whose_results_or_description_changed_are_named(tmp_path):
    fleet = {id: replace(PLANT, id=id) for id in "abcde"}
    with WritableStore.open(tmp_path) as store:
        store.put_fleet(fleet)
        store.put([Progress("d", MIDNIGHT, *[None] * 7)])
        serial, plants = store.changed_since(0)
        assert plants == set("abcde")
        del fleet["b"]
        store.put_fleet(fleet | {"c": replace(fleet["c"], name="Barn")})
        store.put([Withdrawn(ALARM), *(Progress(id, MIDNIGHT, *[None] * 7) for id in "de")])
        serial, plants = store.changed_since(serial)
        assert (plants, store.changed_since(serial)) == (set("abce"), (serial, set()))


def test_a_withdrawn_alarm_is_deleted_and_no_other(tmp_path):
    other = replace(ALARM, kind="sensor")
    put(tmp_path, ALARM, other, Withdrawn(ALARM))
    with Store.open(tmp_path) as store:
        assert store.alarms() == [other]


def test_a_day_of_25_hours_has_the_readings_that_end_within_it(tmp_path):
    hours = [MIDNIGHT + dt.timedelta(hours=n) for n in range(27)]
    put(tmp_path, *(Progress("a", time, float(n), *[None] * 6) for n, time in enumerate(hours)))
    with Store.open(tmp_path) as store:
        assert [each.power_w for each in store.progress(PLANT, DAY)] == list(range(1, 26))


def test_a_rejected_record_is_kept_once_whatever_bytes_it_holds(tmp_path):
    rejected = Rejected("caf\udce9.csv", None, None, "malformed", "\x00\udcff")
    put(tmp_path, rejected, rejected)
    _, line = (tmp_path / "rejected.csv").read_text().splitlines()
    assert line == "caf\\udce9.csv,,,malformed,\x00\\udcff"


def test_a_plant_dropped_from_the_fleet_stays_only_if_it_has_a_history(tmp_path):
    with WritableStore.open(tmp_path) as store:
        store.put_fleet({"a": PLANT, "typo": replace(PLANT, id="typo")})
        store.put_engine("a", b"", b"")
        store.put_fleet({"b": replace(PLANT, id="b")})
        assert list(store.plants()) == ["a", "b"]


def test_a_verdict_is_taken_once_and_only_after_its_day(tmp_path):
    verdict = Event("a", MIDNIGHT, "irradiance_drift", 0.9)
    with WritableStore.open(tmp_path) as store:
        store.put_verdict(verdict, raised=DAY)
        later = DAY + dt.timedelta(days=1)
        taken = [store.take_verdicts("a", before=day) for day in (DAY, later, later)]
    assert taken == [[], [verdict], []]


def test_a_run_that_fails_while_exporting_changes_nothing(tmp_path):
    put(tmp_path, Daily("a", DAY, 1.0))
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt), WritableStore.open(tmp_path) as store:
        store.put([Daily("a", DAY, 2.0)])
        with exporting(store, tmp_path):
            raise KeyboardInterrupt
    assert contents(tmp_path) == before


def test_a_second_writer_is_refused_while_readers_see_the_last_whole_run(tmp_path):
    put(tmp_path, Daily("a", DAY, 1.0))
    with WritableStore.open(tmp_path) as first:
        first.put([Daily("a", DAY, 2.0)])
        with pytest.raises(PvwatchError, match="another replay is writing"):
            put(tmp_path)
        with Store.open(tmp_path) as reader:
            assert reader.daily()[0].observed_kwh == 1


@pytest.mark.parametrize("opener", [Store, WritableStore])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (f"user_version = {FORMAT_VERSION + 1}", "Upgrade"),
        ("application_id = 7", "another program"),
    ],
)
def test_a_newer_or_foreign_database_is_refused_untouched(tmp_path, opener, change, message):
    put(tmp_path, ALARM)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.execute("PRAGMA journal_mode = DELETE")
        connection.execute(f"PRAGMA {change}")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message), opener.open(tmp_path):
        pass
    assert contents(tmp_path) == before


@pytest.mark.parametrize("opener", [Store, WritableStore])
def test_a_damaged_database_is_named(tmp_path, opener):
    (tmp_path / FILE_NAME).write_text("not a database, but long enough to have a header" * 9)
    with pytest.raises(InputError, match="is damaged"), opener.open(tmp_path):
        pass


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="Choose another --out"):
        put(tmp_path / "out")
