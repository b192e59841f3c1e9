"""Failure and repair rates from observed outages, and the availability they predict.

Times to failure and to repair are exponential, on a clock that runs in daylight. A failure is seen
only if it lasts some time T, which has the chance exp(−μT) at the repair rate μ. It then goes on
for 1/μ more on average, whatever T was. Both rates allow for this.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import bdtr, bdtrc, gammaincinv, softmax

from pvwatch_models.reliability.checks import Floats, as_times, check_range

CONFIDENCE = 0.9
TAILS = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)
#: With fewer outages, a rate's interval spans more than a factor of three.
FEW_OUTAGES = 10
#: The chance of wrongly setting any plant apart from a site whose plants all fail alike.
OUTLIER_SIGNIFICANCE = 0.01
#: The sun is up for half of any place's year, but too low for an inverter for half an hour a day.
YEAR_DAYLIGHT_H = 4200
#: Enough to place an interval's ends within about 2%.
DRAWS = 10_000
#: Past this, nearly all outages would be too short to see, and their number cannot be estimated.
MAX_HIDDEN_FACTOR = 1000
#: Repairs within seconds are no repairs: the outages seen merely touched the threshold.
MAX_REPAIR_RATE_PER_H = 1000


@dataclass(frozen=True, kw_only=True)
class OutageRecord:
    """What was seen of one plant, in hours of daylight.

    Parameters
    ----------
    up_h, outage_h : float
        Time spent working, and in outages. [h]
    outages : int
        How many outages began.
    ongoing : bool, default False
        Whether the last is still going on, so that it counts as no repair.
    """

    up_h: float
    outage_h: float
    outages: int
    ongoing: bool = False

    def __post_init__(self) -> None:
        for field in ("up_h", "outage_h", "outages"):
            check_range(field, getattr(self, field), 0)


class Estimate(NamedTuple):
    """A value, and the `low` and `high` ends of its 90% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Outlook:
    """Estimated rates, and next year's availability. Each is None if the outages cannot tell.

    Attributes
    ----------
    outage_rate_per_h : Estimate
        Outages long enough to be seen, per hour of daylight. [1/h]
    failure_rate_per_h : Estimate
        All failures, the short ones included. [1/h]
    repair_rate_per_h : Estimate
        The reciprocal of the mean time to repair. [1/h]
    availability : Estimate
        The share of next year's daylight with no outage long enough to be seen. Its interval holds
        the variation between years as well as the uncertainty of the rates.
    """

    outage_rate_per_h: Estimate | None = None
    failure_rate_per_h: Estimate | None = None
    repair_rate_per_h: Estimate | None = None
    availability: Estimate | None = None


