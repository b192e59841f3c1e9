"""One round of fetching: whatever each place still lacks of a range of dates."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from pvwatch.telemetry.owners import owner_key
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Record
from pvwatch.weather.allowance import DAY_S, HOUR_S, Clock
from pvwatch.weather.coverage import Covered, Span
from pvwatch.weather.open_meteo import LIGHT, Hours, OpenMeteo, Refused
from pvwatch.weather.outputs import Output
from pvwatch.weather.places import Place, midnight
from pvwatch.weather.records import FORECAST_DAYS, forecasts_of, reading_of

log = logging.getLogger(__name__)

#: With no first date: as far back as late weather still completes a day.
USUAL_DAYS = 14
#: One request spans at most this, so that a stop loses little.
REQUEST_DAYS = 84
#: The archive is five days late. Newer days come from the forecast models.
ARCHIVE_AFTER_DAYS = 7
#: An hour with no light is asked for again until it is this old. A satellite takes up to two days.
LIGHT_DUE_S = 3 * DAY_S
FORECAST_EVERY_S = 6 * HOUR_S - 600
#: After this many refusals in a row, the fault is not in the place.
MOST_REFUSALS = 5


@dataclass(frozen=True)
class Request:
    """Dates are local. With no `last` it runs to the present, and includes the rain forecast."""

    first: dt.date | None = None
    last: dt.date | None = None
    satellite: bool = False


@dataclass
class Tally:
    readings: int = 0
    forecasts: int = 0
    #: Hours of a site or plant for which the service has no light, or none yet.
    unlit_hours: int = 0
    #: Why each place that got nothing was refused.
    refusals: dict[str, str] = field(default_factory=dict)


@dataclass
class _Need:
    owner: Plant
    covered: Covered
    span: Span
    wants_forecast: bool


class Fetcher:
    def __init__(self, service: OpenMeteo, output: Output, request: Request, clock: Clock) -> None:
        self.service, self._output, self.request, self._clock = service, output, request, clock
        self._began, self._told_of_dust = clock.now(), False

    def fetch(self, places: Sequence[Place], tally: Tally) -> None:
        """Fetch the oldest days of every place first, so that a fleet's weather keeps in step."""
        now = self._clock.now()
        needs = [[self._need(owner, now) for owner in place.owners] for place in places]
        spans = [need.span for each in needs for need in each]
        first, last = min(span[0] for span in spans), max(span[1] for span in spans)
        starts, in_a_row = range(first, max(last, first + 1), REQUEST_DAYS * DAY_S), 0
        for start in starts:
            span, is_last = (start, start + starts.step), start == starts[-1]
            for place, its_needs in zip(places, needs, strict=True):
                if str(place) in tally.refusals:
                    continue
                try:
                    self._fetch_span(place, its_needs, span, is_last, tally)
                    in_a_row = 0
                except Refused as refusal:
                    tally.refusals[str(place)] = str(refusal)
                    if (in_a_row := in_a_row + 1) == MOST_REFUSALS:
                        raise

    def _need(self, owner: Plant, now: float) -> _Need:
        request, day = self.request, dt.timedelta(days=1)
        covered = self._output.coverage.of(owner_key(owner))
        end = int(now // HOUR_S) * HOUR_S
        if request.last:
            end = min(end, -int(-midnight(owner, request.last + day) // HOUR_S) * HOUR_S)
        began = dt.datetime.fromtimestamp(self._began, ZoneInfo(owner.timezone)).date()
        first = request.first or min(request.last or began, began) - (USUAL_DAYS - 1) * day
        start = int(midnight(owner, first) // HOUR_S) * HOUR_S
        if covered.spans and not (request.first or request.last):
            start = min(start, covered.spans[-1][1])
        ahead = request.last is None or midnight(owner, request.last + day) > now
        due = ahead and now - covered.forecast_at >= FORECAST_EVERY_S
        return _Need(owner, covered, (start, end), due)

    def _fetch_span(
        self, place: Place, needs: list[_Need], span: Span, is_last: bool, tally: Tally
    ) -> None:
        gaps = [
            list(need.covered.gaps(max(span[0], need.span[0]), min(span[1], need.span[1])))
            for need in needs
        ]
        edges = [edge for each in gaps for gap in each for edge in gap]
        forecast = is_last and any(need.wants_forecast for need in needs)
        if not edges and not forecast:
            return
        now = self._clock.now()
        dates = (_date(min(edges) + HOUR_S), _date(max(edges))) if edges else None
        hours = self._hours(place, dates, forecast)
        for need, its_gaps in zip(needs, gaps, strict=True):
            self._send_hours(need, its_gaps, hours, now, tally)
            if forecast and need.wants_forecast:
                events = list(forecasts_of(need.owner, now, hours))
                self._output.write(events)
                need.covered.forecast_at = now
                tally.forecasts += len(events)

    def _send_hours(
        self, need: _Need, gaps: list[Span], hours: Hours, now: float, tally: Tally
    ) -> None:
        readings: list[Record] = []
        settled = []
        for end in (end for gap in gaps for end in range(gap[0] + HOUR_S, gap[1] + 1, HOUR_S)):
            reading = reading_of(need.owner, end, hours.get(end, {}))
            if reading is None or reading.model_ghi_wm2 is None:
                tally.unlit_hours += 1
                if now - end < LIGHT_DUE_S:
                    continue
            settled.append(end)
            readings += [reading] if reading else []
        self._output.write(readings)
        tally.readings += len(readings)
        for end in settled:
            need.covered.add(end - HOUR_S, end)

    def _hours(self, place: Place, dates: tuple[dt.date, dt.date] | None, forecast: bool) -> Hours:
        today = _date(self._clock.now())
        archived = today - dt.timedelta(days=ARCHIVE_AFTER_DAYS)
        first, last = dates or (today, today)
        hours: Hours = {}
        if first <= archived:
            hours |= self.service.archive(place, first, min(last, archived))
        if last > archived or forecast:
            past_days = min((today - first).days, ARCHIVE_AFTER_DAYS - 1)
            # Two more than the forecast's, for today and for zones that are behind UTC.
            hours |= self.service.recent(place, past_days, FORECAST_DAYS + 2 if forecast else 1)
        if dates is None:
            return hours
        if self.request.satellite:
            # A model's light in the gaps would put steps into the reference.
            for values in hours.values():
                values.pop(LIGHT, None)
            _merge(hours, self.service.satellite(place, first, last))
        try:
            _merge(hours, self.service.dust(place, first, last))
        except Refused as refusal:
            if not self._told_of_dust:
                log.warning("Going on without dust: %s", refusal)
            self._told_of_dust = True
        return hours


def _merge(hours: Hours, more: Hours) -> None:
    for end, values in more.items():
        hours.setdefault(end, {}).update(values)


def _date(timestamp: float) -> dt.date:
    return dt.datetime.fromtimestamp(timestamp, dt.UTC).date()
