"""A day's close: judge it by yesterday's models, then learn from it."""

import datetime as dt
from dataclasses import dataclass
from math import hypot
from typing import Literal

import numpy as np
from msgspec.structs import replace

from pvwatch.engine.alarms import DailyAlarm, complete
from pvwatch.engine.alarms.book import Alarms
from pvwatch.engine.alarms.evidence import Review
from pvwatch.engine.calendar import HOUR_S, calendar_of
from pvwatch.engine.day import rows
from pvwatch.engine.day.measure import Day, measure
from pvwatch.engine.learning import refit
from pvwatch.engine.live import Dawn
from pvwatch.engine.nlme import fit_nlme
from pvwatch.engine.outlook import Outlook
from pvwatch.engine.performance import observation
from pvwatch.engine.profile import site_day
from pvwatch.engine.report import Condition, daily_row
from pvwatch.engine.results import Refit, Result
from pvwatch.engine.score import WHOLE_DAY_SHARE, Score, percentage_error, score
from pvwatch.engine.state import ClosedDay, History, Today
from pvwatch.engine.window import FIRST_FIT_DAYS, USABLE_COVERAGE, TrainingDay
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event
from pvwatch_models.errors import FitError
from pvwatch_models.soiling import SoilingTracker

#: A day tells of the plant's state when it ran through this share of the daylight.
OBSERVED_SHARE = 0.3
#: And it trains when no more than this share of its light fell during faults or maintenance.
FAULTY_SHARE = 0.5
#: A day this far under the fault-free level may be the first of a step, and does not train yet.
SUSPECT_FACTOR = 0.98
MIN_TRAINING_READINGS = 4
#: A model that has seen fewer days than this has not seen all weathers, and is trusted less.
MATURE_DAYS = 5
#: The first model is the plant's mean over a week in which it may have changed.
FIRST_LEVEL_SD = 0.06


def close_time(plant: Plant, date: dt.date) -> float:
    return calendar_of(plant.timezone).end(date) + plant.lateness_hours * HOUR_S


