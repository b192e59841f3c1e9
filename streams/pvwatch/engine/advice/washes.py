"""Whether each logged wash paid, and how much of the dirt a plant's washes really remove."""

import datetime as dt
import math
from collections.abc import Sequence
from statistics import fmean, median

from msgspec import Struct, field
from msgspec.structs import replace

from pvwatch.engine.intake.records import AMENDABLE
from pvwatch.engine.results import DayPerformance, Wash
from pvwatch.telemetry.plant import Plant
from pvwatch_models.soiling.dirt import Z_90
from pvwatch_models.washing.gain import Gain, measure_gain

#: The gain is measured on this many days either side: seasons move little in that time.
WINDOW_DAYS = 14
#: With fewer on either side, one odd day would be the result.
LEAST_DAYS = 2
#: A wash that has not paid in a year is no longer followed.
PAYBACK_DAYS = 365
#: A sudden recovery that shows this soon after a wash is that wash.
RECOVERY_DAYS = 7
#: How far the daily growth of dirt may be from its estimate, or from that of unwashed peers: a
#: dirty module gathers less than a clean one.
RATE_SD = 0.001
#: The usual error of a day's ratio to its peers.
PEER_SD = 0.007
#: Before any is measured, a wash is taken to remove all the dirt, give or take this share.
REMOVED_SD = 0.25
#: What is left of the earlier washes' weight with each new one: crews and dirt change.
WASH_MEMORY = 0.85
#: However poor the washes so far, advice must go on, or a better crew would never be found.
LEAST_REMOVED = 0.2


class _Review(Struct):
    """A wash whose gain is being measured, or which has yet to pay back."""

    row: Wash
    #: The first of the days in a row on which it was logged.
    began: dt.date
    #: The rise in output if it removed all the dirt that was estimated, and the error of that.
    full_gain: float
    full_gain_sd: float
    gain: Gain | None = None
    measuring: bool = True
    made_kwh: float = 0


class WashReview(Struct):
    #: Enough to measure a wash that is logged as late as it may be.
    days: list[DayPerformance] = field(default_factory=list)
    review: _Review | None = None
    #: The sums of a weighted regression of measured gains on full gains.
    gain_products: float = 0
    gain_squares: float = 0

    @property
    def removed_share(self) -> float:
        """The share of the estimated dirt that a wash of this plant is expected to remove."""
        prior = REMOVED_SD**-2
        share = (prior + self.gain_products) / (prior + self.gain_squares)
        return min(max(share, LEAST_REMOVED), 1)

    def add_day(self, plant: Plant, day: DayPerformance) -> list[Wash]:
        """Take in a closed day, and return the wash's row if that is new or has changed."""
        oldest = day.date - AMENDABLE - dt.timedelta(days=WINDOW_DAYS)
        self.days = [each for each in self.days if oldest <= each.date < day.date] + [day]
        earlier = self.review.row if self.review else None
        if day.washed:
            self._start_review(plant, day.date)
        elif earlier:
            since = (day.date - earlier.date).days
            # From here on, the plant would have been clean without the wash.
            if day.rained or (day.recovered and since > RECOVERY_DAYS) or since > PAYBACK_DAYS:
                self._end_review()
        if self.review is None:
            return []
        self._follow(plant, self.review, day)
        return [] if self.review.row == earlier else [self.review.row]

    def add_late_wash(self, plant: Plant, date: dt.date) -> list[Wash]:
        """Take in a wash that was logged after its day had closed, and return the rows since."""
        if not any(day.date == date and not day.washed for day in self.days):
            return []
        later = [day for day in self.days if day.date >= date]
        del self.days[-len(later) :]
        if self.review and self.review.row.date > date:
            self.review = None
        # Nobody knew of it then, so the peers may have been washed unknown as well.
        later[0] = replace(later[0], washed=True, washed_peers=tuple(sorted(_peers(later))))
        rows = {row.date: row for day in later for row in self.add_day(plant, day)}
        return list(rows.values())

    def _start_review(self, plant: Plant, date: dt.date) -> None:
        previous, row = self.review, Wash(plant.id, date)
        if previous and (date - previous.row.date).days <= LEAST_DAYS + 1 and not previous.gain:
            # A large plant's wash takes days, each of them logged. The last row has the whole gain.
            row = replace(row, predicted_gain_pct=previous.row.predicted_gain_pct)
            self.review = replace(previous, row=row, made_kwh=0)
            return
        self._end_review()
        self.review = review = _Review(row, date, 0, 0)
        for eve in self.days[-2:-1]:
            if eve.soiling_loss is not None:
                loss = min(max(eve.soiling_loss, 0), 0.9)
                review.full_gain, review.full_gain_sd = loss / (1 - loss), eve.soiling_sd
                predicted_pct = 100 * self.removed_share * review.full_gain
                review.row = replace(row, predicted_gain_pct=predicted_pct)

    def _follow(self, plant: Plant, review: _Review, day: DayPerformance) -> None:
        review.made_kwh += day.observed_kwh or 0
        if not review.measuring:
            if review.row.paid_back_on is None and _has_paid(plant, review, review.made_kwh):
                review.row = replace(review.row, paid_back_on=day.date)
            return
        review.gain = gain = self._measure(review)
        if gain:
            measured, low, high = (
                100 * math.expm1(gain.log + side * Z_90 * gain.sd) for side in (0, -1, 1)
            )
            review.row = replace(
                review.row,
                measured_gain_pct=measured,
                low_pct=low,
                high_pct=high,
                paid_back_on=self._payback_date(plant, review),
            )
        if (day.date - review.row.date).days >= WINDOW_DAYS:
            self._end_measurement(review)

    def _end_review(self) -> None:
        if self.review and self.review.measuring:
            self._end_measurement(self.review)
        self.review = None

    def _end_measurement(self, review: _Review) -> None:
        review.measuring = False
        if review.gain:
            weight = review.full_gain / (review.gain.sd**2 + review.full_gain_sd**2)
            measured = math.expm1(review.gain.log)
            self.gain_products = WASH_MEMORY * self.gain_products + weight * measured
            self.gain_squares = WASH_MEMORY * self.gain_squares + weight * review.full_gain

    def _measure(self, review: _Review) -> Gain | None:
        """Return the gain against unwashed peers if there are any, and else against the light."""
        before: list[DayPerformance] = []
        for day in self.days:
            if 0 < (review.began - day.date).days <= WINDOW_DAYS:
                before = [] if day.washed or day.rained or day.recovered else [*before, day]
        # The days of the wash were part dirty and part clean.
        after = [day for day in self.days if day.date > review.row.date]
        if len(before) < LEAST_DAYS or len(after) < LEAST_DAYS:
            return None
        span = [day for day in self.days if day.date >= before[0].date]
        controls = _peers(before) - {peer for day in span for peer in day.washed_peers}
        washed = review.row.date
        return _against_peers(before, after, controls, washed) or _against_light(
            before, after, washed
        )

    def _payback_date(self, plant: Plant, review: _Review) -> dt.date | None:
        made_kwh = 0.0
        for day in self.days:
            made_kwh += (day.observed_kwh or 0) * (day.date >= review.row.date)
            if made_kwh and _has_paid(plant, review, made_kwh):
                return day.date
        return None


