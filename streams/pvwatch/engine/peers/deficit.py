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
#: A plant that ran further above its peers than this owed it to their faults, not its own merit.
HIGHEST_NORMAL = 1.025
#: Part of a fresh fault passes for dirt, and is allowed for. But dirt does not come overnight, so
#: after a fall by the first share of the threshold, a deficit of the second share will do.
SUDDEN_SHARE, AFTER_SUDDEN_SHARE = 0.7, 0.8
SUDDEN_DAYS = 4
NAME = "peer_deficit"


class Deficit(Struct, array_like=True):
    #: The ratios to the peers on the last days and as many before them, and the last days' energy.
    ratios: list[float] = []
    kwh: list[float] = []
    #: The ratio that the operator has accepted as normal.
    accepted: float = 1.0
    #: What the plant is held to: that, or more if it has lately run above its peers.
    normal: float = 1.0
    lost_kwh: float = 0.0

    def accept(self, time: float, alarms: Alarms) -> None:
        if self.ratios:
            self.accepted = min(1.0, median(self.ratios[-RECOVERY_DAYS:]))
        self.ratios, self.kwh = [], []
        alarms.close(NAME, time)

    def review(self, plant: Plant, time: float, ratio: float, kwh: float, alarms: Alarms) -> None:
        self.ratios = [*self.ratios, round(ratio, 4)][-2 * DAYS :]
        self.kwh = [*self.kwh, kwh][-DAYS:]
        earlier, recent = self.ratios[:-DAYS], self.ratios[-DAYS:]
        if NAME not in alarms:
            lately = median(earlier) if len(earlier) > DAYS / 2 else 0.0
            self.normal = max(self.accepted, min(lately, HIGHEST_NORMAL))
        deficits = [1 - each / self.normal for each in recent]
        lost_kwh = [max(0.0, e * d / (1 - d)) for e, d in zip(self.kwh, deficits, strict=True)]
        least, deficit = plant.peer_deficit_pct / 100, median(deficits)
        if NAME in alarms:
            self.lost_kwh += lost_kwh[-1]
            if max(deficits[-RECOVERY_DAYS:]) < least / 2:
                alarms.close(NAME, time)
                return
        else:
            if _fall(earlier, recent) >= SUDDEN_SHARE * least:
                least *= AFTER_SUDDEN_SHARE
            steady = sum(each >= least / 2 for each in deficits) >= DAYS - 1
            if not steady or deficit < max(least, SIGNIFICANCE * scatter(deficits) / sqrt(DAYS)):
                return
            self.lost_kwh = sum(lost_kwh)
        detail = (
            f"{plant.id} makes {deficit:.0%} less than it should beside the other plants of "
            f"{plant.site} while it runs ({energy(self.lost_kwh)} lost). Check its strings and "
            "its shade, and that its capacity_kw is right."
        )
        alarms.keep(NAME, "peer_deficit", time, self.lost_kwh, detail)


def _fall(earlier: list[float], recent: list[float]) -> float:
    """Return by how much the ratio fell where the two runs of days meet."""
    if len(earlier) < SUDDEN_DAYS:
        return 0.0
    return 1 - median(recent[:SUDDEN_DAYS]) / median(earlier[-SUDDEN_DAYS:])
