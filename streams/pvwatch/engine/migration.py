"""Opens state of format 1, from release 0.1, with what it had learnt and its open alarms."""

import datetime as dt
import zlib
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from pvwatch.engine.advice.adviser import Adviser
from pvwatch.engine.alarms.episodes import Cause, Episode, Episodes
from pvwatch.engine.calendar import ONE_DAY, calendar_of
from pvwatch.engine.expectation.models import Blend, DayModels, Member, SensorDoubt
from pvwatch.engine.expectation.nlme import Nlme
from pvwatch.engine.intake import rows
from pvwatch.engine.intake.events import StoredEvent
from pvwatch.engine.learning.accuracy import Accuracy, PredictorErrors
from pvwatch.engine.learning.faults import lasting_faults
from pvwatch.engine.learning.lesson import Health
from pvwatch.engine.learning.mppt import Mppt
from pvwatch.engine.learning.performance import Performance
from pvwatch.engine.learning.sensor_check import DRIFTED
from pvwatch.engine.learning.training import Fits
from pvwatch.engine.learning.window import COLUMNS, Window
from pvwatch.engine.live import Live, Totals
from pvwatch.engine.losses.causes import Ongoing
from pvwatch.engine.losses.ledger import Condition, LastingFault
from pvwatch.engine.quality.day import Carry
from pvwatch.engine.quality.meter import Meter
from pvwatch.engine.results import AlarmKind
from pvwatch.engine.state import ClosedDay, DayStart, History, Learnt, Snapshot, Today, decode
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import MEASUREMENTS
from pvwatch_models.expected.weather import WS_PER_KWH
from pvwatch_models.soiling import Dirt

_ROW = np.dtype(
    [(name, rows.ROW[name]) for name in ("time", *MEASUREMENTS[:12], "span_s", "invalid")]
)
_CAUSES: dict[str, Cause] = {"outage": "outage", "sensor": "sensor", "silent": "silent"}


class _Open(Struct, array_like=True):
    kind: AlarmKind
    opened: float
    lost_kwh: float | None
    detail: str


class _Book(Struct):
    open: dict[str, _Open] = {}
    provisional: list[_Open] = []


class _Outlook(Struct, array_like=True):
    capacity_w: float
    members: tuple[Member, ...]
    nlme: Nlme | None
    scale: float
    clean_scale: float
    fine_day_kwhm2: float
    margin: float
    reading_sd: float


class _Live(Struct, array_like=True):
    time: float
    gap_s: float
    seconds: float
    totals: Totals
    meter: Meter


class _Today(Struct):
    readings: dict[dt.date, bytes]
    entries: list[StoredEvent]
    ahead: list[StoredEvent]
    newest: float
    closed: dt.date | None
    late: int
    dawn: tuple[Carry, _Outlook | None]
    live: _Live
    book: _Book
    acknowledged: float
    accepting: bool
    drift: StoredEvent | None
    previewed: dt.date | None
    ended: bool


class _ClosedDay(Struct, array_like=True):
    date: dt.date
    rows: bytes
    before: Carry
    outlook: _Outlook | None
    condition: tuple[Dirt | None, float, float]


class _Record(Struct):
    errors: dict[str, float]
    recent: tuple[float, ...]
    width: float


class _History(Struct):
    capacity_w: float
    agenda: list[StoredEvent]
    days: list[_ClosedDay]
    window: Window
    record: _Record
    performance: dict[str, Any]
    adviser: Adviser
    reviewers: list[dict[str, Any]]


class _Deficit(Struct, array_like=True):
    ratios: list[float]
    kwh: list[float]
    accepted: float
    normal: float


class SitePeer(Struct, array_like=True):
    """What format 1 kept of a plant with its site."""

    closed: dt.date
    paused: bool
    deficit: _Deficit
    drift: tuple[Any, float | None]
    book: _Book


class _Site(Struct):
    peers: dict[str, SitePeer]


