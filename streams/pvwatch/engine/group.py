"""A site's plants side by side on one day: each is measured, and then judged beside its peers."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pvwatch.engine import amending
from pvwatch.engine.alarms.episodes import Episodes
from pvwatch.engine.closing import Closing, allowed_dirt, close_time, reviewed
from pvwatch.engine.intake import rows
from pvwatch.engine.intake.events import StoredEvent
from pvwatch.engine.intake.site_weather import SiteWeather
from pvwatch.engine.losses.curtailment import limit_w
from pvwatch.engine.plant import PlantState
from pvwatch.engine.quality.day import Day, measure
from pvwatch.engine.reference.peers import Comparison, Peer, PeerModel, compare, shown_output
from pvwatch.engine.results import Result
from pvwatch.engine.stages import judge

#: A plant that reports zeros through this share of the daylight is stopped, and not silent.
REPORTED_SHARE = 0.4


class SiteDay:
    """One date of some of a site's plants. The others count as silent."""

    def __init__(
        self,
        date: dt.date,
        plants: Mapping[str, PlantState],
        peers: Mapping[str, Sequence[str]],
        weather: SiteWeather,
    ) -> None:
        self._date, self._plants, self._peers, self._weather = date, plants, peers, weather
        self._shown: dict[str, Peer | None] = {}

    def close(self, live: bool) -> list[Result]:
        """Close the day for good. Each plant's first open day must be this one."""
        date, results = self._date, []
        days = {id: self._measure(each, each.history.events) for id, each in self._plants.items()}
        if len(days) > 1:
            self._shown = {id: _as_peer(self._plants[id], day) for id, (day, _) in days.items()}
        for id, (day, readings) in days.items():
            state = self._plants[id]
            plant, today, history = state.plant, state.today, state.history
            ids = tuple(self._peers[id])
            if ids and (today.peers is None or today.peers.ids != ids):
                today.peers = history.peers.regroup(today.peers or PeerModel.untrained(()), ids)
            peers = self._compare(state, day) if len(days) > 1 else None
            today.readings.pop(date, None)
            faults, with_progress = today.condition.faults, not live or date in today.unexpected
            today.unexpected = [each for each in today.unexpected if each > date]
            results += Closing(plant, today, history, day, readings, with_progress).close(peers)
            results += amending.with_new_faults(plant, today, history, faults)
            results += amending.published(plant, today, date)
            results += self._silence(state, day, peers)
            amending.forget(plant, today, history)
            state.changed = True
        return results

    def judge_so_far(self, ids: Iterable[str]) -> list[Result]:
        """Return the news of these plants' alarms, by the open day as far as it has come."""
        results: list[Result] = []
        for id in ids:
            state = self._plants[id]
            plant, today, start = state.plant, state.today, state.today.start
            day, _ = self._measure(state, [e for e in today.work if e.time < today.newest])
            peers = self._compare(state, day)
            estimate = peers.estimate if peers else None
            judged = judge(plant, day, start.models, estimate, start.ongoing, today.condition)
            episodes = reviewed(plant, start.episodes or Episodes(), judged, whole=False)
            results += today.published.update(plant, episodes, self._date, self._date)
            today.live.gate.judged, today.live.gate.waiting = today.newest, False
            state.changed = True
        return results

    def _measure(self, state: PlantState, events: Sequence[StoredEvent]) -> tuple[Day, rows.Rows]:
        date, calendar = self._date, state.calendar
        shared = self._weather.between(calendar.start(date), calendar.end(date))
        readings = rows.unpack(state.today.readings.get(date, b"") + shared)
        return measure(state.plant, date, readings, events, state.today.start.carry), readings

    def _compare(self, state: PlantState, day: Day) -> Comparison | None:
        ids = tuple(self._peers[state.plant.id])
        if not ids or not len(day.times):
            return None
        model = state.today.peers
        model = model if model and model.ids == ids else PeerModel.untrained(ids)
        return compare(day, [self._peer(id) for id in ids], model)

    def _peer(self, id: str) -> Peer | None:
        if id not in self._shown:
            state, self._shown[id] = self._plants.get(id), None
            if state is not None and self._date in state.today.readings:
                self._shown[id] = _as_peer(state, self._measure(state, state.today.work)[0])
        return self._shown[id]

    def _silence(self, state: PlantState, day: Day, peers: Comparison | None) -> list[Result]:
        """Return `silent` for a day with no power, on which its weather or its peers went on."""
        table, today = day.sent, state.today
        powered = np.isfinite(table.values["power_w"]) | np.isfinite(table.values["energy_wh"])
        powered |= table.invalid.get("power_w", False)
        # Zeros at night say nothing of the day.
        flows = powered & (table.values["power_w"] != 0)
        if flows.any() or (powered.any() and day.coverage(powered) >= REPORTED_SHARE):
            today.power_seen = float(day.times[powered][-1])
            episode = today.silence.episode
            ended = episode and not today.silence.by_clock and episode.opened < today.power_seen
            return [*today.silence.add_power(state.plant, today.power_seen)] if ended else []
        end = state.calendar.end(self._date)
        if not (peers or day.coverage(table.reported & (day.times <= today.newest)) > 0.8):
            return []
        if today.newest < end and not peers:
            return []
        time = close_time(state.plant, self._date)
        news = today.silence.add_empty_day(state.plant, day.after.sky, today.power_seen, time)
        if news and today.last_power > end:
            return [*today.silence.add_power(state.plant, _next_power(state))]
        return [*news]


def _next_power(state: PlantState) -> float:
    """Return the time of the first reading with power that awaits its day's close."""
    for _, packed in sorted(state.today.readings.items()):
        day = rows.unpack(packed)
        if (powered := rows.holds(day, ("power_w", "energy_wh"))).any():
            return float(day["time"][powered][0])
    return state.today.last_power


def _as_peer(state: PlantState, day: Day) -> Peer | None:
    if np.isnan(day.power_w).all():
        return None
    plant, today, models = state.plant, state.today, state.today.start.models
    output = shown_output(
        day, models.capacity_w, models.output.usual(day.hour), limit_w(plant, day)
    )
    light = np.fmax(day.values["irradiance_wm2"], day.values["ghi_wm2"])
    sunshine = models.output.sunshine(day.hour, output)
    return Peer(
        plant=plant,
        times=day.times,
        seconds=day.seconds,
        output=output,
        sunshine=np.where(output > 0, sunshine, np.nan),
        light_wm2=light if models.doubt is None else light * np.nan,
        faulty=today.course == "moving" or bool(today.condition.faults) or plant.follows_load,
        moving=today.course == "moving" or plant.follows_load,
        stepped=today.course == "stepped",
        washed=day.washed,
        rating=models.capacity_w / (1000 * plant.capacity_kw) / models.fault_factor,
        dirt=allowed_dirt(today),
    )
