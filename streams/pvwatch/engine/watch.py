"""Decides when a live site's open day is judged, so that an alarm need not wait for the night."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence

from pvwatch.engine.group import SiteDay
from pvwatch.engine.intake import rows
from pvwatch.engine.intake.site_weather import SiteWeather
from pvwatch.engine.plant import PlantState
from pvwatch.engine.reference.envelope import SLOTS
from pvwatch.engine.results import Result
from pvwatch.telemetry.records import Reading

#: The gate asks this many peers, and takes a reading of theirs that is at most this old.
GATE_PEERS, FRESH_S = 3, 3700.0


class Watch:
    """A plant that leans on its peers is judged once their readings of the same time are in."""

    def __init__(
        self,
        states: Mapping[str, PlantState],
        peers: Mapping[str, Sequence[str]],
        weather: SiteWeather,
    ) -> None:
        self._states, self._peers, self._weather = states, peers, weather
        self._due = {id for id, each in states.items() if each.today.live.gate.waiting}
        #: The site's newest time, and how many plants have reported it and the one before.
        self._time = max(each.today.newest for each in states.values())
        self._reported = sum(each.today.newest == self._time for each in states.values())
        self._expected = len(states)

    def reading(
        self, state: PlantState, reading: Reading, time: float, date: dt.date, origin: int
    ) -> list[Result]:
        today, results = state.today, []
        if time > self._time and origin == rows.OWN:
            results += self.flush()
            self._time, self._expected, self._reported = time, self._reported, 0
        first = state.first_open
        if first is None or date < first:
            return results
        is_new = origin == rows.OWN and time > today.live.time
        self._reported += is_new and time == self._time
        lit = reading.irradiance_wm2 is not None or reading.ghi_wm2 is not None
        # A plant that waits for its site has no models for the day yet.
        is_ahead = date > first and state.has_passed(first, time)
        progress = None
        if origin == rows.OWN and not is_ahead:
            own = lit and today.start.models.doubt is None
            progress = state.follow(
                reading, time, date, None if own else self._by_peers(state, time)
            )
        if progress is not None:
            results.append(progress)
        if (
            progress is None or not lit or today.start.models.doubt
        ) and date not in today.unexpected:
            today.unexpected.append(date)
        if date == first and self._is_due(state, time, is_new):
            today.live.gate.waiting = True
            self._due.add(state.plant.id)
        alone = lit and today.start.models.doubt is None and self._due == {state.plant.id}
        return results + self.flush() if alone or self._reported >= self._expected else results

    def weather(self, time: float) -> list[Result]:
        """Judge the plants that looked low before the site's light was known."""
        for id, state in self._states.items():
            live = state.today.live
            if (
                live.gate.low_s
                and time <= live.time
                and state.calendar.date_of(time) == live.totals.date
            ):
                self._due.add(id)
        return self.flush() if self._reported >= self._expected or time < self._time else []

    def flush(self) -> list[Result]:
        if not self._due:
            return []
        by_date: dict[dt.date, list[str]] = defaultdict(list)
        for id in sorted(self._due):
            state = self._states[id]
            if (date := state.today.live.totals.date) == state.first_open:
                by_date[date].append(id)
        self._due = set()
        return [
            result
            for date, ids in by_date.items()
            for result in SiteDay(date, self._states, self._peers, self._weather).judge_so_far(ids)
        ]

    def _is_due(self, state: PlantState, time: float, is_new: bool) -> bool:
        today, gate = state.today, state.today.live.gate
        if not is_new:
            # Light that comes after its power may show what the power alone could not.
            return gate.low_s > 0
        if today.work and any(
            e.kind == "acknowledge" and gate.judged <= e.time < time for e in today.work
        ):
            return True
        alarmed = bool(today.published.sent) and any(
            episode.closed is None
            and episode.fault is None
            and episode.cause in ("outage", "fault", "snow")
            for episode, _ in today.published.sent
        )
        runs = gate.low or (today.live.output or 0) > 0
        return runs and gate.is_due(state.plant, time, alarmed)

    def _by_peers(self, state: PlantState, time: float) -> float | None:
        """Return the most that a few peers' last readings expect of the plant."""
        model = state.today.peers
        if model is None:
            return None
        slot, found = int(state.calendar.hour(time - state.today.live.seconds / 2) * SLOTS / 24), []
        for row, id in enumerate(model.ids):
            peer = self._states.get(id)
            if peer and peer.today.live.output and abs(time - peer.today.live.time) < FRESH_S:
                found.append(
                    peer.today.live.output * float(model.level[row] * model.shape[row, 0, slot])
                )
                if len(found) == GATE_PEERS:
                    break
        return max(found, default=None)