def estimate_outlook(
    records: Sequence[OutageRecord], needed_h: ArrayLike = 0, counted_h: ArrayLike | None = None
) -> Outlook:
    """Estimate the rates that some plants share, and what one of them may expect next year.

    Parameters
    ----------
    records : sequence of OutageRecord
        One for each plant.
    needed_h : array-like, default 0
        How long a failure must last to be seen: one threshold, or a value for each of a sample of
        moments at which it might begin. With 0, every failure is seen. [h]
    counted_h : array-like, optional
        How much of that time then counts in `outage_h`. By default, all. [h]

    Returns
    -------
    Outlook
        The rates and the availability, with 90% intervals.

    Notes
    -----
    Intervals are quantiles under Jeffreys' priors, which for these distributions are confidence
    intervals too, or nearly so.
    """
    needed = as_times(needed_h)
    counted = needed if counted_h is None else as_times(counted_h)
    up_h = np.array([record.up_h for record in records], dtype=float)
    if up_h.sum() == 0:
        return Outlook()
    outages = sum(record.outages for record in records)
    low, high = gammaincinv(outages + 0.5, TAILS) / up_h.sum()
    seen = Estimate(float(outages / up_h.sum()), float(low) if outages else 0.0, float(high))
    repairs = outages - sum(record.ongoing for record in records)
    outage_h = sum(record.outage_h for record in records)

    def unnoticed_h(repair_rate: float) -> float:
        """Return the mean hours counted before an outage showed. Quick repairs hide long waits."""
        return float(softmax(-repair_rate * needed) @ counted)

    def surplus(repair_rate: float) -> float:
        return repair_rate * (outage_h - outages * unnoticed_h(repair_rate)) - repairs

    if repairs <= 0 or surplus(MAX_REPAIR_RATE_PER_H) <= 0:
        return Outlook(seen)
    repair_rate = brentq(surplus, 0, MAX_REPAIR_RATE_PER_H)

    # A fixed seed: the same records must always give the same report.
    rng = np.random.default_rng(0)
    seen_rates = _with_draws(outages, rng.gamma(outages + 0.5, size=DRAWS)) / up_h.sum()
    repair_rates = _with_draws(repairs, rng.gamma(repairs, size=DRAWS)) * repair_rate / repairs
    grid = np.geomspace(repair_rates.min(), repair_rates.max(), 200)
    visible = np.interp(repair_rates, grid, np.exp(-np.outer(grid, needed)).mean(axis=1))
    hidden = 1 / np.maximum(visible, MAX_HIDDEN_FACTOR**-2)
    knowable = _estimate(hidden).high < MAX_HIDDEN_FACTOR
    return Outlook(
        outage_rate_per_h=seen,
        failure_rate_per_h=_estimate(seen_rates * hidden) if knowable else None,
        repair_rate_per_h=_estimate(repair_rates),
        availability=_estimate(_next_year(seen_rates, repair_rates, unnoticed_h(repair_rate), rng)),
    )


def pool_site(records: Mapping[str, OutageRecord]) -> dict[str, tuple[str, ...]]:
    """Choose, for each plant of a site, the plants from whose records to estimate its rates.

    Parameters
    ----------
    records : mapping of str to OutageRecord
        Each plant's record, by its id.

    Returns
    -------
    dict of str to tuple of str
        For each id, the ids to pool.

    Notes
    -----
    A plant shares the site's record if, at the site's rate, it would have fewer than 10 outages.
    Going by its own count would leave only the unlucky plants alone, with intervals that miss. A
    plant that fails clearly more or less often than the others stands alone, and does not bias
    their rates.
    """
    alike = {plant: record for plant, record in records.items() if record.up_h > 0}
    while len(alike) > 1 and (outlier := _outlier(alike)) is not None:
        del alike[outlier]
    outages = sum(record.outages for record in alike.values())
    up_h = sum(record.up_h for record in alike.values())
    pool = tuple(alike)
    return {
        plant: pool if plant in alike and outages * record.up_h < FEW_OUTAGES * up_h else (plant,)
        for plant, record in records.items()
    }


def _outlier(records: Mapping[str, OutageRecord]) -> str | None:
    outages = np.array([record.outages for record in records.values()], dtype=int)
    up_h = np.array([record.up_h for record in records.values()])
    total, share = outages.sum(), up_h / up_h.sum()
    tail = np.minimum(bdtr(outages, total, share), bdtrc(outages - 1, total, share))
    if 2 * len(records) * tail.min() >= OUTLIER_SIGNIFICANCE:
        return None
    return list(records)[int(tail.argmin())]


def _next_year(
    seen_rates: Floats, repair_rates: Floats, unnoticed_h: float, rng: np.random.Generator
) -> Floats:
    long_run = 1 / (1 + seen_rates * (unnoticed_h + 1 / repair_rates))
    outages = rng.poisson(seen_rates * long_run * YEAR_DAYLIGHT_H)
    down_h = outages * unnoticed_h + rng.gamma(outages) / repair_rates
    # Scaled by the hours up, not the year's: a plant that is down cannot fail again.
    years = 1 / (1 + down_h / (long_run * YEAR_DAYLIGHT_H))
    return _with_draws(long_run[0], years[1:])


def _with_draws(value: float, draws: Floats) -> Floats:
    """Put the estimate before its draws, so that one formula carries both."""
    return np.append(value, draws)


def _estimate(values: Floats) -> Estimate:
    low, high = np.quantile(values[1:], TAILS)
    return Estimate(float(values[0]), float(low), float(high))
