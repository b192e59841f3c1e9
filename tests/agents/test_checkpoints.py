import datetime as dt
from pathlib import Path

import msgspec
import pytest

from pvwatch.agents.checkpoints import Checkpoint, Checkpoints
from pvwatch.engine.results import Alarm
from pvwatch_models.errors import InputError

NOON = dt.datetime(2024, 5, 2, 12, tzinfo=dt.UTC)


def changelog(*states):
    """Return the messages that a worker writes for one plant's successive states."""
    store, messages = Checkpoints(), []
    for today, history in states:
        entry = store.entry("plant/a", Checkpoint(partition=0, today=today, history=history))
        store.confirm(entry)
        messages.append((entry.key, entry.value))
    return messages


def recovered(messages, partitions=(0,)):
    store = Checkpoints()
    store.recover(dict(messages), partitions)
    return store.latest


def test_a_crash_after_any_write_restores_that_very_pair():
    states = [(b"1", b"A"), (b"2", b"A"), (b"3", b"B"), (b"4", b"A"), (b"5", b"A"), (b"6", b"A")]
    messages = changelog(*states)
    for count, state in enumerate(states, 1):
        found = recovered(messages[:count])["plant/a"]
        assert (found.today, found.history) == state


def test_an_unchanged_history_is_not_written_again():
    history = bytes(50_000)
    sizes = [len(value) for _, value in changelog((b"1", history), (b"2", history))]
    assert sizes[0] > 50_000 > 200 > sizes[1]


def test_state_of_a_partition_that_went_away_is_forgotten():
    assert recovered(changelog((b"1", b"A")), partitions=(1,)) == {}


def test_the_first_format_can_still_be_read():
    raw = (Path(__file__).parent / "samples" / "checkpoint-1.msgpack").read_bytes()
    assert recovered([(b"plant/a/whole", raw)], partitions=(3,))["plant/a"] == Checkpoint(
        version=1,
        partition=3,
        offsets={3: 41, 0: 7},
        today=b"today",
        history=b"history",
        epoch=2,
        heard=NOON,
        owed_alarms=(Alarm("a", "silent", NOON, None, None, "No readings."),),
    )


@pytest.mark.parametrize(
    ("raw", "words"),
    [(msgspec.msgpack.encode({"version": 2}), "upgrade pvwatch"), (b"\xc1", "damaged")],
)
def test_newer_or_damaged_state_is_refused_by_name(raw, words):
    with pytest.raises(InputError, match=f"plant/a.*{words}"):
        recovered([(b"plant/a/whole", raw)])
