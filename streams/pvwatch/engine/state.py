"""A plant's stored state: what changes with each reading, apart from what changes once a day.

Both are plain data behind a version byte. A later release may add fields with defaults at a
struct's end; anything else needs a new version and a migration here.
"""

import datetime as dt
import zlib
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import Struct, field

from pvwatch.engine.advice import Adviser
from pvwatch.engine.agenda import Entry
from pvwatch.engine.alarms import DailyAlarm, LiveAlarm
from pvwatch.engine.alarms.book import Book
from pvwatch.engine.day.measure import Carry
from pvwatch.engine.learning import Record
from pvwatch.engine.live import Dawn, Live
from pvwatch.engine.outlook import Outlook
from pvwatch.engine.performance import Performance
from pvwatch.engine.report import Condition
from pvwatch.engine.window import Window
from pvwatch_models.errors import InputError

VERSION = 1

State = TypeVar("State", bound=Struct)


class Snapshot(NamedTuple):
    """A plant's whole state. The two parts must be restored as a pair."""

    today: bytes
    history: bytes


class Today(Struct):
    #: The packed readings of each open day, and late ones that await their closed day.
    readings: dict[dt.date, bytearray] = {}
    #: Events since the last slow step.
    entries: list[Entry] = []
    #: Washes, maintenance and acknowledgements that readings have yet to pass.
    ahead: list[Entry] = []
    newest: float = 0.0
    closed: dt.date | None = None
    #: How many readings and events have come for closed days.
    late: int = 0
    dawn: Dawn = Dawn()
    live: Live = field(default_factory=Live)
    #: `live` as it was before a reading that lacked power or light, and that reading.
    half: bytes = b""
    watchers: list[LiveAlarm] = []
    book: Book = field(default_factory=Book)
    #: The last acknowledgement, and whether the next observed day is taken as the new normal.
    acknowledged: float = 0.0
    accepting: bool = False
    #: The site's last verdict on the pyranometer.
    drift: Entry | None = None
    #: The last day closed provisionally, unless a record has come since.
    previewed: dt.date | None = None
    ended: bool = False

    @property
    def drift_ratio(self) -> float:
        return (self.drift.value if self.drift else None) or 1.0


class ClosedDay(Struct, array_like=True):
    """What it takes to make a day's row again, when a backlog arrives."""

    date: dt.date
    rows: bytes
    before: Carry
    outlook: Outlook | None = None
    condition: Condition = Condition()
    drift_ratio: float = 1.0


class History(Struct):
    #: The capacity that learnt powers are shares of: the plant's when it was first seen.
    capacity_w: float
    agenda: list[Entry] = []
    days: list[ClosedDay] = []
    window: Window = field(default_factory=Window)
    record: Record = field(default_factory=Record)
    performance: Performance = field(default_factory=Performance)
    adviser: Adviser = field(default_factory=Adviser)
    reviewers: list[DailyAlarm] = []


def encode(state: Struct) -> bytes:
    return bytes([VERSION]) + zlib.compress(msgspec.msgpack.encode(state), 1)


def decode(stored: bytes, kind: type[State]) -> State:
    if stored[:1] > bytes([VERSION]):
        raise InputError(
            f"the stored state has format version {stored[0]}, and this pvwatch reads up to "
            f"{VERSION}. Upgrade pvwatch; nothing was changed."
        )
    try:
        return msgspec.msgpack.decode(zlib.decompress(stored[1:]), type=kind)
    except (zlib.error, msgspec.DecodeError) as error:
        raise InputError(
            f"the stored state is damaged ({error}). Restore it from a backup."
        ) from error
