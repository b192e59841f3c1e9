"""How long a failure must last before the engine counts an outage, by the plant's own light."""

import math
from collections.abc import Sequence

import numpy as np

from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.engine.quality.day import LIT_WM2
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant

#: Spread over the plant's history, these hold its seasons and its share of dull days.
SAMPLED_DAYS = 60


def waits_h(store: Store, plant: Plant) -> tuple[Array, Array]:
    """Return the hours that a failure needs, and those then counted, for each sampled moment."""
    dates = [day.date for day in store.daily(plant.id) if day.coverage]
    days = []
    for date in dates[:: math.ceil(len(dates) / SAMPLED_DAYS) or 1]:
        light = np.array([each.irradiance_wm2 or 0 for each in store.progress(plant, date)])
        days.append(light[light > LIT_WM2] >= plant.outage_irradiance_wm2)
    needed, counted = _waits(days, math.ceil(plant.outage_minutes / plant.interval_minutes))
    if not len(needed):
        return np.array([plant.outage_minutes / 60]), np.array([plant.outage_minutes / 60])
    # A reading shows a stop only if it spans the whole interval, which clips half of one each end.
    step_h = plant.interval_minutes / 60
    return (needed + 0.5) * step_h, (counted - 0.5) * step_h


def _waits(days: Sequence[Mask], bright_needed: int) -> tuple[Array, Array]:
    """Return both waits in readings, given whether each daylight reading of each day was bright.

    A day's row counts an outage from that day's readings alone. So a failure too late for today
    must last until a later day has shown it, and counts only from that day's dawn.
    """
    needed: list[float] = []
    counted: list[float] = []
    for bright in reversed(days):
        needed_from_dawn, counted_from_dawn = (needed[-1], counted[-1]) if needed else (np.inf, 0)
        so_far = np.append(0, bright.cumsum())
        for start in reversed(range(len(bright))):
            wait = int(so_far.searchsorted(so_far[start] + bright_needed)) - start
            if start + wait <= len(bright):
                needed.append(wait)
                counted.append(wait)
            else:
                needed.append(len(bright) - start + needed_from_dawn)
                counted.append(counted_from_dawn)
    known = np.isfinite(needed)
    return np.array(needed)[known], np.array(counted)[known]
