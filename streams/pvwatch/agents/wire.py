"""Results as Kafka messages: one JSON row each, with the names and values of the CSV tables."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

import msgspec
from msgspec import Struct

from pvwatch.agents import topics
from pvwatch.engine.results import Advice, Alarm, Daily, SiteDay, Withdrawn
from pvwatch.sinks.influx_points import alarm_row
from pvwatch.sinks.rows import row
from pvwatch.telemetry import messages
from pvwatch.telemetry.records import Event, Reading, Rejected

VERSION = 1
_ORIGIN = "pvwatch-origin"
_T = TypeVar("_T")


class Outgoing(Struct, frozen=True, gc=False):
    """A message for one of our topics, named without the prefix. Its key picks the partition."""

    topic: str
    key: str | None
    value: bytes
    headers: list[tuple[str, bytes]] | None = None


class Incoming(Struct, frozen=True, gc=False):
    """A message from one of our topics, named without the prefix."""

    topic: str
    partition: int
    offset: int
    value: bytes
    headers: Sequence[tuple[str, bytes | None]] = ()

    def origin(self) -> tuple[int, int]:
        """Return the partition and offset at which the message first stood."""
        for name, value in self.headers:
            if name == _ORIGIN and (match := re.fullmatch(rb"(\d{1,9}):(\d{1,18})", value or b"")):
                return int(match[1]), int(match[2])
        return self.partition, self.offset

    def rekeyed(self, key: str) -> Outgoing:
        """Return a copy for the right partition. Its origin lets a second copy be told."""
        return Outgoing(self.topic, key, self.value, [(_ORIGIN, b"%d:%d" % self.origin())])


class Seen(Struct, frozen=True):
    """Tells `pvwatch status` of a plant: sent at its first record, and then about once a day."""

    plant: str
    newest: dt.datetime


Sendable = Reading | Event | Daily | Alarm | Withdrawn | Advice | Rejected | SiteDay | Seen


class _Versioned(Struct):
    version: int = 1


def outgoing(item: Sendable) -> Outgoing:
    if isinstance(item, Reading | Event):
        return Outgoing(topics.TELEMETRY, item.plant, messages.encode(item))
    if isinstance(item, SiteDay):
        return _json(topics.SITE_DAYS, item.site, msgspec.to_builtins(item))
    if isinstance(item, Seen):
        return _json(topics.PLANTS, item.plant, msgspec.to_builtins(item))
    if isinstance(item, Daily):
        return _json(topics.DAILY, item.plant, row(item))
    if isinstance(item, Advice):
        return _json(topics.ADVICE, item.plant, row(item) | {"gains": item.gains})
    if isinstance(item, Rejected):
        return _json(topics.REJECTED, item.plant, row(item))
    values = alarm_row(item)
    # Compaction keeps each key's last message, so an alarm stays for as long as it is open.
    return _json(topics.ALARMS, "{plant}/{kind}/{opened}".format_map(values), values)


def decode(raw: bytes, kind: type[_T]) -> _T:
    """Read one of our messages. Raises ValueError for anything else, or for a newer version."""
    try:
        version = msgspec.json.decode(raw, type=_Versioned).version
        if version > VERSION:
            raise ValueError(f"version {version} is newer than this pvwatch knows")
        return msgspec.json.decode(raw, type=kind)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None


def _json(topic: str, key: str | None, values: Mapping[str, object]) -> Outgoing:
    return Outgoing(topic, key, msgspec.json.encode({"version": VERSION, **values}))
