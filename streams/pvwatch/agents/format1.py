"""The state topic as release 0.1 wrote it: each plant on its own partition, with no commits.

NAME/whole holds both parts of a snapshot, and NAME/today a later small part.
"""

import datetime as dt

from msgspec import Struct
from msgspec.structs import replace

from pvwatch.agents.journal import decode
from pvwatch.engine.results import Alarm, Withdrawn


class Checkpoint(Struct, frozen=True, kw_only=True, gc=False):
    version: int = 1
    partition: int
    #: The last offset applied, by the partition to which the message was first sent.
    offsets: dict[int, int] = {}
    today: bytes = b""
    history: bytes = b""
    #: Counts the changes of `history`, and so ties a lone `today` to the right one.
    epoch: int = 0
    heard: dt.datetime | None = None
    #: Alarms that the clock caused, and that may not have been written yet.
    owed_withdrawals: tuple[Withdrawn, ...] = ()
    owed_alarms: tuple[Alarm, ...] = ()


class Checkpoints:
    """The furthest checkpoint of each `plant/ID` and `site/NAME`."""

    def __init__(self) -> None:
        self.latest: dict[str, Checkpoint] = {}
        #: Compaction can leave a `today` ahead of the `whole` that it belongs to.
        self._unpaired: dict[str, Checkpoint] = {}

    def read(self, key: bytes, value: bytes) -> None:
        name, _, part = key.decode(errors="replace").rpartition("/")
        found, last = decode(name, value, Checkpoint), self.latest.get(name)
        if last and _is_behind(found, last):
            return
        if part == "whole":
            self.latest[name] = found
            today = self._unpaired.pop(name, None)
            if today and today.epoch == found.epoch and not _is_behind(today, found):
                self.latest[name] = replace(today, history=found.history)
        elif last and last.epoch == found.epoch:
            self.latest[name] = replace(found, history=last.history)
        else:
            self._unpaired[name] = found


def _is_behind(found: Checkpoint, last: Checkpoint) -> bool:
    """Return whether a checkpoint is the late write of a worker that had been replaced."""
    return any(found.offsets.get(origin, -1) < offset for origin, offset in last.offsets.items())
