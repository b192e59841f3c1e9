"""A day's table of intervals, however its fields arrived.

The power's intervals are the day's. Weather on another beat, of the site or from a model, is
averaged over them, and a measured value wins over a modelled one.
"""

from dataclasses import dataclass
from math import nan

import numpy as np

from pvwatch.engine.intake.durations import durations_of
from pvwatch.engine.intake.rows import OWN, Rows, holds, was_invalid
from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.telemetry.records import MEASUREMENTS

POWER = ("power_w", "energy_wh")
LIGHTS = ("irradiance_wm2", "ghi_wm2", "model_ghi_wm2")
#: Rain, snow and dust are added up from their own rows, and need no place in an interval.
_AVERAGED = (
    *LIGHTS,
    *("ambient_temp_c", "module_temp_c", "inverter_temp_c", "wind_speed_ms"),
    *("dc_voltage_v", "dc_current_a", "power_limit_w"),
)
#: Weather may come as seldom as every three hours.
LONGEST_WEATHER_S = 3 * 3600 + 100
#: An interval takes a value from elsewhere when that covers this share of it.
COVERED_SHARE = 0.75


@dataclass
class Intervals:
    """Each interval ends at its time. What is unknown is NaN."""

    times: Array
    seconds: Array
    values: dict[str, Array]
    #: Where each measurement was sent with an impossible value, if anywhere.
    invalid: dict[str, Mask]
    #: False for an interval that only fills a gap in the plant's own readings.
    reported: Mask


def intervals_of(
    rows: Rows, previous: float | None, nominal_s: float, gaps: tuple[float, float] | None
) -> Intervals:
    """Return the intervals. With `gaps`, the day's start and end, they cover all of it."""
    own = rows[rows["origin"] == OWN] if rows["origin"].any() else rows
    seconds = own_durations(own, previous, nominal_s)
    metered = holds(own, POWER)
    kept = metered if metered.all() else _outside_the_meters(own, seconds, metered)
    main, seconds = (own, seconds) if kept.all() else (own[kept], seconds[kept])
    table = Intervals(
        main["time"].astype(float),
        seconds,
        {name: main[name].astype(float) for name in (*POWER, *_AVERAGED)},
        {name: was_invalid(main, name) for name in MEASUREMENTS} if main["invalid"].any() else {},
        np.ones(len(main), bool),
    )
    for name in _AVERAGED:
        if not kept.all() or _is_sparse(table.values[name]):
            table.values[name] = _completed(table, name, own, nominal_s)
    if gaps is not None:
        _fill_gaps(table, *gaps, nominal_s)
    for origin in np.unique(rows["origin"][len(own) :]).tolist():
        other = rows[rows["origin"] == origin]
        for name in _AVERAGED:
            values = table.values[name]
            if np.isnan(values).any() and np.isfinite(other[name]).any():
                found = _onto(table, name, other, 3600.0)
                table.values[name] = np.where(np.isnan(values), found, values)
    return table


def own_durations(own: Rows, previous: float | None, nominal_s: float) -> Array:
    """Return each row's duration, on the beat of its power, or else of what it holds."""
    seconds = durations_of(own, POWER, previous, nominal_s)
    for names in (LIGHTS, MEASUREMENTS):
        if np.isnan(seconds).any():
            found = durations_of(own, names, previous, nominal_s)
            seconds = np.where(np.isnan(seconds), found, seconds)
    return np.where(np.isnan(seconds), nominal_s, seconds)


def resampled(times: Array, seconds: Array, values: Array, to_times: Array, to_s: Array) -> Array:
    """Return the mean of `values` over other intervals, or NaN where too little is known."""
    if len(times) == len(to_times) and (times == to_times).all() and (seconds == to_s).all():
        return values
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(to_times), nan)
    ends, values = times[known], values[known]
    starts = np.maximum(ends - seconds[known], np.concatenate(([-np.inf], ends[:-1])))
    edges = np.column_stack([starts, ends]).ravel()

    def over(amounts: Array) -> Array:
        total = np.cumsum(amounts)
        running = np.column_stack([total - amounts, total]).ravel()
        upto = np.interp(np.array([to_times - to_s, to_times]), edges, running)
        return np.asarray(upto[1] - upto[0])

    covered_s = over(ends - starts)
    enough = covered_s >= COVERED_SHARE * to_s
    return (over(values * (ends - starts)) / np.where(enough, covered_s, nan)).round(6)


def _outside_the_meters(own: Rows, seconds: Array, metered: Mask) -> Mask:
    """Return the metered rows, and the others that lie in no metered interval."""
    ends = own["time"][metered]
    starts = np.r_[ends - seconds[metered], np.inf]
    inside = np.zeros(len(own), bool)
    for moment in (own["time"], own["time"] - seconds / 2):
        inside |= starts[np.searchsorted(ends, moment)] < moment
    lit = holds(own, LIGHTS)
    return np.asarray(metered | (~inside & (lit | (not (metered | lit).any()))))


def _is_sparse(values: Array) -> bool:
    """Return whether a measurement comes on a slower beat than the power."""
    known = values == values
    count = np.count_nonzero(known)
    return bool(2 < count <= len(values) / 2 + 1 and (known[1:] & known[:-1]).sum() < count / 4)


def _completed(table: Intervals, name: str, own: Rows, nominal_s: float) -> Array:
    values = table.values[name]
    if np.isnan(own[name]).all():
        return values
    found = _onto(table, name, own, nominal_s)
    return np.where(np.isnan(found), values, found)


def _onto(table: Intervals, name: str, rows: Rows, nominal_s: float) -> Array:
    seconds = durations_of(rows, (name,), None, nominal_s, LONGEST_WEATHER_S)
    known = np.isfinite(rows[name])
    times, seconds, values = rows["time"][known], seconds[known], rows[name][known].astype(float)
    found = resampled(times, seconds, values, table.times, table.seconds)
    if name not in LIGHTS or not len(found) or seconds.min() < 1.5 * table.seconds.max():
        return found
    # The sun does not move in steps: draw a line through the means, and keep each of them.
    middles = table.times - table.seconds / 2
    line = np.interp(middles, times - seconds / 2, np.maximum(values, 0)) + 1e-6
    group = np.searchsorted(times, middles)
    mean = np.bincount(group, line)[group] / np.bincount(group)[group]
    return np.asarray(found * line / mean)


def _fill_gaps(table: Intervals, start: float, end: float, step_s: float) -> None:
    step_s = max(step_s, 300.0)
    after, until = np.append(start, table.times), np.append(table.times - table.seconds, end)
    gaps = np.flatnonzero(until - after >= 0.9 * step_s)
    if not len(gaps):
        return
    edges = [
        np.linspace(after[gap], until[gap], round((until[gap] - after[gap]) / step_s) + 1)
        for gap in gaps
    ]
    times = np.concatenate([each[1:] for each in edges])
    order = np.argsort(np.append(table.times, times), kind="stable")
    unknown, never = np.full(len(times), nan), np.zeros(len(times), bool)
    table.times = np.append(table.times, times)[order]
    table.seconds = np.concatenate([table.seconds, *map(np.diff, edges)])[order]
    table.values = {name: np.append(each, unknown)[order] for name, each in table.values.items()}
    table.invalid = {name: np.append(each, never)[order] for name, each in table.invalid.items()}
    table.reported = np.append(table.reported, never)[order]
