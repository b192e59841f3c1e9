"""Results as Kafka messages: one JSON row each, with the names and values of the CSV tables."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

import msgspec
from msgspec import Struct

from pvwatch.agents import topics
from pvwatch.engine.results import (
    Advice,
    Alarm,
    Daily,
    Degradation,
    Geometry,
    Losses,
    Wash,
    Withdrawn,
)
from pvwatch.sinks.influx_points import alarm_row
from pvwatch.sinks.rows import row
from pvwatch.telemetry import messages
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading, Rejected

VERSION = 1
RESULT_TOPICS: dict[type, str] = {
    Daily: topics.DAILY,
    Losses: topics.LOSSES,
    Alarm: topics.ALARMS,
    Advice: topics.ADVICE,
    Degradation: topics.DEGRADATION,
    Wash: topics.WASHES,
    Geometry: topics.GEOMETRY,
    Rejected: topics.REJECTED,
}

_ORIGIN = "pvwatch-origin"
_ORIGIN_VALUE = re.compile(rb"(\d{1,9}):(\d{1,18})")
_T = TypeVar("_T")

Headers = Sequence[tuple[str, bytes | None]]


class Outgoing(Struct, frozen=True, array_like=True, gc=False):
    """A message for one of our topics, named without the prefix. Its key picks the partition."""

    topic: str
    key: str | None
    value: bytes
    headers: list[tuple[str, bytes]] | None = None


class Incoming(Struct, frozen=True, gc=False):
    """A message from the telemetry topic."""

    partition: int
    offset: int
    value: bytes
    arrived: dt.datetime
    #: The partition and offset from which it was forwarded, or else its own.
    origin: tuple[int, int]

    def forwarded(self, key: str) -> Outgoing:
        """Return a copy for the right partition. Its origin lets a second copy be told.

        One that is forwarded again, after a change of site, has this place as its origin: it may
        have been overtaken by later messages from its first.
        """
        origin = b"%d:%d" % (self.partition, self.offset)
        return Outgoing(topics.TELEMETRY, key, self.value, [(_ORIGIN, origin)])


class Batch(Struct, frozen=True):
    """A partition's messages from `start` to before `end`. Transactions leave gaps among them."""

    partition: int
    start: int
    end: int
    messages: Sequence[Incoming]


class Seen(Struct, frozen=True):
    """Tells of a plant: when the fleet file changes it, at its first reading, and once a day."""

    plant: str
    newest: dt.datetime | None = None
    #: None from release 0.1, and once the plant has `left` the fleet file.
    description: Plant | None = None
    #: The partition that holds its state.
    partition: int | None = None
    left: bool = False


Sendable = (
    Reading
    | Event
    | Daily
    | Losses
    | Alarm
    | Withdrawn
    | Advice
    | Degradation
    | Wash
    | Geometry
    | Rejected
    | Seen
)


class _Versioned(Struct):
    version: int = 1


def incoming(
    partition: int, offset: int, value: bytes | None, headers: Headers, arrived: dt.datetime
) -> Incoming:
    origin = partition, offset
    for name, text in headers:
        if name == _ORIGIN and (match := _ORIGIN_VALUE.fullmatch(text or b"")):
            origin = int(match[1]), int(match[2])
    return Incoming(partition, offset, value or b"", arrived, origin)


def outgoing(item: Sendable) -> Outgoing:
    if isinstance(item, Reading | Event):
        return Outgoing(topics.TELEMETRY, item.plant or item.site, messages.encode(item))
    if isinstance(item, Seen):
        return _json(topics.PLANTS, item.plant, msgspec.to_builtins(item))
    if isinstance(item, Geometry):
        return _json(topics.GEOMETRY, item.plant, msgspec.structs.asdict(item))
    if isinstance(item, Alarm | Withdrawn):
        cells = alarm_row(item)
        # Compaction keeps each key's last message, so an alarm stays for as long as it is open.
        return _json(topics.ALARMS, "{plant}/{kind}/{opened}".format_map(cells), cells)
    key = f"{item.plant}/{item.date}" if isinstance(item, Degradation | Wash) else item.plant
    # With the fields that are no columns, since a page or a report can be built from the topics.
    return _json(RESULT_TOPICS[type(item)], key, msgspec.structs.asdict(item) | row(item))


def decode(raw: bytes, kind: type[_T]) -> _T:
    """Read one of our messages. Raises ValueError for anything else, or for a newer version."""
    try:
        version = msgspec.json.decode(raw, type=_Versioned).version
        if version > VERSION:
            raise ValueError(f"version {version} is newer than this pvwatch knows")
        return msgspec.json.decode(raw, type=kind)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None


def decode_or_none(raw: bytes | None, kind: type[_T]) -> _T | None:
    try:
        return decode(raw or b"", kind)
    except ValueError:
        return None


def _json(topic: str, key: str | None, values: Mapping[str, object]) -> Outgoing:
    # The hook takes numpy's numbers.
    value = msgspec.json.encode({"version": VERSION, **values}, enc_hook=float)
    return Outgoing(topic, key, value)
