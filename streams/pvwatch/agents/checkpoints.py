"""What the changelog stores for each plant and site.

A plant's history is large and changes once a day; its today is small and changes all the time.
So there are two keys. NAME/whole takes both parts when the history changes, and NAME/today takes
the small part in between. Each write is one message, so no crash can leave a mismatched pair.
"""

import datetime as dt
from collections.abc import Container, MutableMapping

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from pvwatch.engine.results import Alarm, Withdrawn
from pvwatch_models.errors import InputError

VERSION = 1


class Checkpoint(Struct, frozen=True, kw_only=True, gc=False):
    version: int = VERSION
    partition: int
    #: The last offset applied, by the partition to which the message was first sent.
    offsets: dict[int, int] = {}
    today: bytes = b""
    history: bytes = b""
    #: Counts the changes of `history`, and so ties a lone `today` to the right one.
    epoch: int = 0
    #: When a reading last arrived.
    heard: dt.datetime | None = None
    #: Alarms that the clock caused, and that may not have been written yet.
    owed_withdrawals: tuple[Withdrawn, ...] = ()
    owed_alarms: tuple[Alarm, ...] = ()


class _Versioned(Struct):
    version: int


class Entry(Struct, frozen=True):
    """A message for the changelog, and the checkpoint that it amounts to."""

    name: str
    checkpoint: Checkpoint
    key: bytes
    value: bytes


class Checkpoints:
    """The confirmed checkpoint of each plant and site that this worker holds, by name."""

    def __init__(self) -> None:
        self.latest: dict[str, Checkpoint] = {}

    def recover(self, changelog: MutableMapping[bytes, bytes], partitions: Container[int]) -> None:
        """Move in what was read from the changelog, and forget the partitions that went away."""
        for key in sorted(changelog, key=lambda key: key.endswith(b"/today")):
            name, _, part = key.decode(errors="replace").rpartition("/")
            found, whole = _decode(name, changelog.pop(key)), self.latest.get(name)
            if part == "whole":
                self.latest[name] = found
            elif whole and whole.epoch == found.epoch:
                self.latest[name] = replace(found, history=whole.history)
        self.latest = {n: c for n, c in self.latest.items() if c.partition in partitions}

    def entry(self, name: str, checkpoint: Checkpoint) -> Entry:
        last = self.latest.get(name)
        if last and last.history == checkpoint.history:
            checkpoint = replace(checkpoint, epoch=last.epoch)
            part, stored = "today", replace(checkpoint, history=b"")
        else:
            checkpoint = replace(checkpoint, epoch=last.epoch + 1 if last else 0)
            part, stored = "whole", checkpoint
        return Entry(name, checkpoint, f"{name}/{part}".encode(), msgspec.msgpack.encode(stored))

    def confirm(self, entry: Entry) -> None:
        self.latest[entry.name] = entry.checkpoint


def _decode(name: str, raw: bytes) -> Checkpoint:
    try:
        version = msgspec.msgpack.decode(raw, type=_Versioned).version
        if version <= VERSION:
            return msgspec.msgpack.decode(raw, type=Checkpoint)
    except msgspec.DecodeError as error:
        raise InputError(
            f"The stored state of {name} is damaged ({error}). "
            "Restore the state topic, or publish the history under a new --topic-prefix."
        ) from None
    raise InputError(
        f"The stored state of {name} has version {version}, and this pvwatch knows {VERSION}. "
        "It was left untouched: upgrade pvwatch."
    )