def _peers(days: Sequence[DayPerformance]) -> set[str]:
    return {peer for day in days for peer in day.peer_ratios}


def _against_peers(
    before: list[DayPerformance], after: list[DayPerformance], peers: set[str], washed: dt.date
) -> Gain | None:
    usual = {
        peer: fmean(day.peer_ratios[peer] for day in before if peer in day.peer_ratios)
        for peer in peers
    }
    points = []
    for day in [*before, *after]:
        # The median, so that one peer's fault is not taken for the wash's doing.
        ratios = [ratio / usual[peer] for peer, ratio in day.peer_ratios.items() if usual.get(peer)]
        if ratios:
            points.append((day, median(ratios), PEER_SD))
    return _step(points, washed, 0)


def _against_light(
    before: list[DayPerformance], after: list[DayPerformance], washed: dt.date
) -> Gain | None:
    days, first, last = [*before, *after], before[0], before[-1]
    growth = max((last.soiling_loss or 0) - (first.soiling_loss or 0), 0)
    lights = [day.light for day in days if day.performance]
    usual = max(lights, key=lights.count, default=None)
    points = [(d, d.performance, d.sd) for d in days if d.performance and d.light == usual]
    return _step(points, washed, -growth / (last.date - first.date).days)


def _step(
    points: Sequence[tuple[DayPerformance, float, float]],
    washed: dt.date,
    slope: float,
) -> Gain | None:
    """Return the step in the days' values, each with its error, once faults are divided out."""
    sound = [
        ((day.date - washed).days, value / day.fault_factor, sd)
        for day, value, sd in points
        if value > 0 and day.fault_factor > 0
    ]
    earlier = sum(day < 0 for day, _, _ in sound)
    if min(earlier, len(sound) - earlier) < LEAST_DAYS:
        return None
    days, values, sds = zip(*sound, strict=True)
    return measure_gain(days, values, sds, slope, RATE_SD)


def _has_paid(plant: Plant, review: _Review, made_kwh: float) -> bool:
    """Return whether the wash's share of the energy made since is worth its cost."""
    if review.gain is None or plant.price_per_kwh is None or plant.wash_cost is None:
        return False
    # A gain that may be none at all would, given time, seem to pay any bill.
    if review.gain.log < Z_90 * review.gain.sd:
        return False
    return -math.expm1(-review.gain.log) * made_kwh * plant.price_per_kwh >= plant.wash_cost
