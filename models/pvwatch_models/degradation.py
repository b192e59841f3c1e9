"""A plant's yearly change of performance, from each half month against the same a year before.

The year-on-year method is that of Jordan et al. (2018), doi:10.1109/JPHOTOV.2017.2779779, as in
RdTools: seasons cancel, and a robust average ignores bad spells. It differs in three ways. Days are
pooled into half months, which bounds the state. Each change is weighted by its certainty, so clean
spells count for more than dirty ones. And the year of changes that spans a step is left out.
"""

import datetime as dt
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

PERIODS_A_YEAR = 24
#: Older changes are forgotten, which keeps the state under 12 KB.
MEMORY_YEARS = 20
#: Fewer days than this say more of their weather than of the plant.
LEAST_DAYS = 3
#: Half a year of changes, so that no single season sets the rate.
LEAST_CHANGES = 12
#: Spectrum and heat move a half month's performance this much, however many days it has.
PERIOD_SD = 0.004
#: What a whole year shares, and so no scatter shows: the sensor's calibration, dirt that stays.
YEAR_SD = 0.0015
#: The error of a fault's estimated size, as a share of it.
FAULT_SIZE_ERROR = 0.25
#: A year of changes that lies this far from the rest, and by this many standard errors, spans a
#: step. Modules age by less than this in a year.
LEAST_STEP, STEP_SIGNIFICANCE = 0.02, 5.0
#: Tukey's biweight is 95% efficient with this cut-off, in standard deviations.
_BIWEIGHT_SDS = 4.685
_MAD_TO_SD = 1.4826
#: The interval takes each month of the year as one sample, so it has 11 degrees of freedom.
_T_90 = 1.796


class Rate(NamedTuple):
    """A yearly change as a fraction, negative for a decline, and its 90% interval."""

    value: float
    low: float
    high: float


class _Level(NamedTuple):
    """The logarithm of a day's or a half month's performance, with dirt and faults divided out."""

    period: int
    reference: str
    value: float
    scatter_sd: float
    dirt_sd: float
    log_fault: float


class _Change(NamedTuple):
    period: int
    value: float
    sd: float


