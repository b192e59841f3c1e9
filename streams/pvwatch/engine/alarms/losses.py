"""The episodes of a day's losses. Their energy is the ledger's."""

from collections.abc import Iterator
from math import prod

import numpy as np

from pvwatch.engine.alarms import wording
from pvwatch.engine.alarms.episodes import Cause, Episode, Episodes
from pvwatch.engine.calendar import DAY_S, HOUR_S, calendar_of
from pvwatch.engine.expectation.expected import JUDGED_SHARE
from pvwatch.engine.intake.runs import Labels, Mask
from pvwatch.engine.losses.ledger import LastingFault
from pvwatch.engine.quality.power import STOPPED_SHARE
from pvwatch.engine.results import AlarmKind
from pvwatch.engine.stages import JudgedDay
from pvwatch.telemetry.plant import Plant

#: Underperformance ends after this long of output near the expectation.
RECOVERY_S = HOUR_S
#: Curtailment that takes less of a day than this is in the ledger, but is worth no notice.
LEAST_CURTAILED_SHARE = 0.02
#: A lasting fault that is back within this long, and under so many times as deep, was not mended.
RELAPSE_S, RELAPSE_DEPTH = 10 * DAY_S, 1.5


def review_losses(plant: Plant, episodes: Episodes, judged: JudgedDay, time: float | None) -> None:
    """Take a day into the episodes. `time` is its close, or None for the day so far."""
    day, causes = judged.day, judged.causes
    runs = day.power_w > STOPPED_SHARE * 1000 * plant.capacity_kw
    bright = judged.found.standing_w > JUDGED_SHARE * 1000 * plant.capacity_kw
    free = np.isfinite(day.power_w) & ~day.maintenance & bright
    _follow(plant, episodes, judged, "outage", causes.outage, runs | causes.snow, 0)
    _follow(plant, episodes, judged, "snow", causes.snow, free, 0)
    low = judged.ledger.underperformance
    if (unforeseen := _unforeseen(episodes, judged)) is not None:
        _add(plant, unforeseen, judged, np.flatnonzero(low))
    else:
        _follow(plant, episodes, judged, "fault", low, causes.judged, RECOVERY_S)
    _follow_curtailment(plant, episodes, judged, free, time)
    _follow_lasting(plant, episodes, judged, time)
    if day.acknowledged is not None:
        for episode in episodes.items:
            if episode.cause == "fault":
                episode.close(day.acknowledged)
                episode.acknowledged = True


def _unforeseen(episodes: Episodes, judged: JudgedDay) -> Episode | None:
    """Return the episode of a lasting fault that the day's models did not yet know of.

    The day's underperformance is then that fault's.
    """
    faults = [fault for fault in judged.condition.faults if not fault.learnt]
    if not faults or prod(f.factor for f in faults[:-1]) > 1.02 * judged.models.fault_factor:
        return None
    return next((e for e in episodes.open("fault") if e.fault == faults[-1].key), None)


def _follow(
    plant: Plant,
    episodes: Episodes,
    judged: JudgedDay,
    cause: Cause,
    rows: Mask,
    watched: Mask,
    recovery_s: float,
) -> None:
    """Open, carry on and close the episodes of a cause that holds in single intervals."""
    day = judged.day
    current = next((each for each in episodes.open(cause) if each.fault is None), None)
    if current is None and not rows.any():
        return
    for stretch in _stretches(rows, watched):
        first = stretch[0]
        if rows[first]:
            since = float(day.times[first] - day.seconds[first])
            since = _first_loss(judged, stretch, since)
            current = current or episodes.resume(cause, since)
            if current is None:
                sure = stretch[judged.causes.sure[stretch]]
                opened = float(day.times[sure[0] if len(sure) else stretch[-1]])
                kind: AlarmKind = "underperformance" if cause == "fault" else cause
                current = episodes.start(cause, kind, opened, since)
            _add(plant, current, judged, stretch)
        elif current is not None:
            well_s = np.cumsum(day.seconds[stretch])
            if (well := stretch[well_s >= recovery_s]).size:
                current.close(float(day.times[well[0]]))
                current = None


