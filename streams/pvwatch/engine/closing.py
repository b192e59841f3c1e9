"""A day's close: judge it by yesterday's models, then learn from it."""

import datetime as dt
from dataclasses import dataclass
from math import expm1, prod

import numpy as np
from msgspec.structs import replace

from pvwatch.engine.advice.adviser import Evidence
from pvwatch.engine.alarms.episodes import Episodes
from pvwatch.engine.alarms.losses import review_losses
from pvwatch.engine.alarms.sensor import review_sensors
from pvwatch.engine.calendar import HOUR_S, calendar_of
from pvwatch.engine.daily import daily_row, percentage_error, progress_rows
from pvwatch.engine.expectation.expected import Expectation, expect
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake import rows
from pvwatch.engine.intake.records import thinned
from pvwatch.engine.learning.description import describe
from pvwatch.engine.learning.faults import lasting_faults
from pvwatch.engine.learning.lesson import Lesson
from pvwatch.engine.learning.long_term import day_performance
from pvwatch.engine.learning.peers import PeerVerdict
from pvwatch.engine.learning.performance import UNSEEN_DAYS
from pvwatch.engine.learning.steps import may_be_repair
from pvwatch.engine.learning.training import Training
from pvwatch.engine.learning.window import PEERS, USABLE_COVERAGE
from pvwatch.engine.losses.causes import Causes, find_causes
from pvwatch.engine.losses.ledger import Condition, book
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.peers import Comparison, PeerEstimate
from pvwatch.engine.results import Refit, Result
from pvwatch.engine.stages import JudgedDay
from pvwatch.engine.state import ClosedDay, Course, DayStart, History, Today, packed
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event
from pvwatch_models.soiling import Dirt

#: A closed day of more rows than this is kept in ten-minute means.
KEPT_ROWS = 160
#: What has been learnt of the geometry is told once in so many days.
GEOMETRY_DAYS = 7
#: A season that may move the performance by this much a day can pass for dirt.
SEASONAL_DRIFT = 0.0004


def close_time(plant: Plant, date: dt.date) -> float:
    return calendar_of(plant.timezone).end(date) + plant.lateness_hours * HOUR_S


def reviewed(plant: Plant, before: Episodes, judged: JudgedDay, whole: bool = True) -> Episodes:
    """Return the episodes with a day in them, or with the day so far."""
    episodes, time = before.copy(), close_time(plant, judged.day.date)
    review_losses(plant, episodes, judged, time if whole else None)
    if whole:
        review_sensors(plant, episodes, judged, time)
        episodes.forget(time)
    return episodes