@dataclass
class Closing:
    """Closes days one after another, changing `today` and `history` in place."""

    plant: Plant
    today: Today
    history: History
    alarms: Alarms

    def close(self, date: dt.date) -> list[Result]:
        plant, today, history = self.plant, self.today, self.history
        performance, outlook = history.performance, today.dawn.outlook
        acknowledged, drift = today.accepting, today.drift_ratio
        if acknowledged:
            performance.forgive(date, history.window)
        readings = rows.unpack(today.readings.pop(date, b""))
        day = measure(plant, date, readings, history.agenda, today.dawn.carry, drift)

        tracker = performance.dawn(day, history.record.noise)
        outlook, expected_factor = self._at_scale(outlook, tracker), performance.expected_factor
        scored = score(plant, day, outlook)
        learnt = drift == 1 and self._learn(day, scored, outlook, tracker)
        next_outlook, report = self._refit(day, scored, outlook, learnt)
        if outlook is None and next_outlook is not None:
            tracker.observe(tracker.performance, FIRST_LEVEL_SD)
        by_day = tracker.dirt if next_outlook else None
        condition = Condition(by_day if drift == 1 else None, performance.factor, expected_factor)
        performance.dusk(tracker, day)

        kept = rows.compress(rows.thinned(readings, day.seconds).tobytes())
        history.days.append(ClosedDay(date, kept, day.before, outlook, condition, drift))
        today.closed, today.dawn = date, Dawn(day.after, self._at_scale(next_outlook, tracker))
        self._review(Review(close_time(plant, date), day, scored, performance.faults, acknowledged))

        row = daily_row(plant, day, scored, outlook, condition)
        at_dusk = tracker.dirt if condition.dirt else None
        advice = history.adviser.advise(plant, row, at_dusk, self._forecasts(date))
        for_site = site_day(plant, day, scored, by_day, drift, acknowledged)
        return [result for result in (row, report, advice, for_site) if result is not None]

    def _review(self, review: Review) -> None:
        self.history.reviewers = complete(self.history.reviewers, DailyAlarm)
        for reviewer in self.history.reviewers:
            reviewer.review(self.plant, review, self.alarms)

    def _at_scale(self, outlook: Outlook | None, tracker: SoilingTracker) -> Outlook | None:
        if outlook is None:
            return None
        scale, clean_scale = self.history.performance.scales(tracker)
        return replace(outlook, scale=scale, clean_scale=clean_scale)

    def _learn(
        self, day: Day, scored: Score, outlook: Outlook | None, tracker: SoilingTracker
    ) -> bool:
        """Take the day into the tracker and the window, and return whether it trains."""
        history, telling = self.history, scored.telling
        ran_s = day.daylight_s[telling].sum()
        clock_jumped = day.after.sky.clock_h != day.before.sky.clock_h
        if (
            clock_jumped
            or telling.sum() < MIN_TRAINING_READINGS
            or ran_s < OBSERVED_SHARE * day.day_length_s
        ):
            return False
        if not day.kwh(day.power_w, telling) > 0:
            return False
        healthy = outlook is None or self._observe(day, scored, outlook, tracker)
        irradiance = day.weather.irradiance_wm2
        mostly_ran = day.kwh(irradiance, telling) >= (1 - FAULTY_SHARE) * day.kwh(
            irradiance, day.paired
        )
        if day.coverage < USABLE_COVERAGE or not mostly_ran:
            return False
        training = TrainingDay.of(day, telling, history.capacity_w, tracker.performance)
        training.held_out = not healthy
        history.window.add(training)
        return healthy

    def _observe(self, day: Day, scored: Score, outlook: Outlook, tracker: SoilingTracker) -> bool:
        """Show the day to the tracker, and return whether it lies at the level to be expected."""
        today, history, performance = self.today, self.history, self.history.performance
        # A loss that began on the day that it was acknowledged is the level, not the day's mean.
        shown = scored.last_level if today.accepting else scored.telling
        difficulty = outlook.difficulty(day, shown)
        youth = hypot(1, MATURE_DAYS / len(history.window.days))
        seen = observation(day, shown, outlook, history.record.noise * difficulty * youth)
        if seen is None:
            return False
        if today.accepting:
            today.accepting = False
            performance.accept(day.date, seen, tracker, history.window)
            return bool(shown.sum() >= WHOLE_DAY_SHARE * scored.telling.sum())
        if performance.is_too_good(day, seen):
            day.sensor_faults["irradiance_wm2"] = (
                "reads too low for the power, unless the plant has grown"
            )
            return False
        performance.observe(self.plant, day.date, seen, tracker, history.window)
        healthy = tracker.performance > SUSPECT_FACTOR * performance.scales(tracker)[0]
        healthy = healthy and not (scored.underperforming & scored.telling).any()
        if healthy:
            history.record.note(day, scored, difficulty)
        return healthy

    def _refit(
        self, day: Day, scored: Score, outlook: Outlook | None, learnt: bool
    ) -> tuple[Outlook | None, Refit | None]:
        history = self.history
        if not len(day.rows):
            return outlook, None
        status: Literal["waiting", "fitted", "unchanged", "failed"] = (
            "unchanged" if outlook else "waiting"
        )
        nlme, note = outlook.nlme if outlook else None, None
        if learnt and (outlook or len(history.window.days) >= FIRST_FIT_DAYS):
            sample = history.window.sample()
            try:
                nlme, status = fit_nlme(sample, nlme), "fitted"
            except (FitError, np.linalg.LinAlgError) as error:
                status, note = "failed", str(error)
            try:
                outlook = refit(sample, history.record, nlme, outlook, history.capacity_w)
            except FitError as error:
                status, note = "failed", str(error)
        observed_kwh = day.kwh(day.power_w, day.paired)
        predicted = {name: day.kwh(watts, day.paired) for name, watts in scored.rivals_w.items()}
        errors = {name: percentage_error(observed_kwh, kwh) for name, kwh in predicted.items()}
        known = {name: error for name, error in errors.items() if error is not None}
        coefficients = nlme.curve.coefficients if nlme else {}
        return outlook, Refit(self.plant.id, day.date, known, status, note, coefficients)

    def _forecasts(self, date: dt.date) -> list[Event]:
        """Return the forecasts for later days that were issued by this one's end."""
        calendar = calendar_of(self.plant.timezone)
        end = calendar.end(date)
        return [
            Event(
                self.plant.id, calendar.local(entry.time), entry.kind, entry.value, entry.for_date
            )
            for entry in self.history.agenda
            if entry.kind == "rain_forecast"
            and entry.time <= end
            and (entry.for_date or date) > date
        ]
