"""A plant's measured weather from files of its own, put on its power stamps.

A site's weather and a weather model's stay records of their own, which the engine spreads.
"""

import datetime as dt
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from pvwatch.telemetry.exports.cadence import Cadence
from pvwatch.telemetry.exports.feed import LONGEST_STEP_S, Feed, Timed
from pvwatch.telemetry.owners import record_owner_key
from pvwatch.telemetry.records import Event, Located, Reading, Rejected, is_modelled

_INSTANT = dt.timedelta(microseconds=1)
#: These add up over time, and so cannot be averaged.
_AMOUNTS = {"rain_mm", "snowfall_cm"}


class _Span(NamedTuple):
    start: float
    end: float
    reading: Reading


class _Station:
    """The recent and coming weather of one plant, from tables with the same fields."""

    def __init__(self) -> None:
        self._cadence = Cadence()
        self._spans: deque[_Span] = deque()

    def add(self, at: float, usual_s: float, reading: Reading) -> None:
        if self._spans and self._spans[-1].end == at:
            self._spans.pop()
        self._spans.append(_Span(at - self._cadence.duration_s(at, usual_s), at, reading))
        while self._spans[0].end < at - 3 * LONGEST_STEP_S:
            self._spans.popleft()

    def fill(self, reading: Reading, start: float, end: float, fields: Iterable[str]) -> Reading:
        """Give a reading the fields that it lacks: their means over its interval."""
        while self._spans and self._spans[0].end <= start:
            self._spans.popleft()
        overlaps = []
        for span in self._spans:
            if span.start >= end:
                break
            overlaps.append((min(end, span.end) - max(start, span.start), span.reading))
        means, invalid = {}, list(reading.invalid)
        for field in fields:
            if getattr(reading, field) is None and field not in invalid:
                known = [(s, v) for s, each in overlaps if (v := getattr(each, field)) is not None]
                if len(known) == 1:
                    means[field] = known[0][1]
                elif known:
                    means[field] = sum(s * v for s, v in known) / sum(s for s, _ in known)
                elif any(field in each.invalid for _, each in overlaps):
                    invalid.append(field)
        return replace(reading, **means, invalid=tuple(invalid))


