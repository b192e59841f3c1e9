"""Output far under its expectation for hours, with no other cause."""

import numpy as np

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.expected import Expectation
from pvwatch.engine.intake.runs import Mask, elapsed_in_run, run_total, runs_of
from pvwatch.engine.quality.day import Day
from pvwatch.telemetry.plant import Plant

#: In fewer readings than this, one cloud between the array and its reference would do.
LEAST_READINGS = 2


def low_share(plant: Plant, found: Expectation) -> float:
    """Return the share of the expectation under which a reading is far too low."""
    if plant.underperformance_below_pct is not None:
        return plant.underperformance_below_pct / 100
    return found.uncertainty.low_share


def find_underperformance(
    plant: Plant, day: Day, found: Expectation, judged: Mask, was_low: bool
) -> tuple[Mask, Mask]:
    """Return the intervals that fall short, and those by whose end it was sure.

    A stretch lasts until the output is nearer the expectation than the threshold.
    """
    short, sure = np.zeros_like(judged), np.zeros_like(judged)
    # A weather model misses a whole day's cloud several times a year, so only a step can tell.
    if found.reference == "weather" and plant.underperformance_below_pct is None:
        return short, sure
    share, threshold = day.power_w[judged] / found.standing_w[judged], low_share(plant, found)
    low, unwell = share < threshold, share < (1 + threshold) / 2
    if not low.any():
        return short, sure
    runs = runs_of(unwell)
    lasted = (
        elapsed_in_run(runs, day.seconds[judged] * low) >= plant.underperformance_hours * HOUR_S
    )
    lasted &= elapsed_in_run(runs, low.astype(float)) >= LEAST_READINGS
    proven = low & (lasted | ((runs == 0) & was_low))
    short[judged], sure[judged] = run_total(runs, proven) > 0, proven
    return short, sure
