"""The state topic's format, under crashes, late writes and compaction."""

import datetime as dt
from pathlib import Path

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvwatch.agents import format1
from pvwatch.agents.journal import LARGE_BYTES, Journal
from pvwatch.engine.results import Alarm
from pvwatch_models.errors import InputError

NOON = dt.datetime(2024, 5, 2, 12, tzinfo=dt.UTC)


def compacted(log):
    last = {key: number for number, (key, _) in enumerate(log)}
    return [(k, value) for number, (k, value) in enumerate(log) if last[k] == number and value]


def opened(log):
    journal = Journal()
    for key, value in log:
        journal.read(key, value)
    return journal, journal.contents()


def owner(log):
    journal, contents = opened(log)
    log.append(journal.claim())
    return journal, contents


def checkpoint(journal, values, position=0):
    """Return a checkpoint's messages up to its commit."""
    return [*(journal.write(*each) for each in values.items()), journal.commit(position, 1)]


def store(journal, log, values, position=0):
    log += checkpoint(journal, values, position)
    log += journal.deletions()


changes = st.dictionaries(st.sampled_from("xyz"), st.sampled_from([1, LARGE_BYTES]), max_size=3)
# Each owner stores some checkpoints, and is then cut off part-way through another.
owners = st.lists(st.tuples(st.lists(changes, max_size=3), changes, st.integers(0, 4)), max_size=5)


@settings(max_examples=300)
@given(owners, st.randoms(use_true_random=False))
def test_each_owner_finds_a_whole_checkpoint_and_never_an_older_one(owners, chance):
    log, late, count = [], [], 0
    # What may be found: the last that was confirmed, and any whose commit is still on its way.
    allowed = [{}]
    for stored, unfinished, arrived in [*owners, ([], {}, 0)]:
        journal, contents = owner(log)
        assert contents.whole
        assert contents.values in allowed
        state = contents.values
        for sizes in [*stored, unfinished]:
            count += 1
            values = {name: bytes([count]) * size for name, size in sizes.items()}
            state = state | values
            if sizes is unfinished:
                messages = checkpoint(journal, values)
                log += messages[:arrived]
                late.append(messages[arrived:])
                allowed.append(state)
            else:
                store(journal, log, values)
                allowed = [state]
            for queue in late:
                log += [queue.pop(0) for _ in range(chance.randint(0, len(queue)))]
            if chance.random() < 0.5:
                log[:] = compacted(log)


def test_what_was_replaced_leaves_the_topic():
    log = []
    for _ in range(5):
        journal, _ = owner(log)
        for number in range(4):
            store(journal, log, {"history": bytes([number]) * LARGE_BYTES, "today": b"small"})
    keys = sorted(key.decode() for key, _ in compacted(log))
    assert keys == ["claim@5", "commit@5", "history@5b", "today@5a", "today@5b"]


def test_an_old_message_that_is_written_again_changes_nothing():
    log = []
    journal, _ = owner(log)
    for number in range(1, 5):
        store(journal, log, {"x": bytes([number])}, position=number)
    for message in log:
        _, contents = opened([*log, message])
        assert (contents.values, contents.commit.position) == ({"x": b"\4"}, 4)


def test_a_missing_value_is_noticed():
    log = []
    journal, _ = owner(log)
    store(journal, log, {"x": b"1", "y": b"1"})
    store(journal, log, {"x": b"2"})
    assert not opened([each for each in log if each[0] != b"x@1b"])[1].whole


@pytest.mark.parametrize(
    ("raw", "words"),
    [(msgspec.msgpack.encode({"version": 3}), "upgrade pvwatch"), (b"\xc1", "damaged")],
)
def test_newer_or_damaged_state_is_refused_by_name(raw, words):
    with pytest.raises(InputError, match=f"plant/a.*{words}"):
        Journal().read(b"plant/a/today@1a", raw)


def first_format(*messages):
    found = format1.Checkpoints()
    for part, fields in messages:
        raw = msgspec.msgpack.encode(format1.Checkpoint(partition=0, **fields))
        found.read(b"plant/a/" + part, raw)
    return found.latest["plant/a"]


def test_the_first_format_can_still_be_read():
    found = format1.Checkpoints()
    found.read(
        b"plant/a/whole", (Path(__file__).parent / "samples/checkpoint-1.msgpack").read_bytes()
    )
    assert found.latest["plant/a"] == format1.Checkpoint(
        partition=3,
        offsets={3: 41, 0: 7},
        today=b"today",
        history=b"history",
        epoch=2,
        heard=NOON,
        owed_alarms=(Alarm("a", "silent", NOON, None, None, "No readings."),),
    )


def test_in_the_first_format_the_furthest_checkpoint_wins_over_a_late_write():
    found = first_format(
        (b"whole", {"offsets": {0: 5}, "history": b"A"}),
        (b"whole", {"offsets": {0: 20}, "history": b"B", "epoch": 1}),
        (b"today", {"offsets": {0: 30}, "today": b"new", "epoch": 1}),
        (b"whole", {"offsets": {0: 10}, "history": b"late", "epoch": 1}),
    )
    assert (found.today, found.history) == (b"new", b"B")
