"""How long an interval each reading stands for: a slower logger, or readings gone missing?"""

import numpy as np

from pvwatch.engine.intake.rows import Rows, holds
from pvwatch.engine.intake.runs import Array, run_total

#: No reading stands for more than an hour, give or take the logger's jitter.
LONGEST_INTERVAL_S = 3700
#: This many equal gaps running are the logger's interval, whatever the fleet file says.
STEADY_GAPS = 4
#: A logger is irregular when this share of its gaps is no multiple of its interval.
IRREGULAR_SHARE = 0.25
JITTER = 0.1


def durations(times: Array, previous: float | None, nominal_s: float, longest_s: float) -> Array:
    """Return each reading's duration, given the time of the reading before the first.

    A reading stands for the time since the one before. A regular logger that skips a beat has
    lost readings, so there it stands for one interval only.
    """
    gaps: Array = times - np.append(-1e18 if previous is None else previous, times[:-1])
    if (gaps == nominal_s).all():
        return gaps
    short = gaps <= longest_s
    if not short.any():
        return np.full(len(times), nominal_s)
    runs = np.cumsum(np.abs(np.diff(gaps, prepend=gaps[0])) > JITTER * gaps, dtype=np.intp)
    steady = short & (run_total(runs, short) >= STEADY_GAPS)
    interval = np.full(len(times), nominal_s)
    if steady.any():
        latest = np.maximum.accumulate(np.where(steady, np.arange(len(times)), steady.argmax()))
        interval = (run_total(runs, gaps) / np.maximum(run_total(runs, short), 1))[latest]
    beats = (gaps / interval)[short]
    if np.mean(np.abs(beats - np.maximum(np.round(beats), 1)) > JITTER) > IRREGULAR_SHARE:
        return np.where(short, gaps, interval)
    return np.where(gaps <= 1.5 * interval, gaps, interval)


def durations_of(
    rows: Rows,
    names: tuple[str, ...],
    previous: float | None,
    nominal_s: float,
    longest_s: float = LONGEST_INTERVAL_S,
) -> Array:
    """Return the durations of the rows that hold one of these measurements, and NaN elsewhere.

    Each sensor may keep its own beat: a rain record between two of power shortens neither.
    """
    held = holds(rows, names)
    seconds, spans = np.full(len(rows), np.nan), rows["span_s"][held]
    found = durations(rows["time"][held], previous, nominal_s, longest_s)
    seconds[held] = np.where(np.isnan(spans), found, spans)
    return seconds


def live_duration(gap_s: float, gap_before_s: float, before_s: float, nominal_s: float) -> float:
    """Return the newest reading's duration, which must be judged without the readings to come."""
    if gap_s <= 1.5 * max(nominal_s, before_s) or (
        gap_s <= LONGEST_INTERVAL_S and abs(gap_s - gap_before_s) <= JITTER * gap_s
    ):
        return gap_s
    return before_s or nominal_s