def plant_from_version_1(plant: Plant, snapshot: Snapshot) -> tuple[Today, History]:
    old, past = decode(snapshot.today, _Today), decode(snapshot.history, _History)
    carry, outlook = old.dawn
    learnt = _learnt(past, outlook, old.book)
    performance = learnt.health.performance
    models = replace(
        _models(past.capacity_w, outlook, learnt.fits),
        fault_factor=performance.factor,
        expected_factor=performance.expected_factor,
        accepting=old.accepting,
    )
    for day in past.window.days:
        table = np.frombuffer(zlib.decompress(day.packed), "<f2").reshape(len(COLUMNS) - 1, -1)
        day.packed = np.vstack([table, 0 * table[0]]).tobytes()
    days = [_closed_day(day, past.capacity_w, learnt.fits) for day in past.days]
    history = History(past.agenda, days, past.window, learnt)
    kinds = {
        alarm.kind for alarm in old.book.open.values() if alarm.opened <= _end(plant, old.closed)
    }
    ongoing = Ongoing("outage" in kinds, "underperformance" in kinds)
    faults: dict[str, str] = next(
        (each["faults"] for each in past.reviewers if each["type"] == "sensor"), {}
    )
    dirt = days[-1].condition.dirt if days else None
    today = Today(
        start=DayStart(models, carry, ongoing, Episodes([], faults)),
        condition=Condition(dirt, lasting_faults(plant, performance.faults, None, None)),
        readings={date: bytearray(_rows(packed)) for date, packed in old.readings.items()},
        events=old.entries,
        work=[
            e
            for e in past.agenda + old.entries
            if e.kind in ("wash", "maintenance") or e in old.ahead
        ],
        acknowledged=old.acknowledged,
        newest=old.newest,
        last_power=old.newest,
        power_seen=old.newest,
        first=days[0].date if days else None,
        closed=old.closed,
        late=old.late,
        live=Live(*msgspec.structs.astuple(old.live)),
        ended=old.ended,
    )
    if old.drift and old.drift.value:
        _doubt(plant, today, history, old.drift.value)
    _add_alarms(plant, today, history, old.book)
    return today, history


def site_from_version_1(state: bytes) -> dict[str, SitePeer]:
    return decode(state, _Site).peers


def add_site_alarms(plant: Plant, today: Today, history: History, peer: SitePeer) -> None:
    """Give a plant what its site had kept of it: a deficit among peers, and a drifting sensor."""
    deficit, faults = history.peers.deficit, history.learnt.health.performance.faults
    deficit.accepted = peer.deficit.accepted
    for alarm in (*peer.book.open.values(), *peer.book.provisional):
        if alarm.kind == "peer_deficit" and not faults and peer.deficit.ratios:
            factor = float(np.median(peer.deficit.ratios[-9:])) / peer.deficit.normal
            since = calendar_of(plant.timezone).date_of(alarm.opened) - 9 * ONE_DAY
            evidence = alarm.detail.partition("). ")[2]
            deficit.fault = LastingFault(
                since, min(factor, 1), "peer_deficit", alarm.opened, evidence, True
            )
            today.condition = replace(today.condition, faults=(deficit.fault,))
    if peer.drift[1]:
        _doubt(plant, today, history, peer.drift[1])
    alarms = [*peer.book.open.values(), *peer.book.provisional]
    for alarm in alarms:
        _add_alarm(plant, today, history, alarm, settled=True)


def _end(plant: Plant, closed: dt.date | None) -> float:
    return calendar_of(plant.timezone).end(closed) if closed else 0.0


def _rows(packed: bytes) -> bytes:
    old = np.frombuffer(packed, _ROW)
    new = np.zeros(len(old), rows.ROW)
    for name in MEASUREMENTS[12:]:
        new[name] = np.nan
    for name in _ROW.names or ():
        new[name] = old[name]
    return new.tobytes()


