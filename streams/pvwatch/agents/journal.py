"""One partition of the state topic, as a store of named values that changes in atomic commits.

Kafka lets anyone write to a partition at any time, and compaction keeps the last value of a key.
So a worker that has been replaced, and whose writes arrive late, must never share a key with its
successor. Each owner claims a *generation* above all that it finds, and puts it in every key:

    claim@7                  generation 7 is taken
    plant/roof/today@7a      a value, with its sequence number in that generation
    commit@7                 the values of generation 7 count up to this sequence number

The newest generation's commit also says how far each earlier one counts, so whatever those wrote
later is ignored. A name has two slots, `a` and `b`. A write goes to the one that the last commit
does not rest on, so a crash before the next commit leaves the previous state whole.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import Struct

from pvwatch_models.errors import InputError

VERSION = 2
#: A replaced value of this size is deleted at once. A smaller one waits to be overwritten.
LARGE_BYTES = 16 << 10

_KEY = re.compile(r"(?P<name>.*)@(?P<generation>\d+)(?P<slot>[ab]?)", re.DOTALL)
_T = TypeVar("_T")

#: A key and a value for the state topic. None deletes the key.
Write = tuple[bytes, bytes | None]


class _Versioned(Struct):
    version: int


class _Entry(Struct, gc=False):
    version: int
    sequence: int
    data: bytes = b""


class Commit(Struct):
    version: int
    sequence: int
    #: How many partitions the topics had.
    partitions: int
    #: The first offset of the telemetry whose effect the state may lack.
    position: int
    #: The last sequence number that counts, for each earlier generation that still has values.
    earlier: dict[int, int]
    #: The sum of the values' sequence numbers, by which a missing or older value shows.
    checksum: int


class _Place(NamedTuple):
    generation: int
    sequence: int
    slot: str

    def key(self, name: str) -> bytes:
        return f"{name}@{self.generation}{self.slot}".encode()


class Contents(NamedTuple):
    """What a partition holds. With no commit, `values` is empty."""

    commit: Commit | None
    values: dict[str, bytes]
    #: Whether every value that the commit rests on was found.
    whole: bool


class Journal:
    """Give it the partition's messages, ask for the `contents`, `claim` it, and then write."""

    def __init__(self, wanted: Callable[[str], bool] = lambda _name: True) -> None:
        self._wanted = wanted
        self._keys: set[bytes] = set()
        self._entries: dict[tuple[str, int, str], _Entry] = {}
        self._commits: dict[int, Commit] = {}
        self._generation = self._sequence = self._checksum = 0
        self._places: dict[str, _Place] = {}
        self._values_of = Counter[int]()
        self._earlier: dict[int, int] = {}
        self._replaced: list[bytes] = []

    def read(self, key: bytes, value: bytes | None) -> bool:
        """Take in a message. Returns False if it is of format 1, which has no generations."""
        (self._keys.discard if value is None else self._keys.add)(key)
        match = _KEY.fullmatch(key.decode(errors="replace"))
        if not match:
            return False
        name, generation, slot = match["name"], int(match["generation"]), match["slot"]
        self._generation = max(self._generation, generation)
        if value is None:
            self._entries.pop((name, generation, slot), None)
        elif slot:
            entry = decode(name, value, _Entry)
            if entry.sequence >= self._entries.get((name, generation, slot), entry).sequence:
                entry.data = entry.data if self._wanted(name) else b""
                self._entries[name, generation, slot] = entry
        elif name == "commit":
            commit = decode("a partition", value, Commit)
            if commit.sequence >= self._commits.get(generation, commit).sequence:
                self._commits[generation] = commit
        return True

    def contents(self) -> Contents:
        """Return what the newest generation last committed. Call it once, after the last `read`."""
        entries, self._entries = self._entries, {}
        commit, values = None, {}
        if self._commits:
            newest = max(self._commits)
            commit = self._commits[newest]
            self._earlier = commit.earlier | {newest: commit.sequence}
        for (name, generation, slot), entry in entries.items():
            place = _Place(generation, entry.sequence, slot)
            counts = entry.sequence <= self._earlier.get(generation, 0)
            if counts and place >= self._places.get(name, place):
                self._put(name, place)
                values[name] = entry.data
        self._replaced = list(self._keys - {p.key(name) for name, p in self._places.items()})
        self._keys = set()
        whole = commit is None or commit.checksum == self._checksum
        return Contents(commit, {name: data for name, data in values.items() if data}, whole)

    def claim(self) -> Write:
        """Take the next generation. It is ours if, once Kafka has this, the partition still is."""
        self._generation += 1
        return f"claim@{self._generation}".encode(), msgspec.msgpack.encode(_Versioned(VERSION))

    def write(self, name: str, data: bytes) -> Write:
        """Set a value as of the next commit. An empty one is as good as none."""
        last, sequence = self._places.get(name), self._sequence + 1
        slot = "a"
        if last and last.generation == self._generation:
            assert last.sequence < sequence, f"{name} was written twice in one commit"
            slot = "b" if last.slot == "a" else "a"
        if last and (last.generation < self._generation or not 0 < len(data) < LARGE_BYTES):
            self._replaced.append(last.key(name))
        place = _Place(self._generation, sequence, slot)
        self._put(name, place)
        return place.key(name), msgspec.msgpack.encode(_Entry(VERSION, sequence, data))

    def commit(self, position: int, partitions: int) -> Write:
        """Make the writes count. Send it once Kafka has confirmed them all."""
        self._sequence += 1
        earlier = {g: last for g, last in self._earlier.items() if self._values_of[g]}
        commit = Commit(VERSION, self._sequence, partitions, position, earlier, self._checksum)
        return f"commit@{self._generation}".encode(), msgspec.msgpack.encode(commit)

    def deletions(self) -> list[Write]:
        """Drop what the commit replaced.

        Neither this nor another `write` is safe until Kafka has confirmed the commit, and after it
        that the partition is still ours: only then is every successor sure to start from it.
        """
        replaced, self._replaced = self._replaced, []
        return [(key, None) for key in replaced]

    def _put(self, name: str, place: _Place) -> None:
        if last := self._places.get(name):
            self._values_of[last.generation] -= 1
            self._checksum -= last.sequence
        self._places[name] = place
        self._values_of[place.generation] += 1
        self._checksum += place.sequence


def decode(name: str, raw: bytes, kind: type[_T]) -> _T:
    """Read a message of the state topic, or refuse it by the name of what it stores."""
    try:
        version = msgspec.msgpack.decode(raw, type=_Versioned).version
        if version <= VERSION:
            return msgspec.msgpack.decode(raw, type=kind)
    except msgspec.DecodeError as error:
        raise damaged(name, str(error)) from None
    raise InputError(
        f"The stored state of {name} has version {version}, and this pvwatch knows {VERSION}. "
        "It was left untouched: upgrade pvwatch."
    )


def damaged(name: str, why: str) -> InputError:
    return InputError(
        f"The stored state of {name} is damaged ({why}). "
        "Restore the state topic, or publish the history under a new --topic-prefix."
    )
