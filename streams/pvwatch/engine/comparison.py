"""One site's state machine: its plants' days go in, alarms come out."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field

from pvwatch.engine.alarms.book import Alarms, Book
from pvwatch.engine.calendar import calendar_of
from pvwatch.engine.closing import close_time
from pvwatch.engine.peers.deficit import Deficit
from pvwatch.engine.peers.drift import Drift
from pvwatch.engine.peers.ratios import ratios_to_peers, ratios_to_site
from pvwatch.engine.profile import unpack_hours
from pvwatch.engine.results import Alarm, SiteDay, Withdrawn
from pvwatch.engine.state import decode, encode
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event

#: Hours dimmer than these, in output over capacity and in W/m², are not compared.
OUTPUT_FLOOR, IRRADIANCE_FLOOR = 0.1, 200.0
#: Past this many waiting plant-days, the oldest day is judged without the plants that lag.
WAITING_PLANT_DAYS = 8000


class Peer(Struct, array_like=True):
    #: The last day that it has closed for good, and whether it has since paused.
    closed: dt.date = dt.date.min
    paused: bool = False
    deficit: Deficit = field(default_factory=Deficit)
    drift: Drift = field(default_factory=Drift)
    book: Book = field(default_factory=Book)


class Site(Struct):
    peers: dict[str, Peer] = {}
    #: For each day not yet judged, each plant's hours and whether it was acknowledged.
    waiting: dict[dt.date, dict[str, tuple[bytes, bool]]] = {}
    judged: dt.date = dt.date.min
    previewed: dt.date = dt.date.min


class SiteEngine:
    """Judges a day once every plant has closed it, so the order of their reports does not matter.

    While some have paused, the days that the others have closed are judged provisionally.
    """

    def __init__(self, members: Sequence[Plant], state: bytes | None = None) -> None:
        self.members = members
        self._site = Site() if state is None else decode(state, Site)

    def snapshot(self) -> bytes:
        return encode(self._site)

    def apply(self, day: SiteDay) -> list[Alarm | Withdrawn | Event]:
        site = self._site
        peer = site.peers.setdefault(day.plant, Peer())
        if day.date <= peer.closed:
            return []
        peer.paused = not day.final
        if day.final:
            peer.closed = day.date
        if day.date > site.judged and (day.hours or day.acknowledged):
            site.waiting.setdefault(day.date, {})[day.plant] = day.hours, day.acknowledged
            site.previewed = min(site.previewed, day.date - dt.timedelta(days=1))

        peers = [site.peers.get(member.id) or Peer() for member in self.members]
        closed = min((each.closed for each in peers), default=site.judged)
        if len(site.waiting) > 3 and sum(map(len, site.waiting.values())) > WAITING_PLANT_DAYS:
            closed = max(closed, min(site.waiting))
        results: list[Alarm | Withdrawn | Event] = []
        if closed > site.judged:
            alarms = self._alarms(site)
            results += self._judge(site, closed, alarms)
            for member in self.members:
                own = alarms[member.id]
                own.restate()
                own.settle(own, until=close_time(member, closed) + 1)
                results += own.news
            site.previewed = closed
        running = min((each.closed for each in peers if not each.paused), default=dt.date.max)
        known = min(running, max(site.waiting, default=dt.date.min))
        return (
            results + self._preview(known) if known > max(site.judged, site.previewed) else results
        )

    def _preview(self, until: dt.date) -> list[Alarm | Withdrawn | Event]:
        copy = decode(self.snapshot(), Site)
        trials = self._alarms(copy)
        results: list[Alarm | Withdrawn | Event] = []
        self._judge(copy, until, trials)
        for plant, real in self._alarms(self._site).items():
            trials[plant].restate()
            real.settle(trials[plant], until=float("inf"))
            latest = {
                (a.kind, a.opened) if isinstance(a, Alarm) else a: a for a in trials[plant].news
            }
            results += latest.values()
        self._site.previewed = until
        return results

    def _alarms(self, site: Site) -> dict[str, Alarms]:
        return {m.id: Alarms(m, site.peers.setdefault(m.id, Peer()).book) for m in self.members}

    def _judge(self, site: Site, until: dt.date, alarms: dict[str, Alarms]) -> list[Event]:
        verdicts = []
        for date in sorted(date for date in site.waiting if date <= until):
            reports = site.waiting.pop(date)
            for member in self.members:
                if reports.get(member.id, (b"", False))[1]:
                    site.peers[member.id].deficit.accept(
                        close_time(member, date), alarms[member.id]
                    )
                    site.peers[member.id].drift.baseline = []
            present = [member for member in self.members if reports.get(member.id, (b"",))[0]]
            if len(present) > 1:
                hours = np.array([unpack_hours(reports[member.id][0]) for member in present])
                verdicts += _compare(site, date, present, hours, alarms)
        site.judged = until
        return verdicts


def _compare(
    site: Site, date: dt.date, plants: list[Plant], hours: np.ndarray, alarms: dict[str, Alarms]
) -> list[Event]:
    """Review one day of each plant, and return the news for those whose pyranometer is in doubt."""
    outputs = ratios_to_peers(hours[:, 0], OUTPUT_FLOOR).tolist()
    lights = ratios_to_site(hours[:, 1], IRRADIANCE_FLOOR).tolist()
    verdicts = []
    for plant, output, light, own in zip(plants, outputs, lights, hours[:, 0], strict=True):
        peer, time = site.peers[plant.id], close_time(plant, date)
        if output > 0:
            kwh = float(np.nansum(own)) * plant.capacity_kw
            peer.deficit.review(plant, time, output, kwh, alarms[plant.id])
            if light > 0 and peer.drift.review(plant, time, light, output, alarms[plant.id]):
                when = calendar_of(plant.timezone).local(time)
                verdicts.append(Event(plant.id, when, "irradiance_drift", peer.drift.ratio))
    return verdicts