@dataclass
class YearOnYear:
    """Takes days in date order, and keeps a year of levels and `MEMORY_YEARS` of changes."""

    days: list[_Level] = field(default_factory=list)
    last_year: list[_Level] = field(default_factory=list)
    changes: list[_Change] = field(default_factory=list)

    def add(
        self,
        date: dt.date,
        performance: float,
        sd: float,
        *,
        reference: str = "",
        soiling_loss: float = 0,
        soiling_sd: float = 0,
        fault_factor: float = 1,
    ) -> None:
        """Take in a day.

        `performance` is its energy over an expectation that never follows the plant, and `sd` the
        relative error of that. It compares only with days of the same `reference`. `soiling_loss`
        is the fraction that dirt took, with its error, and `fault_factor` what known faults left.
        """
        period = 2 * (12 * date.year + date.month - 1) + (date.day > 15)
        if self.days and period != self.days[0].period:
            self.end_period()
        kept = (1 - soiling_loss) * fault_factor
        if performance > 0 and kept > 0 and math.isfinite(performance + sd + soiling_sd):
            level = math.log(performance / kept)
            self.days.append(
                _Level(period, reference, level, sd, soiling_sd, math.log(fault_factor))
            )

    def end_period(self) -> None:
        """Pool the days so far, and set them against the year before."""
        days, self.days = self.days, []
        for reference in dict.fromkeys(day.reference for day in days):
            alike = [day for day in days if day.reference == reference]
            if len(alike) >= LEAST_DAYS:
                self._compare(_pooled(alike))

    def rate(self) -> Rate | None:
        """Return the rate up to the last finished half month, or None with too few changes."""
        if len(self.changes) < LEAST_CHANGES:
            return None
        period, change, sd = np.array(self.changes).T
        kept = _outside_steps(period, change, sd)
        period, change, sd = period[kept], change[kept], sd[kept]
        value, weight = _biweight(change, sd)
        # Two changes a year apart share a year's error with opposite signs, so sum them first.
        month = (period % PERIODS_A_YEAR // 2).astype(int)
        pulls = np.bincount(month, weight * (change - value)) / weight.sum()
        years = weight.sum() ** 2 / (weight**2).sum() / PERIODS_A_YEAR
        variance = (pulls**2).sum() * 12 / 11 + 2 * (YEAR_SD / max(years, 1)) ** 2
        margin = _T_90 * math.sqrt(variance)
        return Rate(*(math.expm1(value + side * margin) for side in (0, -1, 1)))

    def _compare(self, now: _Level) -> None:
        year_ago = now.period - PERIODS_A_YEAR
        for then in self.last_year:
            if (then.period, then.reference) == (year_ago, now.reference):
                fault_sd = FAULT_SIZE_ERROR * (now.log_fault - then.log_fault)
                sd = math.hypot(
                    now.scatter_sd, now.dirt_sd, then.scatter_sd, then.dirt_sd, fault_sd
                )
                self.changes.append(_Change(now.period, now.value - then.value, sd))
        self.last_year = [each for each in self.last_year if each.period >= year_ago] + [now]
        del self.changes[: -MEMORY_YEARS * PERIODS_A_YEAR]


def _pooled(days: list[_Level]) -> _Level:
    value, scatter_sd, dirt_sd, log_fault = np.array([day[2:] for day in days]).T
    level, weight = _biweight(value, np.sqrt(scatter_sd**2 + dirt_sd**2 + PERIOD_SD**2))
    share = weight / weight.sum()
    return days[0]._replace(
        value=level,
        scatter_sd=math.hypot(PERIOD_SD, *share * scatter_sd),
        # One day's error in the dirt is the next day's too, so it does not average out.
        dirt_sd=float(share @ dirt_sd),
        log_fault=float(share @ log_fault),
    )


def _biweight(values: Floats, sd: Floats) -> tuple[float, Floats]:
    """Return Tukey's robust mean, and each value's weight in it."""
    precision = sd**-2
    centre = float(np.quantile(values, 0.5, weights=precision, method="inverted_cdf"))
    scale = max(_MAD_TO_SD * float(np.median(np.abs(values - centre) / sd)), 1)
    for _ in range(8):
        distance = (values - centre) / (_BIWEIGHT_SDS * scale * sd)
        weight = precision * np.clip(1 - distance**2, 0, None) ** 2
        centre = float(weight @ values / weight.sum())
    return centre, weight


def _outside_steps(period: Floats, change: Floats, sd: Floats) -> NDArray[np.bool_]:
    """Return the changes that span no step, such as a fault too small to alarm or a new sensor.

    A step puts exactly a year of changes off by its size. The clearest goes first.
    """
    kept = np.ones(len(period), dtype=bool)
    since = period - np.arange(period[0] - PERIODS_A_YEAR + 1, period[-1] + 1)[:, None]
    spans = (since >= 0) & (since < PERIODS_A_YEAR)
    while True:
        sizes = (spans & kept).sum(axis=1)
        possible = spans[(sizes >= LEAST_DAYS) & (kept.sum() - sizes >= LEAST_CHANGES)]
        if not len(possible):
            return kept
        precision = kept / sd**2
        within, beyond = possible @ precision, ~possible @ precision
        inside = possible @ (precision * change) / within
        outside = ~possible @ (precision * change) / beyond
        explained = (inside - outside) ** 2 / (1 / within + 1 / beyond)
        # With two years of changes, either could be the step: it is the one further from zero.
        explained[np.abs(inside) < np.abs(outside)] = 0
        best = explained.argmax()
        residual = (change - np.where(possible[best], inside[best], outside[best])) / sd
        scale = max(_MAD_TO_SD * float(np.median(np.abs(residual[kept]))), 1)
        if (
            abs(inside[best] - outside[best]) < LEAST_STEP
            or explained[best] < (STEP_SIGNIFICANCE * scale) ** 2
        ):
            return kept
        kept &= ~possible[best]
