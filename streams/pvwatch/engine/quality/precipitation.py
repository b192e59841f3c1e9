"""A day's rain, snow and dust, each counted once, from the best source that covers the time."""

from collections.abc import Iterator, Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from pvwatch.engine.calendar import DAY_S, HOUR_S
from pvwatch.engine.intake import rain
from pvwatch.engine.intake.durations import durations_of
from pvwatch.engine.intake.events import StoredEvent
from pvwatch.engine.intake.intervals import LONGEST_WEATHER_S, resampled
from pvwatch.engine.intake.rows import OWN, OWN_MODEL, Rows
from pvwatch.engine.intake.runs import Array
from pvwatch.engine.quality.sensors import DUST, held
from pvwatch.telemetry.plant import Plant
from pvwatch_models.soiling import deposit_gm2

#: The tilt that dust settles on, where the fleet file gives none.
USUAL_TILT_DEG = 20.0
_NONE = np.empty((0, 2))


class Rain(NamedTuple):
    #: The time and millimetres of each wet record.
    wet: Array
    known: bool
    #: The gauge's last value, if it gives a running total.
    total_mm: float | None
    is_total: bool


class Dust(NamedTuple):
    times: Array
    gm2: Array
    #: The dust that settled, as a rate over a whole day.
    daily_gm2: float | None
    stuck: list[str]


def rain_of(
    plant: Plant,
    rows: Rows,
    previous: float | None,
    events: Sequence[StoredEvent],
    gauge: rain.Gauge,
    has_rain_events: bool,
) -> Rain:
    """Return the day's rain. A model's counts only where no gauge, near or far, has spoken."""
    parts: list[Array] = []
    total_mm, is_total = gauge.total_mm, False
    for part, seconds in _best_first(plant, rows, ("rain_mm",), previous):
        mm = part["rain_mm"].astype(float)
        if part["origin"][0] >= OWN_MODEL and has_rain_events:
            continue
        if not parts and part["origin"][0] < OWN_MODEL:
            raw, (mm, total_mm) = mm, rain.rain_by_interval(mm, seconds, gauge)
            is_total = mm is not raw
        parts.append(np.array([part["time"], seconds, mm]))
    reported = any(event.kind == "rain" for event in events)
    if not parts and not reported:
        return Rain(_NONE, False, total_mm, False)
    table = np.hstack([np.empty((3, 0)), *parts])
    times, seconds, mm = table[:, np.argsort(table[0], kind="stable")]
    known = reported or bool(np.isfinite(mm).any())
    return Rain(rain.wet_records(times, seconds, mm, events), known, total_mm, is_total)


def snowfall_cm(plant: Plant, rows: Rows) -> float | None:
    parts = [part["snowfall_cm"] for part, _ in _best_first(plant, rows, ("snowfall_cm",), None)]
    return float(np.nansum(np.concatenate(parts))) if parts else None


def dust_of(plant: Plant, rows: Rows, previous: float | None) -> Dust:
    tilt_deg = USUAL_TILT_DEG if plant.tilt_deg is None else plant.tilt_deg
    times, gm2, covered_s, stuck = np.empty(0), np.empty(0), 0.0, []
    for part, seconds in _best_first(plant, rows, DUST, previous):
        fine, coarse = (part[name].astype(float) for name in DUST)
        settled = deposit_gm2(fine, coarse, seconds, tilt_deg)
        times, gm2 = np.append(times, part["time"]), np.append(gm2, settled)
        covered_s += float(seconds[np.isfinite(settled)].sum())
        if part["origin"][0] < OWN_MODEL:
            # Clean air in whole numbers does hold for hours, so the mass counts a stuck value.
            stuck += [
                name
                for name, values in zip(DUST, (fine, coarse), strict=True)
                if (held(values, seconds, 23 * HOUR_S) & (values > 5)).any()
            ]
    daily_gm2 = float(np.nansum(gm2)) * DAY_S / covered_s if covered_s and not stuck else None
    return Dust(times, gm2, daily_gm2, stuck)


def _best_first(
    plant: Plant, rows: Rows, names: tuple[str, ...], previous: float | None
) -> Iterator[tuple[Rows, Array]]:
    """Yield each origin's rows of these measurements, but for those that a better one covers."""
    rows = rows[np.any([np.isfinite(rows[name]) for name in names], axis=0)]
    better: list[tuple[Array, Array]] = []
    for origin in sorted(set(rows["origin"].tolist())):
        part = rows[rows["origin"] == origin]
        if origin == OWN:
            seconds = durations_of(part, names, previous, 60.0 * plant.interval_minutes)
        else:
            seconds = durations_of(part, names, None, HOUR_S, LONGEST_WEATHER_S)
        for times, their_s in better:
            covered = resampled(times, their_s, 0 * times, part["time"], seconds)
            seconds = np.where(np.isnan(covered), seconds, nan)
        if (kept := np.isfinite(seconds)).any():
            better.append((part["time"][kept], seconds[kept]))
            yield part[kept], seconds[kept]