def _stretches(rows: Mask, watched: Mask) -> Iterator[Labels]:
    """Yield the intervals of each stretch with the cause, and of each without."""
    seen = np.flatnonzero(rows | watched)
    if len(seen):
        yield from np.split(seen, np.flatnonzero(np.diff(rows[seen])) + 1)


def _first_loss(judged: JudgedDay, stretch: Labels, default: float) -> float:
    """Return when a stretch began to cost energy: a stop from the night does so at dawn."""
    costly = stretch[judged.ledger.passing_kwh[stretch] > 0]
    day = judged.day
    return float(day.times[costly[0]] - day.seconds[costly[0]]) if len(costly) else default


def _add(plant: Plant, episode: Episode, judged: JudgedDay, rows: Labels) -> None:
    episode.lost_kwh = (episode.lost_kwh or 0) + float(judged.ledger.passing_kwh[rows].sum())
    episode.due_kwh += float(judged.found.standing_w[rows] @ judged.day.seconds[rows]) / 3.6e6
    episode.detail = wording.of_passing(plant, episode)


def _follow_curtailment(
    plant: Plant, episodes: Episodes, judged: JudgedDay, free: Mask, time: float | None
) -> None:
    """Days of it in a row are one notice, which ends with a bright day that was free."""
    day, rows = judged.day, np.flatnonzero(judged.ledger.curtailment)
    ongoing = episodes.open("curtailment")
    if not len(rows):
        for episode in ongoing if time is not None and free.any() else ():
            episode.close(time or 0)
        return
    lost = np.cumsum(judged.ledger.passing_kwh[rows])
    made = np.nancumsum(day.power_w * day.seconds)[rows] / 3.6e6
    worth = rows[(lost > LEAST_CURTAILED_SHARE * made) & (np.cumsum(day.seconds[rows]) >= HOUR_S)]
    since = float(day.times[rows[0]] - day.seconds[rows[0]])
    if ongoing or len(worth):
        episode = episodes.resume("curtailment", since) or episodes.start(
            "curtailment", "curtailment", float(day.times[worth[0]]), since
        )
        _add(plant, episode, judged, rows)


def _follow_lasting(
    plant: Plant, episodes: Episodes, judged: JudgedDay, time: float | None
) -> None:
    keys = {fault.key for fault in judged.condition.faults}
    for fault, kwh in zip(judged.condition.faults, judged.ledger.lasting_kwh, strict=True):
        episode = next((each for each in episodes.open("fault") if each.fault == fault.key), None)
        episode = episode or _episode_for(plant, episodes, fault, keys)
        episode.lost_kwh = (episode.lost_kwh or 0) + kwh
        episode.depth = max(episode.depth or 0, 1 - fault.factor)
        episode.detail = wording.of_lasting(plant, episode, fault)
    if time is not None and judged.day.acknowledged is None:
        for episode in episodes.open("fault"):
            if episode.fault is not None and episode.fault not in keys:
                episode.close(time)


def _episode_for(plant: Plant, episodes: Episodes, fault: LastingFault, keys: set[str]) -> Episode:
    """Return the episode that first showed a lasting fault, or else a new one."""
    since = calendar_of(plant.timezone).start(fault.since)
    for each in reversed(episodes.items):
        # It began as underperformance, another witness takes over, or the fault comes back.
        within_s = DAY_S if each.fault is None else RELAPSE_S
        free = each.cause == "fault" and each.fault not in keys and not each.acknowledged
        alike = each.depth is None or 1 - fault.factor < RELAPSE_DEPTH * each.depth
        if free and (each.closed is None or (alike and since - each.closed < within_s)):
            each.closed, each.fault, each.since = None, fault.key, min(each.since, since)
            return each
    episode = episodes.start("fault", *(fault.alarm or (fault.kind, fault.confirmed)), since)
    episode.fault = fault.key
    return episode
