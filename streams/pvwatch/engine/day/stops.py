"""When a plant was stopped: by an outage, or on purpose."""

from collections.abc import Sequence

import numpy as np

from pvwatch.engine.agenda import Entry
from pvwatch.engine.day.runs import Array, Mask, run_total, runs_of
from pvwatch.telemetry.plant import Plant

#: Up to this share of its capacity, a plant makes nothing: meters have offsets.
STOPPED_SHARE = 0.005


def in_maintenance(starts: Array, ends: Array, agenda: Sequence[Entry]) -> Mask:
    during = np.zeros(len(ends), bool)
    for entry in agenda:
        if entry.kind == "maintenance":
            during |= (ends > entry.time) & (starts < entry.until)
    return during


def outages(
    plant: Plant,
    power_w: Array,
    irradiance: Array,
    seconds: Array,
    maintenance: Mask,
    was_down: bool,
) -> tuple[Mask, int, bool]:
    """Return the readings in an outage, how many outages began, and whether one goes on.

    This is the `outage` alarm's rule, applied to the whole day in order.
    """
    outage = np.zeros(len(power_w), bool)
    known = np.isfinite(power_w) & ~maintenance
    if not known.any():
        return outage, 0, was_down
    stopped = power_w[known] <= STOPPED_SHARE * 1000 * plant.capacity_kw
    runs = runs_of(stopped)
    bright_s = run_total(runs, (seconds * (irradiance >= plant.outage_irradiance_wm2))[known])
    goes_on = (runs == 0) & was_down
    down = stopped & (goes_on | (bright_s >= 60 * plant.outage_minutes))
    outage[known] = down
    return outage, len(np.unique(runs[down & ~goes_on])), bool(down[-1])
