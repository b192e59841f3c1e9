import datetime as dt
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from pvwatch.listen.intake import KEPT_REJECTIONS, Intake
from pvwatch.listen.journal import FILE_NAME, Journal
from pvwatch.listen.to_folder import ToFolder
from pvwatch.replay.live import LiveFolder
from pvwatch.sinks.sidecar import InUse
from pvwatch.sinks.store import Store
from pvwatch.sources.decoder import Decoder
from pvwatch.sources.message import Message, Packet
from pvwatch.sources.rules import load_rules
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import InputError

FLEET = {"1161": Plant(id="1161", timezone="UTC", capacity_kw=1)}


def intake_of(journal):
    return Intake(journal, Decoder(FLEET, load_rules(Path("opendtu"), FLEET), journal.joins()))


def take(folder, *messages):
    """Run a listener's intake on the messages, and return what its journal then holds."""
    with Journal.open(folder) as journal:
        intake = intake_of(journal)
        for message in messages:
            intake.receive(message, lambda _: None)
        intake.stop()
        intake.run()
        return [entry.item for entry in journal.oldest(10_000)]


def power(watts, packet=None):
    return Message("solar/1161/0/power", str(watts).encode(), "mqtt", packet)


def test_a_message_sent_again_after_a_crash_is_taken_once_but_an_equal_value_is_taken(tmp_path):
    take(tmp_path, power(5, Packet(1, False)))
    again = [power(5, Packet(1, True)), power(5, Packet(2, True)), power(6, Packet(1, True))]
    assert [each.record.power_w for each in take(tmp_path, *again)] == [5, 5, 6]


def test_half_a_reading_is_on_the_disk_when_it_is_acknowledged(tmp_path):
    def die(_):
        raise SystemExit

    with Journal.open(tmp_path) as journal, pytest.raises(SystemExit):
        intake = intake_of(journal)
        intake.receive(power(5), die)
        intake.run()
    assert [each.record.power_w for each in take(tmp_path)] == [5]


def test_a_logger_that_only_errs_does_not_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("pvwatch.listen.intake.BATCH_MESSAGES", 5000)
    wrong = Message("solar/other/0/power", b"1", "mqtt")
    kept = take(tmp_path, *[wrong] * (KEPT_REJECTIONS + 50), power(7))
    assert (len(kept), kept[-1].record.power_w) == (KEPT_REJECTIONS + 1, 7)


def test_a_folder_takes_an_entry_once_though_the_journal_still_has_it(tmp_path, monkeypatch):
    take(tmp_path, power(5))
    applied = []

    def apply(self, items, notes=None, apply=LiveFolder.apply):
        applied.extend(items)
        return apply(self, items, notes)

    monkeypatch.setattr(LiveFolder, "apply", apply)
    for _ in range(2):
        with Journal.open(tmp_path) as journal:
            destination = ToFolder(tmp_path, journal, 60)
            destination.open(FLEET)
            destination.deliver(journal.oldest(9))
    assert len(applied) == 1


def test_the_clock_tells_of_a_plant_that_has_gone_silent(tmp_path, monkeypatch):
    with Journal.open(tmp_path) as journal:
        destination = ToFolder(tmp_path, journal, 0)
        destination.open(FLEET)
        later = dt.datetime.now(dt.UTC) + dt.timedelta(days=2)
        monkeypatch.setattr("pvwatch.listen.to_folder._now", lambda: later)
        for caught_up, kinds in ((False, []), (True, ["silent"])):
            destination.keep_time(caught_up=caught_up)
            with Store.open(tmp_path) as store:
                assert [alarm.kind for alarm in store.alarms()] == kinds
        destination.close()
    assert ",silent," in (tmp_path / "alarms.csv").read_text()


def test_a_journal_in_use_or_of_a_later_release_is_refused(tmp_path):
    with Journal.open(tmp_path), pytest.raises(InUse), Journal.open(tmp_path):
        pass
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format version 2"), Journal.open(tmp_path):
        pass