@dataclass
class Closing:
    """Closes one day, changing `today` and `history` in place."""

    plant: Plant
    today: Today
    history: History
    day: Day
    readings: rows.Rows
    #: Whether to give the day's readings as results too.
    with_progress: bool

    def close(self, peers: Comparison | ClosedDay | None) -> list[Result]:
        """`peers` is the day beside theirs, or the day as it closed before, to close it again."""
        plant, day, today, history = self.plant, self.day, self.today, self.history
        start, learnt = today.start, history.learnt
        incomplete = self._keep_rewind_point()
        lesson = Lesson(plant, day, learnt.health, history.window, close_time(plant, day.date))
        if day.acknowledged is not None:
            learnt.health.sensor.forget()
        models = lesson.begin(start.models)
        estimate = peers.estimate if peers else None
        found, causes = self._judge(models, estimate)
        verdict = self._verdict(peers, models, found, causes, lesson.time)
        if models.doubt:
            lesson.review_doubt(models, causes, verdict)
            if learnt.health.sensor.doubt is None:
                models = replace(models, doubt=None)
                found, causes = self._judge(models, estimate)

        lesson.learn(models, found, causes, verdict)
        if lesson.light_step and isinstance(peers, Comparison) and today.peers:
            today.peers = history.peers.stepped(today.peers, lesson.light_step)
        training = Training(lesson, learnt.fits, found, causes)
        after = lesson.follow_refit(models, training.next_models(models, verdict))
        lesson.learn_seasons(found)
        condition = self._condition(lesson, found, causes, verdict)
        learnt.health.performance.end_day(lesson.tracker, day, lesson.seen is not None)

        ledger = book(plant, day, models, found, causes, condition)
        judged = JudgedDay(day, models, found, causes, condition, ledger)
        kept = thinned(self.readings, rows.KEPT_INTERVAL_S, KEPT_ROWS, day.rain.is_total)
        before = replace(start, models=models)
        history.days.append(
            ClosedDay(
                day.date, rows.compress(kept), before, condition, estimate, verdict, incomplete
            )
        )
        episodes = reviewed(plant, start.episodes or Episodes(), judged)
        today.start = DayStart(lesson.at_scale(after), day.after, causes.after, episodes)
        today.first, today.closed, today.condition = today.first or day.date, day.date, condition
        today.course = self._course(lesson, verdict)
        long_term = self._long_term(
            judged, lesson, peers if isinstance(peers, Comparison) else None
        )
        return self._results(judged, lesson, training, after) + long_term

    def _keep_rewind_point(self) -> bool:
        """Keep what is learnt so far, if late data may complete this day. Return whether it may."""
        day, history = self.day, self.history
        lights = (day.values[name] for name in ("irradiance_wm2", "ghi_wm2", "model_ghi_wm2"))
        known = np.any([np.isfinite(light) for light in lights], axis=0) & np.isfinite(day.power_w)
        incomplete = day.coverage(known) < USABLE_COVERAGE
        if incomplete and history.rewind is None:
            history.rewind = day.date, packed(history.learnt)
        return incomplete

    def _judge(self, models: DayModels, peers: PeerEstimate | None) -> tuple[Expectation, Causes]:
        found = expect(self.day, models, peers)
        return found, find_causes(self.plant, self.day, models, found, self.today.start.ongoing)

    def _verdict(
        self,
        peers: Comparison | ClosedDay | None,
        models: DayModels,
        found: Expectation,
        causes: Causes,
        time: float,
    ) -> PeerVerdict:
        today, fit = self.today, self.history.peers
        if isinstance(peers, ClosedDay):
            return peers.verdict
        if self.day.acknowledged is not None:
            fit.deficit.accept()
        if peers is None or today.peers is None:
            return PeerVerdict(deficit=fit.deficit.fault)
        today.peers, verdict = fit.learn(
            self.plant,
            self.day,
            models,
            found,
            causes,
            peers,
            today.peers,
            allowed_dirt(today),
            time,
        )
        return verdict

    def _course(self, lesson: Lesson, verdict: PeerVerdict) -> Course:
        watch = self.history.peers.watch
        if verdict.step or lesson.light_step:
            return "stepped"
        repairing = may_be_repair(watch.size, prod(f.factor for f in self.today.condition.faults))
        return "moving" if watch.falling_since or repairing else "steady"

    def _condition(
        self, lesson: Lesson, found: Expectation, causes: Causes, verdict: PeerVerdict
    ) -> Condition:
        health, day = lesson.health, self.day
        doubt = health.sensor.doubt
        running = ~(day.maintenance | causes.outage | causes.snow | causes.curtailment) & (
            not doubt
        )
        dc = self.history.learnt.mppt.review(self.plant, day, found, running, lesson.time)
        return Condition(
            dirt=_dirt(lesson),
            faults=lasting_faults(self.plant, health.performance.faults, verdict.deficit, dc),
            doubted=doubt is not None,
            doubt=(doubt.name, _reason(doubt.reason, doubt.ratio))
            if doubt and health.sensor.is_sure
            else None,
        )

    def _long_term(
        self, judged: JudgedDay, lesson: Lesson, peers: Comparison | None
    ) -> list[Result]:
        plant, learnt = self.plant, self.history.learnt
        learnt.yardsticks.follow(judged)
        day = day_performance(plant, judged, lesson, learnt.yardsticks, peers)
        return [*learnt.degradation.add_day(plant, day), *learnt.washes.add_day(plant, day)]

    def _results(
        self, judged: JudgedDay, lesson: Lesson, training: Training, after: DayModels
    ) -> list[Result]:
        plant, day, learnt = self.plant, self.day, self.history.learnt
        row = daily_row(plant, judged)
        results: list[Result] = [row, judged.ledger.row]
        if self.with_progress:
            results += progress_rows(plant, judged)
        if day.sent.reported.any():
            results.append(_refit(plant, judged, training, after))
            if day.date.toordinal() % GEOMETRY_DAYS == 0 or (
                after.blend and not judged.models.blend
            ):
                results.append(describe(plant, day.date, learnt.fits.geometry, after.optics))
        evidence = None
        if judged.condition.dirt and lesson.tracker:
            evidence = Evidence(
                dirt=judged.condition.dirt,
                unlogged_cleaning=lesson.seen is not None and lesson.tracker.unlogged_cleaning,
                seasonal=learnt.health.drift_sd > SEASONAL_DRIFT,
                sunk=-expm1(-learnt.health.seasons.sunk),
                by_peers=learnt.health.source == PEERS,
                clean_kwh=_washable_kwh(judged),
                removed_share=learnt.washes.removed_share,
            )
        advice = learnt.adviser.advise(plant, row, evidence, self._forecasts())
        return [*results, advice] if advice else results

    def _forecasts(self) -> list[Event]:
        """Return the forecasts for later days that were issued by this one's end."""
        calendar, date = calendar_of(self.plant.timezone), self.day.date
        return [
            Event(self.plant.id, calendar.local(each.time), each.kind, each.value, each.for_date)
            for each in self.history.events
            if each.kind == "rain_forecast"
            and each.time <= calendar.end(date)
            and (each.for_date or date) > date
        ]


