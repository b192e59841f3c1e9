"""A plant's stored state: what changes with each reading, apart from what changes once a day.

Both are plain data behind a version byte. A later release may add fields with defaults at a
struct's end; anything else needs a new version and a step in `migration.py`.
"""

import datetime as dt
import zlib
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec
import numpy as np
from msgspec import Struct, field

from pvwatch.engine.advice.adviser import Adviser
from pvwatch.engine.advice.washes import WashReview
from pvwatch.engine.alarms.episodes import Episodes
from pvwatch.engine.alarms.published import Published
from pvwatch.engine.alarms.silent import Silence
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.events import StoredEvent
from pvwatch.engine.intake.site_weather import SiteWeather
from pvwatch.engine.learning.degradation import DegradationTracker
from pvwatch.engine.learning.lesson import Health
from pvwatch.engine.learning.long_term import Yardsticks
from pvwatch.engine.learning.mppt import Mppt
from pvwatch.engine.learning.peers import PeerFit, PeerVerdict
from pvwatch.engine.learning.training import Fits
from pvwatch.engine.learning.window import Window
from pvwatch.engine.live import Live
from pvwatch.engine.losses.causes import Ongoing
from pvwatch.engine.losses.ledger import Condition
from pvwatch.engine.quality.day import Carry
from pvwatch.engine.reference.peers import PeerEstimate, PeerModel
from pvwatch_models.errors import InputError

VERSION = 2

State = TypeVar("State", bound=Struct)


Course = Literal["steady", "moving", "stepped"]


class Snapshot(NamedTuple):
    """A plant's whole state. The two parts must be restored as a pair."""

    today: bytes
    history: bytes


class DayStart(Struct, frozen=True, array_like=True):
    """All that judging a day needs of the days before it."""

    models: DayModels
    carry: Carry = Carry()
    ongoing: Ongoing = field(default_factory=Ongoing)
    #: None before a day that release 0.1 closed, whose alarms are not judged again.
    episodes: Episodes | None = field(default_factory=Episodes)


class Today(Struct):
    start: DayStart
    #: The state that the last close found the plant in, and its ratios to its peers.
    condition: Condition = Condition()
    peers: PeerModel | None = None
    #: What its peers must know of its level: a fault may be beginning or ending, or just has.
    course: Course = "steady"
    #: The packed readings of each open day, and late ones that await their closed day.
    readings: dict[dt.date, bytearray] = {}
    #: Events that have yet to be moved into the history.
    events: list[StoredEvent] = []
    #: The washes, maintenance and acknowledgements of the open days.
    work: list[StoredEvent] = []
    acknowledged: float = 0.0
    #: The times of the newest reading, and of the newest with power other than 0.
    newest: float = 0.0
    last_power: float = 0.0
    #: The time of the last power on a closed day, and the first and last of those days.
    power_seen: float = 0.0
    first: dt.date | None = None
    closed: dt.date | None = None
    #: How many readings and events have come for closed days.
    late: int = 0
    live: Live = field(default_factory=Live)
    #: Open days with readings that went out without their expectation.
    unexpected: list[dt.date] = []
    published: Published = field(default_factory=Published)
    silence: Silence = field(default_factory=Silence)
    #: The last day closed provisionally, unless a record for it has come since.
    previewed: dt.date | None = None
    #: An end mark has come, or its site no longer waits for it, and no reading since.
    ended: bool = False
    excused: bool = False


class ClosedDay(Struct, array_like=True):
    """What it takes to judge a day again, when late data or a later verdict calls for it."""

    date: dt.date
    rows: bytes
    start: DayStart
    condition: Condition = Condition()
    estimate: PeerEstimate | None = None
    verdict: PeerVerdict = PeerVerdict()
    #: It lacked power or light, so late data may have more to teach.
    incomplete: bool = False


class Learnt(Struct):
    """What the days teach in their order, and what is therefore rewound to learn one late."""

    health: Health = field(default_factory=Health)
    fits: Fits = field(default_factory=Fits)
    mppt: Mppt = field(default_factory=Mppt)
    adviser: Adviser = field(default_factory=Adviser)
    yardsticks: Yardsticks = field(default_factory=Yardsticks)
    degradation: DegradationTracker = field(default_factory=DegradationTracker)
    washes: WashReview = field(default_factory=WashReview)


class History(Struct):
    events: list[StoredEvent] = []
    days: list[ClosedDay] = []
    window: Window = field(default_factory=Window)
    learnt: Learnt = field(default_factory=Learnt)
    peers: PeerFit = field(default_factory=PeerFit)
    #: The oldest incomplete day that can still change, and `learnt` as it was before it.
    rewind: tuple[dt.date, bytes] | None = None


class Site(Struct):
    #: The last day that its plants closed together.
    closed: dt.date = dt.date.min
    weather: SiteWeather = field(default_factory=SiteWeather)


def packed(state: Struct) -> bytes:
    return _ENCODER.encode(state)


def unpacked(raw: bytes, kind: type[State]) -> State:
    return msgspec.msgpack.decode(raw, type=kind, dec_hook=_array_from)


def encode(state: Struct) -> bytes:
    return bytes([VERSION]) + zlib.compress(packed(state), 1)


def version_of(stored: bytes) -> int:
    if stored[:1] > bytes([VERSION]):
        raise InputError(
            f"the stored state has format version {stored[0]}, and this pvwatch reads up to "
            f"{VERSION}. Upgrade pvwatch; nothing was changed."
        )
    return stored[0] if stored else VERSION


def decode(stored: bytes, kind: type[State]) -> State:
    version_of(stored)
    try:
        return unpacked(zlib.decompress(stored[1:]), kind)
    except (zlib.error, msgspec.DecodeError) as error:
        raise InputError(
            f"the stored state is damaged ({error}). Restore it from a backup."
        ) from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value.dtype.str, value.shape, value.tobytes()


def _array_from(_: type, stored: Any) -> np.ndarray:
    dtype, shape, raw = stored
    return np.frombuffer(raw, dtype).reshape(shape).copy()


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)
