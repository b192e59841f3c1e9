import threading

from pvwatch.replay.live import log_event
from pvwatch.replay.paced import play
from pvwatch.replay.run import replay
from pvwatch.sinks.store import Store
from pvwatch.telemetry.records import Event


def test_a_played_outage_is_announced_as_it_opens_and_as_it_closes(records, fleet, tmp_path):
    own = [each for each in records if each.record.plant == "c"]
    replay(own[: 12 * 48], {"c": fleet["c"]}, tmp_path)
    seen = []
    play(own[12 * 48 : 13 * 48], {"c": fleet["c"]}, tmp_path, 1e9, seen.append, threading.Event())
    assert [(each.kind, bool(each.closed)) for each in seen] == [
        ("outage", False),
        ("outage", True),
    ]


def test_a_wash_logged_in_a_replays_folder_shows_in_its_tables(records, fleet, tmp_path):
    replay(records[:100], fleet, tmp_path)
    log_event(tmp_path, Event("a", records[60].record.time, "wash"))
    assert ",wash," in (tmp_path / "daily.csv").read_text()
    with Store.open(tmp_path) as store:
        assert list(store.plants()) == list(fleet)
