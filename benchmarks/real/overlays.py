"""Losses laid over the real plants. Each trial branches from a snapshot of the plant's own run."""

import datetime as dt
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from msgspec.structs import replace

from benchmarks.real.figure import Figure, at_most, in_most_tries
from benchmarks.real.runs import DAY, midnight
from pvwatch.engine.site import Tick
from pvwatch.telemetry.records import Event, Reading
from tests.plants import scaled, with_power
from tests.real_plants.faults import known_faults
from tests.real_plants.outcome import LOSS_ALARMS
from tests.real_plants.sets import BY_PEERS, EVERY_REAL_PLANT

HOUR = dt.timedelta(hours=1)
DIRT_PER_DAY, DIRT_DAYS = 0.003, 50


def steps(card):
    """On each plant, a step of five times its daily error, within five days."""
    for history in card.histories(*EVERY_REAL_PLANT):
        for plant in history.outcome.fleet:
            loss = float(np.clip(5 * history.outcome.score(plant).error_pct / 100, 0.05, 1))
            dates = _spread(_sound_dates(history, plant, 5), card.tries)
            found = [_finds_step(history, plant, date, loss, 5) for date in dates]
            yield _tries(f"{plant}: a {loss:.1%} step in 5 days", dates, found)


def dirt(card):
    """Where the daily error is under 4%, dirt of 0.3% a day from March and from September."""
    for history in card.histories(*EVERY_REAL_PLANT):
        outcome = history.outcome
        for plant in (each for each in outcome.fleet if outcome.score(each).error_pct < 4):
            dates = _sound_dates(history, plant, DIRT_DAYS, with_data=0.6, quiet=False)
            for month in (3, 9):
                near = [date for date in dates if -1 <= date.month - month <= 1]
                if not near:
                    continue
                # The first year is the hard one, so take the earliest.
                date = min(
                    near, key=lambda each: (each.year, abs(each - dt.date(each.year, month, 1)))
                )
                errors = _dirt_errors(history, plant, date)
                mean, end = np.abs(errors).mean(), np.mean(errors[-5:])
                measured = f"{mean:.1f} points off, {end:+.1f} at the end"
                yield Figure(f"{plant}: dirt from {date}", measured, "3", max(mean, abs(end)) <= 3)


def peer_steps(card):
    """With power alone, an outage and two steps; with the sensor too, a small step."""
    for history in card.histories(*BY_PEERS):
        name = history.outcome.name
        trials = _across_plants(history, 1, card.tries)
        yield _tries(
            f"{name}: an outage in 1 hour", trials, [_finds_stop(history, *t) for t in trials]
        )
        for loss, days in ((0.1, 3), (0.05, 7)):
            yield _site_steps(history, loss, days, card.tries)
    for history in card.histories("india-fleet"):
        yield _site_steps(history, 0.04, 3, card.tries)


def model_steps(card):
    """On a weather model alone, a loss of nine tenths and one of half, within a week."""
    for history in card.histories("hebei:model"):
        for loss in (0.9, 0.5):
            yield _site_steps(history, loss, 7, 4 * card.tries)


