"""Far under the expectation for hours."""

from typing import Final

from msgspec import Struct

from pvwatch.engine.alarms.book import Alarms, energy
from pvwatch.engine.alarms.evidence import Moment
from pvwatch.engine.calendar import HOUR_S, calendar_of, spoken
from pvwatch.engine.day.stops import STOPPED_SHARE
from pvwatch.engine.score import JUDGED_SHARE
from pvwatch.telemetry.plant import Plant

#: An open alarm closes after this long of output nearer the expectation than the threshold.
RECOVERY_S = HOUR_S
#: A low reading at dusk and another at dawn are not one stretch.
STALE_S = 8 * HOUR_S
#: Low readings that all lie within this share of their highest are a limit, not a proportion.
FLAT_SHARE = 0.95
NAME: Final = "underperformance"


class Underperformance(Struct, tag=NAME):
    since: float | None = None
    low_s: float = 0.0
    well_s: float = 0.0
    expected_kwh: float = 0.0
    lost_kwh: float = 0.0
    raised: bool = False
    #: The least and the most power of the low readings.
    range_w: tuple[float, float] | None = None

    def watch(self, plant: Plant, moment: Moment, alarms: Alarms) -> None:
        capacity_w, outlook = 1000 * plant.capacity_kw, moment.outlook
        overnight = self.since is not None and moment.time - self.since > self.low_s + STALE_S
        if NAME not in alarms and (
            self.raised or overnight or moment.accepted or moment.maintenance
        ):
            self._forget()
        if outlook is None or moment.accepted or moment.maintenance:
            return
        # A plant that makes nothing is the outage alarm's business.
        if (
            moment.expected_w < JUDGED_SHARE * capacity_w
            or moment.power_w <= STOPPED_SHARE * capacity_w
        ):
            return
        share, threshold = moment.power_w / moment.expected_w, outlook.underperformance_share(plant)
        if share > (1 + threshold) / 2:
            self.well_s += moment.seconds * self._clears_limit(moment.power_w)
            if self.since is not None and (NAME not in alarms or self.well_s >= RECOVERY_S):
                alarms.close(NAME, moment.time)
                self._forget()
        elif share < threshold or self.since is not None:
            self._count(moment, low=share < threshold)
            if self.low_s >= plant.underperformance_hours * HOUR_S:
                alarms.keep(NAME, NAME, moment.time, self.lost_kwh, self._detail(plant))
                self.raised = True

    def _count(self, moment: Moment, low: bool) -> None:
        self.since = self.since or moment.time - moment.seconds
        self.low_s += moment.seconds * low
        self.well_s = 0.0
        if low:
            powers = (*(self.range_w or ()), moment.power_w)
            self.range_w = min(powers), max(powers)
        self.expected_kwh += moment.expected_w * moment.seconds / 3.6e6
        self.lost_kwh += moment.shortfall_kwh

    def _clears_limit(self, power_w: float) -> bool:
        """Return False for a plant held to a flat limit, which looks well whenever it is dim."""
        least_w, most_w = self.range_w or (0.0, 0.0)
        return least_w < FLAT_SHARE * most_w or power_w > most_w / FLAT_SHARE

    def _forget(self) -> None:
        self.since, self.low_s, self.expected_kwh, self.lost_kwh = None, 0.0, 0.0, 0.0
        self.raised, self.range_w = False, None

    def _detail(self, plant: Plant) -> str:
        began = calendar_of(plant.timezone).local(self.since or 0.0)
        return (
            f"{plant.id} has made {self.lost_kwh / self.expected_kwh:.0%} less than expected since "
            f"{began:%H:%M} on {spoken(began)} ({energy(self.lost_kwh)} lost). Check for a tripped "
            "inverter or combiner, derating, curtailment or snow."
        )