def _learnt(past: _History, outlook: _Outlook | None, book: _Book) -> Learnt:
    observed = [date for date, _ in past.performance["observed"]]
    fields = past.performance | {"observed": observed} | ({} if outlook else {"state": b""})
    performance = msgspec.convert(fields, Performance)
    for fault in performance.faults:
        alarm = book.open.get(f"step of {fault.since}")
        fault.confirmed = alarm.opened if alarm else 0.0
    stored = next((each for each in past.reviewers if each["type"] == "mppt"), {})
    mppt = msgspec.convert(stored, Mppt)
    if mppt.departure:
        mppt.departure.confirmed = book.open["mppt"].opened if "mppt" in book.open else 0.0
    scatters = (outlook.reading_sd,) if outlook else ()
    accuracy = {
        name: Accuracy(past.record.recent, past.record.width, scatters)
        for name in ("sensor", "combined")
    }
    fits = Fits(accuracy=accuracy, predictors=PredictorErrors(past.record.errors))
    return Learnt(Health(performance, source="irradiance_wm2"), fits, mppt, past.adviser)


def _models(capacity_w: float, outlook: _Outlook | None, fits: Fits) -> DayModels:
    if outlook is None:
        return DayModels(capacity_w)
    uncertainty = replace(fits.accuracy["sensor"].uncertainty, margin=outlook.margin)
    return DayModels(
        capacity_w=capacity_w,
        blend=Blend(outlook.members),
        nlme=outlook.nlme,
        uncertainty={"sensor": uncertainty, "combined": uncertainty},
        fine_day_kwhm2=outlook.fine_day_kwhm2,
        scale=outlook.scale,
        clean_scale=outlook.clean_scale,
    )


def _closed_day(day: _ClosedDay, capacity_w: float, fits: Fits) -> ClosedDay:
    dirt, factor, expected_factor = day.condition
    models = _models(capacity_w, day.outlook, fits)
    models = replace(models, fault_factor=expected_factor, expected_factor=expected_factor)
    faults = (LastingFault(day.date, factor, "sustained_loss", 0.0, ""),) if factor < 1 else ()
    planes = np.frombuffer(zlib.decompress(day.rows), "u1").reshape(_ROW.itemsize, -1)
    packed = rows.compress(_rows(planes.T.tobytes()))
    return ClosedDay(
        day.date, packed, DayStart(models, day.before, episodes=None), Condition(dirt, faults)
    )


def _doubt(plant: Plant, today: Today, history: History, ratio: float) -> None:
    sensor = history.learnt.health.sensor
    sensor.begin(today.closed or dt.date.min, "irradiance_wm2", ratio, DRIFTED)
    doubt: SensorDoubt | None = sensor.doubt
    today.start = replace(today.start, models=replace(today.start.models, doubt=doubt))


def _add_alarms(plant: Plant, today: Today, history: History, book: _Book) -> None:
    for alarm in book.open.values():
        live = alarm.kind in ("outage", "underperformance")
        _add_alarm(
            plant, today, history, alarm, not live or alarm.opened <= _end(plant, today.closed)
        )
    for alarm in book.provisional:
        _add_alarm(plant, today, history, alarm, settled=False)


def _add_alarm(plant: Plant, today: Today, history: History, alarm: _Open, settled: bool) -> None:
    """Keep an open alarm. One that is not `settled` opens again when its day is judged."""
    cause, totals = _CAUSES.get(alarm.kind, "fault"), today.live.totals
    episode = Episode(
        cause, alarm.kind, alarm.opened, alarm.opened, None, alarm.lost_kwh, alarm.detail
    )
    if cause == "silent":
        today.silence.episode, today.silence.by_clock = episode, True
        return
    departure = history.learnt.mppt.departure
    if cause == "fault" and today.condition.faults:
        own = min(today.condition.faults, key=lambda fault: abs(fault.confirmed - alarm.opened))
        episode.fault, episode.since = own.key, calendar_of(plant.timezone).start(own.since)
    elif alarm.kind == "mppt" and departure:
        episode.fault = f"mppt {departure.since}"
    today.published.sent.append((replace(episode), today.closed or dt.date.min))
    if settled and today.start.episodes is not None:
        if alarm.kind in ("outage", "underperformance") and totals.date > (
            today.closed or dt.date.min
        ):
            # The open day's loss is counted again when it is judged.
            counted_kwh = max((totals.expected or 0) - (totals.observed or 0), 0) / WS_PER_KWH
            episode.lost_kwh = max((alarm.lost_kwh or 0) - counted_kwh, 0)
            episode.due_kwh = episode.lost_kwh * 2
        today.start.episodes.items.append(episode)
