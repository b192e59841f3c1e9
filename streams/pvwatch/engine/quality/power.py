"""Power that a meter or an inverter reports, and the array did not make."""

import numpy as np

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.intake.runs import Array, Mask, run_total, runs_of

#: Up to this share of its capacity, a plant makes nothing: meters have offsets.
STOPPED_SHARE = 0.005
#: No inverter runs in less light, and every one does in more.
DARK_WM2, BRIGHT_WM2 = 5.0, 200.0
#: A plant falls asleep at a small share of its capacity.
ASLEEP_SHARE = 0.15
#: A battery feeds the house with at least this share, for most of the night.
BATTERY_SHARE, BATTERY_NIGHT_SHARE = 0.02, 0.6
BATTERY = "flows at night, so it includes a battery or a load. Map the array's own (DC or PV) power"
TENFOLD = "is ten times too high in dim light. Check the scale factor that the logger reads"


def held_asleep(share: Array, light: Array, seconds: Array, night: Mask) -> Mask:
    """Return where an inverter that has gone to sleep repeats its last value.

    `night` is used where the light is unknown.
    """
    if not ((share[1:] == share[:-1]) & (share[1:] > 0)).any():
        return np.zeros(len(share), bool)
    runs = runs_of(share)
    dark = np.where(np.isnan(light), night, light <= DARK_WM2)
    bright = np.where(np.isnan(light), ~night, light > BRIGHT_WM2)
    asleep = (run_total(runs, seconds * dark) >= HOUR_S) & (np.bincount(runs)[runs] >= 3)
    asleep &= (run_total(runs, seconds * bright) < 2 * HOUR_S) & (share < ASLEEP_SHARE)
    first = np.diff(runs, prepend=0) > 0
    return np.asarray(asleep & (share > 0) & (dark | ~first))


def has_battery(share: Array, light: Array, seconds: Array) -> bool:
    """Return whether a changing power flows for most of the dark hours of a day that had light."""
    flows = share > BATTERY_SHARE
    if not (light > BRIGHT_WM2).any():
        return bool(seconds[flows].sum() >= 22 * HOUR_S and len(np.unique(share[flows])) > 12)
    dark = (light <= DARK_WM2) & np.isfinite(share)
    if seconds[dark & flows].sum() < max(4 * HOUR_S, BATTERY_NIGHT_SHARE * seconds[dark].sum()):
        return False
    # A dead sensor is dark too, but then the plant's highest power falls in that darkness.
    return bool(len(np.unique(share[dark & flows])) > 3 and not dark[np.nanargmax(share)])


def tenfold_in_dim_light(share: Array, light: Array) -> Mask:
    """Return where power is ten times too high, as when a logger misses a changing scale factor."""
    dim, bright = (light > 2 * DARK_WM2) & (light < 150), light > 300
    high = dim & (share > 4 * light / 1000)
    if np.count_nonzero(high) < 2 or not (bright & (share > 0)).any():
        return np.zeros(len(share), bool)
    times_usual = share / np.fmax(light, 1) / np.nanmedian(share[bright] / light[bright])
    tenfold = high & (np.abs(times_usual - 10) < 2)
    # The power drops as the light grows, at dawn and at dusk. No late or failing sensor does that.
    at_dawn = tenfold[:-1] & (light[1:] > light[:-1]) & (share[1:] < share[:-1] / 1.5)
    at_dusk = tenfold[1:] & (light[:-1] > light[1:]) & (share[:-1] < share[1:] / 1.5)
    first, last = np.flatnonzero(bright)[[0, -1]]
    return np.asarray(tenfold & at_dawn[:first].any() & at_dusk[last:].any())