def ledger(card):
    """On desert-array, how much of an overlaid loss is booked to its cause."""
    for history in card.histories("desert-array"):
        (plant,) = history.outcome.fleet
        for what, cause, days, overlay, most in (
            ("4-hour outage", "outage", 2, partial(_scale, 0, 10, 14), 5),
            ("2-day outage", "outage", 4, partial(_scale, 0, 0, 48), 5),
            ("30% step for 4 days", "fault", 8, partial(_scale, 0.7, 0, 96), 5),
            ("10% step for 14 days", "fault", 18, partial(_scale, 0.9, 0, 336), 5),
            ("Limit of 50% for 3 days", "curtailment", 5, partial(_limit, 1600, False), 5),
            ("The same, with `power_limit_w`", "curtailment", 5, partial(_limit, 1600, True), 5),
            ("Dirt for 50 days", "soiling", DIRT_DAYS, _soil, 30),
        ):
            dates = _spread(_sound_dates(history, plant, days), max(card.tries // 2, 1))
            pairs = np.array([_booked(history, plant, d, days, cause, overlay) for d in dates])
            if len(pairs):
                each = ", ".join(f"{booked / true - 1:+.0%}" for booked, true in pairs)
                worst = 100 * np.abs(pairs[:, 0] / pairs[:, 1] - 1).max()
                yield at_most(f"{what}, as {cause} ({each}): worst", worst, most, "%", digits=1)


def _sound_dates(history, plant, days, with_data=1.0, quiet=True):
    """Return the snapshots' dates after which a plant runs, with no known fault.

    If `quiet`, it also opens no loss alarm of its own, which a trial could not tell from ours.
    """
    outcome, sound = history.outcome, []
    faults = [each for each in known_faults(outcome, plant) if each.spoils_trials]
    own, alarms = outcome.days_of(plant), outcome.alarms_of(plant)
    running = own.date[(own.made_kwh > 0) & (own.stopped_h < 1)]
    opened = alarms["first"][alarms.kind.isin(LOSS_ALARMS)]
    for date in history.stored:
        first, last = pd.Timestamp(date), pd.Timestamp(date + (days - 1) * DAY)
        if (
            running.between(first, last).sum() >= with_data * days
            and (running < first).sum() >= min(21, len(running) // 3)
            and last <= running.max()
            and not (quiet and opened.between(first, last + DAY).any())
            and not any(
                each.first <= str(last.date()) and each.last >= str(date) for each in faults
            )
        ):
            sound.append(date)
    return sound


def _spread(choices, count):
    count = min(count, len(choices))
    return [choices[(2 * each + 1) * len(choices) // (2 * count)] for each in range(count)]


def _across_plants(history, days, count):
    """Return plants and dates, spread over both."""
    plants = defaultdict(list)
    for plant in history.outcome.fleet:
        for date in _sound_dates(history, plant, days):
            plants[date].append(plant)
    dates = sorted(plants)
    dates = _spread(dates * -(-count // max(len(dates), 1)), count)
    return [(plants[date][5 * turn % len(plants[date])], date) for turn, date in enumerate(dates)]


def _tries(what, trials, found):
    def name(trial):
        return " ".join(map(str, trial)) if isinstance(trial, tuple) else str(trial)

    missed = ", ".join(name(trial) for trial, hit in zip(trials, found, strict=True) if not hit)
    return in_most_tries(what + f" (missed {missed})" * bool(missed), found)


def _site_steps(history, loss, days, tries):
    trials = _across_plants(history, days, tries)
    found = [_finds_step(history, plant, date, loss, days) for plant, date in trials]
    return _tries(f"{history.outcome.name}: a {loss:.0%} step in {days} days", trials, found)


def _is_new(history, plant, alarms):
    own = history.outcome.alarms_of(plant)
    known = set(zip(own.kind, (time.timestamp() for time in own.opened), strict=True))
    return any(a.plant == plant and (a.kind, a.opened.timestamp()) not in known for a in alarms)


def _finds_step(history, plant, date, loss, days):
    start = midnight(history.outcome.name, date)
    records = _scale(1 - loss, 0, 24 * days, history.records(plant, date, days), plant, start)
    run = history.branch(plant, date).feed(records).end()
    return _is_new(history, plant, run.alarms(*LOSS_ALARMS, "outage"))


def _finds_stop(history, plant, date):
    start = midnight(history.outcome.name, date)
    records = [each for each in history.records(plant, date, 1) if each.time <= start + 12 * HOUR]
    records, run = _scale(0, 11, 12, records, plant, start), history.branch(plant, date, live=True)
    # A live driver's clock tells the site to go on without its silent plants.
    now = start + 10 * HOUR
    run.feed(each for each in records if each.time <= now)
    run.feed(Tick(id, now, now) for id in run.fleet)
    run.feed(each for each in records if each.time > now)
    return _is_new(history, plant, run.alarms("outage"))


def _dirt_errors(history, plant, date):
    """Return each day's estimate less the truth: the overlay, on the dirt that was seen without."""
    start = midnight(history.outcome.name, date)
    records = _soil(history.records(plant, date, DIRT_DAYS), plant, start)
    run = history.branch(plant, date).feed(records).end()
    days = history.outcome.days_of(plant)
    before = dict(zip(days.date.dt.date, days.soiling_loss_pct.fillna(0), strict=True))
    return [
        (row.soiling_loss_pct or 0)
        - (100 - (100 - before[row.date]) * (1 - DIRT_PER_DAY * (row.date - date).days))
        for row in run.daily
        if row.plant == plant and row.date >= date and row.observed_kwh
    ]


def _booked(history, plant, date, days, cause, overlay):
    """Return the energy that an overlay adds to its cause, and the energy that it truly takes."""
    sound = history.records(plant, date, days)
    faulty = overlay(sound, plant, midnight(history.outcome.name, date))
    run = history.branch(plant, date).feed(faulty).end()
    booked = sum(getattr(row, f"{cause}_kwh") or 0 for row in run.losses if row.date >= date)
    booked -= history.outcome.days_of(plant, date, date + (days - 1) * DAY)[f"{cause}_kwh"].sum()
    watts = [sum(getattr(r, "power_w", 0) or 0 for r in records) for records in (sound, faulty)]
    return booked, (watts[0] - watts[1]) * run.fleet[plant].interval_minutes / 60_000


def _scale(factor, from_h, to_h, records, plant, start):
    first, last = start + from_h * HOUR, start + to_h * HOUR
    return scaled(records, lambda r: factor if r.plant == plant and first < r.time <= last else 1)


def _limit(limit_w, announced, records, plant, start):
    end = start + 3 * DAY
    limited = with_power(records, lambda r: min(r.power_w, limit_w) if r.time <= end else r.power_w)
    return [
        replace(r, power_limit_w=float(limit_w)) if announced and r.time <= end else r
        for r in limited
    ]


def _soil(records, plant, start):
    """Lay dirt over a plant. No rain may be told of, since none removes it."""
    dry = [
        replace(each, rain_mm=0.0) if isinstance(each, Reading) and each.rain_mm else each
        for each in records
        if not (isinstance(each, Event) and each.kind == "rain")
    ]
    return scaled(dry, lambda r: 1 - DIRT_PER_DAY * (r.time - start).days * (r.plant == plant))
