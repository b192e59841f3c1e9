"""A plant that runs steadily under the others of its site, even from its first day."""

import datetime as dt
from math import sqrt

import numpy as np
from msgspec import Struct

from pvwatch.engine.intake.runs import Array, Mask, median
from pvwatch.engine.losses.ledger import LastingFault
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.peers import Comparison, Peer, column_median
from pvwatch.telemetry.plant import Plant

#: The deficit is the median of this many days, of which all but one must show half of it.
DAYS, RECOVERY_DAYS = 9, 3
#: It must be this many standard errors, and this many times what the peers differ by themselves.
SIGNIFICANCE = 3.0
#: Output over the first share is compared. A deficit must show in part between the other two as
#: well: in diffuse light and under a low sun, the way that a plant faces does not explain one.
BRIGHT_OUTPUT, LEAST_OUTPUT, DIM_OUTPUT, DIM_SHARE = 0.1, 0.03, 0.2, 0.4
#: A peer faces the same way when the pair's ratio moves less than this through a sunny day.
ALIKE = 0.035
#: Another orientation alone can cost this much, in the worst season.
ORIENTATION_DEFICIT = 0.5


class Deficit(Struct, array_like=True):
    #: The last days, each with the plant's ratio to every peer, and that in dim light.
    ratios: list[tuple[dt.date, np.ndarray]] = []
    #: The ratio that the operator has accepted as normal, or None until the next days show it.
    accepted: float | None = 1.0
    fault: LastingFault | None = None

    def accept(self) -> None:
        self.accepted, self.ratios, self.fault = None, [], None

    def add(
        self,
        plant: Plant,
        day: Day,
        sound: Array,
        dirt: float,
        peers: Comparison,
        both: Mask,
        unlikeness: Array,
        time: float,
    ) -> None:
        """Take in a day's output over capacity, without its known faults."""
        # An estimate of dirt may excuse a deficit, but must never make one.
        clean = np.array(
            [max((1 - p.dirt) / (1 - dirt), 1) / p.rating if p else 1.0 for p in peers.peers]
        )
        sure = np.array([peer is not None and not peer.faulty for peer in peers.peers])
        bright = both & (peers.outputs > BRIGHT_OUTPUT) & sure[:, None]
        dim = both & (peers.outputs > LEAST_OUTPUT) & (peers.outputs < DIM_OUTPUT) & sure[:, None]
        ratios, in_dim_light = (
            column_median((sound / np.where(rows, peers.outputs, np.nan)).T) * clean
            for rows in (bright, dim)
        )
        ratios[bright @ day.seconds < 3 * 3600] = np.nan
        if np.isnan(ratios).all():
            return
        today = np.array([ratios, in_dim_light], np.float32)
        self.ratios = [*self.ratios, (day.date, today)][-DAYS:]
        table, dim_table = np.array([each for _, each in self.ratios], float).swapaxes(0, 1)
        alike = (unlikeness < ALIKE) & np.array([_alike(plant, peer) for peer in peers.peers])
        alike &= np.isfinite(table).mean(axis=0) > 0.5
        by_day = column_median((table[:, alike] if alike.any() else table).T)
        by_day = by_day[np.isfinite(by_day)]
        if len(by_day) < RECOVERY_DAYS:
            return
        self.accepted = self.accepted or min(1.0, median(by_day))
        deficits = 1 - by_day / self.accepted
        deficit, least = median(deficits), plant.peer_deficit_pct / 100
        if self.fault is None:
            spread = SIGNIFICANCE * _spread(column_median(table)) if alike.any() else 0.0
            scatter = 1.05 * median(np.abs(np.diff(deficits)))
            least = max(
                least, min(spread, ORIENTATION_DEFICIT) or ORIENTATION_DEFICIT * ~alike.any()
            )
            steady = np.count_nonzero(deficits >= least / 2) >= DAYS - 1
            in_dim = dim_table[:, alike] if alike.any() else dim_table
            if (in_dim := in_dim[np.isfinite(in_dim)]).size:
                steady &= 1 - median(in_dim) / self.accepted >= DIM_SHARE * deficit
            if not steady or deficit < max(least, SIGNIFICANCE * scatter / sqrt(DAYS)):
                return
        elif deficits[-RECOVERY_DAYS:].max() < max(least, deficit / 2) / 2:
            self.fault = None
            return
        elif deficits[-RECOVERY_DAYS:].min() < deficit / 2 or deficit < least / 2:
            return
        since, confirmed = self.ratios[0][0], time
        if self.fault:
            since, confirmed = self.fault.since, self.fault.confirmed
        evidence = (
            f"It stays under the other plants of {plant.site} while it runs. Check its strings and"
            " its shade, and that its capacity_kw is right."
        )
        self.fault = LastingFault(since, 1 - deficit, "peer_deficit", confirmed, evidence, True)


def _alike(plant: Plant, peer: Peer | None) -> bool:
    """Return False where the fleet file says that the two face different ways."""
    if peer is None:
        return True
    other = peer.plant
    angles = ((plant.tilt_deg, other.tilt_deg), (plant.azimuth_deg, other.azimuth_deg))
    turned = any(a is not None and b is not None and abs(a - b) > 5 for a, b in angles)
    return not turned and (plant.mount or "fixed") == (other.mount or "fixed")


def _spread(ratios: Array) -> float:
    """Return the standard deviation of the peers' own levels, which a few weak ones spare."""
    levels = np.log(ratios[ratios > 0])
    return 1.48 * median(np.abs(levels - median(levels))) if len(levels) > 1 else 0.0
