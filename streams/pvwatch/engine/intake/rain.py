"""Rain and washes, and the dust that they reset."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import DAY_S, HOUR_S
from pvwatch.engine.intake.events import StoredEvent
from pvwatch.engine.intake.rows import KEPT_INTERVAL_S
from pvwatch.engine.intake.runs import Array, run_total

#: Real rain comes and goes. A value that for hours only rises or holds is a running total.
STAIRCASE_S = 6 * HOUR_S
#: Rain does not keep up one exact intensity above this for so long.
STEADY_MM_PER_H = 8.0


class Gauge(Struct, frozen=True, array_like=True):
    """What a day needs to know of the rain before it."""

    #: The time and millimetres of each wet record of the last 24 hours.
    wet: tuple[tuple[float, float], ...] = ()
    #: The gauge's last value, while it reports a running total.
    total_mm: float | None = None


class Cleaning(Struct, frozen=True):
    """A moment at which the modules became clean."""

    time: float
    cause: Literal["rain", "wash"]


def rain_by_interval(values: Array, seconds: Array, gauge: Gauge) -> tuple[Array, float | None]:
    """Return the rain of each interval, and the last value if the gauge gives a running total."""
    known = np.isfinite(values)
    if not known.any():
        return values, gauge.total_mm
    mm = values[known]
    if not is_running_total(values, seconds, gauge.total_mm):
        return values, None
    rises = np.diff(mm, prepend=mm[0] if gauge.total_mm is None else gauge.total_mm)
    repaired = values.copy()
    repaired[known] = np.where(rises < 0, mm, rises)
    return repaired, float(mm[-1]) or None


def is_running_total(values: Array, seconds: Array, total_before_mm: float | None) -> bool:
    mm, seconds = values[np.isfinite(values)], seconds[np.isfinite(values)]
    if not mm.any():
        return False
    rises = np.diff(mm, prepend=mm[0])
    if np.count_nonzero(rises < 0) > 1:
        return False
    if total_before_mm is not None and mm[0] >= total_before_mm:
        return True
    runs = np.cumsum((rises < 0) | (mm == 0))
    length_s = run_total(runs, seconds * (mm > 0))
    steps, holds = run_total(runs, rises > 0), run_total(runs, (rises == 0) & (mm > 0))
    staircase = (steps >= 3) & (holds >= 3)
    heavy = mm / seconds * HOUR_S > STEADY_MM_PER_H
    to_the_end = staircase[-1] and mm[-1] > 0 and length_s[-1] >= STAIRCASE_S / 3
    return bool(to_the_end or np.any((length_s >= STAIRCASE_S) & (staircase | heavy)))


def wet_records(
    times: Array, seconds: Array, rain_mm: Array, events: Sequence[StoredEvent]
) -> Array:
    """Return the time and millimetres of each record with rain, in order.

    While the plant's own gauge reports, one elsewhere tells of the same rain, and so adds only
    what it measured more.
    """
    elsewhere = [(event.time, event.value) for event in events if event.kind == "rain"]
    at, mm = np.array(elsewhere, float).reshape(-1, 2).T
    gauged_since = np.r_[np.where(np.isfinite(rain_mm), times - seconds, np.inf), np.inf]
    twice = gauged_since[np.searchsorted(times, at)] < at
    if mm[twice].any():
        mm[twice] *= max(0.0, 1 - np.nansum(rain_mm) / mm[twice].sum())
    records = np.column_stack([np.r_[times, at], np.r_[rain_mm, mm]])
    records = records[records[:, 1] > 0]
    return records[np.argsort(records[:, 0], kind="stable")]


def cleanings(
    wet: Array, events: Sequence[StoredEvent], gauge: Gauge, reset_mm: float
) -> list[Cleaning]:
    """Return each wash, and each rain that brings the sum over (t − 24 h, t] to `reset_mm`."""
    found = [Cleaning(event.time, "wash") for event in events if event.kind == "wash"]
    if len(wet):
        times, mm = np.vstack([np.reshape(gauge.wet, (-1, 2)), wet]).T
        total = np.r_[0, np.cumsum(mm)]
        upto, before = (np.searchsorted(times, wet[:, 0] - ago, "right") for ago in (0, DAY_S))
        # Rounded to the micrometre, so that 150 times 0.2 mm is 30 mm.
        heavy = np.round(total[upto] - total[before], 3) >= reset_mm
        found += [Cleaning(time, "rain") for time in wet[heavy, 0].tolist()]
    return sorted(found, key=lambda cleaning: cleaning.time)


def gauge_after(wet: Array, total_mm: float | None) -> Gauge:
    """Return what the next day needs, in ten-minute sums if there are more records than those."""
    if len(wet) > DAY_S / KEPT_INTERVAL_S:
        slots, index = np.unique(np.ceil(wet[:, 0] / KEPT_INTERVAL_S), return_inverse=True)
        last = np.searchsorted(index, np.arange(len(slots)), "right") - 1
        wet = np.column_stack([wet[last, 0], np.bincount(index, wet[:, 1])])
    return Gauge(tuple((time, mm) for time, mm in wet.tolist()), total_mm)


def mass_gm2(
    before: float | None, times: Array, dust: Array, cleanings: list[Cleaning]
) -> float | None:
    """Return the dust on the modules at the day's end, if any was ever measured."""
    if before is None and not np.isfinite(dust).any():
        return None
    if cleanings:
        return float(np.nansum(dust[times > cleanings[-1].time]))
    return (before or 0.0) + float(np.nansum(dust))