class WeatherJoin:
    """Holds records back for a few hours, so that the weather after a reading is known too.

    Rain becomes events, so that none is lost in a gap or counted twice.
    """

    def __init__(self, feeds: Collection[Feed]) -> None:
        power = (feed for feed in feeds if feed.layout.fields and not feed.layout.is_weather)
        self._powered = {key for feed in power for key in feed.survey.owners}
        self._fields = {feed: tuple(sorted(feed.layout.fields - _AMOUNTS)) for feed in feeds}
        self._stations: dict[str, dict[tuple[str, ...], _Station]] = defaultdict(dict)
        self._cadences: dict[str, Cadence] = defaultdict(Cadence)
        self._waiting: deque[Timed] = deque()
        self._power_stamps: dict[str, deque[tuple[float, float]]] = defaultdict(deque)
        self._rain_dates: dict[str, dt.date] = {}
        self._better_gauges = better_gauges(feeds)

    def joined(self, items: Iterable[Timed | Rejected]) -> Iterator[Timed | Rejected]:
        """Pass on a stream that is in time order, with its weather joined to its power."""
        for item in items:
            yield from (item,) if isinstance(item, Rejected) else self._add(*item)
        while self._waiting:
            yield from self._release(*self._waiting.popleft())

    def _add(self, at: float, feed: Feed, located: Located) -> Iterator[Timed]:
        """Take the next record in time order, and yield those that need wait no longer."""
        while self._waiting and self._waiting[0][0] < at - LONGEST_STEP_S:
            yield from self._release(*self._waiting.popleft())
        self._waiting.append((at, feed, located))
        record = located.record
        if isinstance(record, Reading) and self._is_joined(record):
            step_s = feed.step_s(record.plant)
            if not feed.layout.is_weather:
                self._power_stamps[record.plant].append((at, step_s))
            elif fields := self._fields[feed]:
                stations = self._stations[record.plant]
                stations.setdefault(fields, _Station()).add(at, step_s, record)

    def _is_joined(self, reading: Reading) -> bool:
        return reading.plant in self._powered and not is_modelled(reading)

    def _release(self, at: float, feed: Feed, located: Located) -> Iterator[Timed]:
        reading = located.record
        if isinstance(reading, Event) or is_modelled(reading):
            yield at, feed, located
        elif feed.layout.is_weather:
            for record in self._apart_from_power(at, feed, reading):
                yield at, feed, replace(located, record=record)
        elif not reading.plant:
            yield at, feed, located
        else:
            _, step_s = self._power_stamps[reading.plant].popleft()
            start = at - self._cadences[reading.plant].duration_s(at, step_s)
            for fields, station in self._stations[reading.plant].items():
                reading = station.fill(reading, start, at, fields)
            yield at, feed, replace(located, record=reading)

    def _apart_from_power(
        self, at: float, feed: Feed, reading: Reading
    ) -> Iterator[Reading | Event]:
        """Yield what no reading of power will carry."""
        if reading.plant not in self._powered and feed.layout.fields != {"rain_mm"}:
            if reading.rain_mm is None or not self._gauged_better(at, feed, reading):
                yield reading
                return
            yield replace(reading, rain_mm=None)
        yield from self._rain(at, feed, reading)
        if reading.plant not in self._powered:
            return
        # Dust also settles while the inverter's logger sleeps.
        has_dust = reading.pm2_5_ugm3 is not None or reading.pm10_ugm3 is not None
        if has_dust and not self._has_power_near(reading.plant, at, feed.step_s(reading.plant)):
            yield replace(reading, rain_mm=None)
        elif reading.snowfall_cm:
            yield Reading(reading.plant, reading.time, snowfall_cm=reading.snowfall_cm)

    def _rain(self, at: float, feed: Feed, reading: Reading) -> Iterator[Event]:
        if reading.rain_mm is None:
            return
        key = record_owner_key(reading)
        owners = [(reading.plant, reading.site)]
        if gauged := self._gauged_better(at, feed, reading):
            owners = [(id_, None) for id_ in sorted(feed.plants_of(key) - gauged)]
        zone = ZoneInfo(feed.layout.owners[key].timezone)
        # One zero a day says that it was dry, which differs from unknown.
        date = (reading.time.astimezone(zone) - _INSTANT).date()
        if owners and (reading.rain_mm or self._rain_dates.get(key) != date):
            self._rain_dates[key] = date
            for plant, site in owners:
                yield Event(plant, reading.time, "rain", reading.rain_mm, site=site)

    def _gauged_better(self, at: float, feed: Feed, reading: Reading) -> set[str]:
        """Return those of a reading's plants whose rain at this time comes from another table."""
        return {
            plant
            for other in self._better_gauges.get(feed, ())
            if other.survey.first_at - (other.survey.step_s or 0) < at <= other.survey.last_at
            for plant in other.plants & feed.plants_of(record_owner_key(reading))
        }

    def _has_power_near(self, plant_id: str, at: float, step_s: float) -> bool:
        coming = self._power_stamps[plant_id]
        if coming and coming[0][0] - coming[0][1] < at:
            return True
        return at - self._cadences[plant_id].at < step_s


def better_gauges(feeds: Collection[Feed]) -> dict[Feed, list[Feed]]:
    """For each weather table, the longer ones of other entries that tell of the same rain.

    A weather service offers the same rain by the hour and by the day; it must count once.
    """
    gauges = [feed for feed in feeds if feed.layout.is_weather and "rain_mm" in feed.layout.fields]
    gauges = [feed for feed in gauges if not feed.layout.is_modelled]
    gauges.sort(key=lambda feed: feed.survey.first_at - feed.survey.last_at)
    return {
        feed: [
            other
            for other in gauges[:rank]
            if other.layout.rule is not feed.layout.rule
            and other.survey.first_at <= feed.survey.last_at
            and feed.survey.first_at <= other.survey.last_at
            and not other.plants.isdisjoint(feed.plants)
        ]
        for rank, feed in enumerate(gauges)
    }
