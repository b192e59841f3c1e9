"""A plant that runs steadily under the others of its site, even from its first day."""

from math import sqrt
from statistics import median

from msgspec import Struct

from pvwatch.engine.alarms.book import Alarms, energy
from pvwatch.engine.peers.ratios import scatter
from pvwatch.telemetry.plant import Plant

#: The deficit is the median of this many days, of which all but one must show half of it.
DAYS = 9
#: And it must be this many standard errors.
SIGNIFICANCE = 3.0
RECOVERY_DAYS = 3
NAME = "peer_deficit"


class Deficit(Struct, array_like=True):
    #: The last days' ratios to the peers, and the energy that each fell short by.
    ratios: list[float] = []
    shortfalls_kwh: list[float] = []
    #: The ratio that the operator has accepted as normal.
    accepted: float = 1.0
    lost_kwh: float = 0.0

    def accept(self, time: float, alarms: Alarms) -> None:
        if self.ratios:
            self.accepted = min(1.0, median(self.ratios[-RECOVERY_DAYS:]))
        self.ratios, self.shortfalls_kwh = [], []
        alarms.close(NAME, time)

    def review(self, plant: Plant, time: float, ratio: float, kwh: float, alarms: Alarms) -> None:
        shortfall_kwh = max(0.0, kwh * (self.accepted / ratio - 1))
        self.ratios = [*self.ratios, round(ratio, 4)][-DAYS:]
        self.shortfalls_kwh = [*self.shortfalls_kwh, shortfall_kwh][-DAYS:]
        deficits = [1 - each / self.accepted for each in self.ratios]
        least, deficit = plant.peer_deficit_pct / 100, median(deficits)
        if NAME in alarms:
            self.lost_kwh += shortfall_kwh
            if max(deficits[-RECOVERY_DAYS:]) < least / 2:
                alarms.close(NAME, time)
                return
        else:
            steady = sum(each >= least / 2 for each in deficits) >= DAYS - 1
            if not steady or deficit < max(least, SIGNIFICANCE * scatter(deficits) / sqrt(DAYS)):
                return
            self.lost_kwh = sum(self.shortfalls_kwh)
        detail = (
            f"{plant.id} makes {1 - median(self.ratios):.0%} less for its size than the other "
            f"plants of {plant.site} while it runs ({energy(self.lost_kwh)} lost). Check its "
            "strings and its shade, and that its capacity_kw is right."
        )
        alarms.keep(NAME, "peer_deficit", time, self.lost_kwh, detail)