def allowed_dirt(today: Today) -> float:
    """Return the dirt to allow for among peers: all that there may be, once it shows at all."""
    dirt = today.condition.dirt
    return min(max(0.0, dirt.loss + min(dirt.loss_sd, dirt.loss / 2)), 0.9) if dirt else 0.0


def _dirt(lesson: Lesson) -> Dirt | None:
    """Return the soiling estimate, unless nothing believable has shown the plant lately."""
    if lesson.tracker is None or lesson.health.unlike_peers:
        return None
    unseen = lesson.health.performance.unseen_days >= UNSEEN_DAYS or lesson.health.sensor.is_sure
    return None if unseen and lesson.seen is None else lesson.tracker.evident_dirt


def _washable_kwh(judged: JudgedDay) -> float | None:
    """Return the energy that dirt takes its share of: none while the plant is held at a limit."""
    day, dirt = judged.day, judged.condition.dirt
    if day.observed_kwh is None or dirt is None:
        return None
    held = judged.causes.curtailment | (day.power_w >= 0.99 * judged.models.inverter_limit_w)
    return max(day.observed_kwh - day.kwh(day.power_w, held), 0) + judged.ledger.soiling_kwh


def _reason(reason: str, ratio: float) -> str:
    return reason if ratio <= 0.1 else f"{reason} ({ratio - 1:+.0%})"


def _refit(plant: Plant, judged: JudgedDay, training: Training, after: DayModels) -> Refit:
    day = judged.day
    errors: dict[str, float] = {}
    for name, watts in judged.found.members_w.items():
        known = np.isfinite(day.power_w + watts)
        error = percentage_error(day.kwh(day.power_w, known), day.kwh(watts, known))
        errors |= {} if error is None else {name: error}
    coefficients = after.nlme.curve.coefficients if after.nlme else {}
    return Refit(plant.id, day.date, errors, training.status, training.note, coefficients)
