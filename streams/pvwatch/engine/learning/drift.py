"""A light sensor against the others of its site, with the plants' power as the referee."""

import numpy as np
from msgspec import Struct

from pvwatch.engine.intake.intervals import resampled
from pvwatch.engine.intake.runs import Array, Mask, median
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.peers import Comparison

#: The first days tell how this sensor stands to each other one. It then moves at this rate a day.
BASELINE_DAYS, BASELINE_RATE = 7, 0.01
#: Under the smallest step that opens a `sustained_loss`, so that the sensor is blamed first.
LEAST_DRIFT, SIGNIFICANCE = 0.03, 5.0
LEAST_WM2 = 200.0


class Drift(Struct, frozen=True, array_like=True):
    #: The log of how many times too much the sensor reads, and the least that counts.
    size: float
    least: float
    #: It came slowly, and two or more other sensors say so. Else it may be the other's.
    outvoted: bool


class SensorDrift(Struct, array_like=True):
    #: The usual log ratio to each peer, of light and then of power.
    baseline: np.ndarray | None = None
    days: int = 0
    scatter: float = 0.0
    last: float = 0.0

    def add(
        self, day: Day, sound: Array, peers: Comparison, both: Mask, doubted: bool, accepted: bool
    ) -> Drift | None:
        """Take in a day. A sensor that all the plants share has nothing to drift from."""
        own = np.fmax(day.values["irradiance_wm2"], day.values["ghi_wm2"])
        if not (own > LEAST_WM2).any():
            return None
        lights = np.full(peers.outputs.shape, np.nan)
        for row, peer in enumerate(peers.peers):
            if peer is not None:
                lights[row] = resampled(
                    peer.times, peer.seconds, peer.light_wm2, day.times, day.seconds
                )
        rows = both & (lights > LEAST_WM2) & np.isfinite(own)
        seen = rows @ day.seconds >= 3 * 3600
        if not seen.any():
            return None
        ratings = np.array([peer.rating if peer else 1.0 for peer in peers.peers])
        sums = [
            np.where(rows, each, 0).sum(axis=1) + 1e-9
            for each in (own, lights, sound, peers.outputs * ratings[:, None])
        ]
        ratios = np.where(seen, np.log([sums[0] / sums[1], sums[2] / sums[3]]), np.nan)
        if self.baseline is None or accepted:
            self.baseline, self.days = ratios, 0
        self.baseline = np.where(np.isnan(self.baseline), ratios, self.baseline)
        light, power = moved = ratios - self.baseline
        others = seen & (np.abs(ratios[0]) > 1e-4)
        size = median(light[others]) if others.any() else 0.0
        # Another tilt moves a plant's light and its output alike through the year.
        if others.any() and abs(median(power[others])) > abs(size) / 2:
            size = 0.0
        least = max(LEAST_DRIFT, SIGNIFICANCE * self.scatter)
        slow = abs(size - self.last) < abs(size) / 2
        agreed = (
            others.sum() >= 2 and (others == seen).all() and np.abs(light[others]).min() > least
        )
        if not doubted and (self.days < BASELINE_DAYS or abs(size) < least):
            self.days += 1
            rate = 1 / self.days if self.days <= BASELINE_DAYS else BASELINE_RATE
            self.baseline = self.baseline + rate * np.nan_to_num(moved)
            change = abs(median(light[others]) - self.last) if others.any() else 0.0
            self.scatter += (0.9 * change - self.scatter) / min(self.days, 20)
        self.last = median(light[others]) if others.any() else 0.0
        return Drift(size, least, bool(slow and agreed)) if self.days >= BASELINE_DAYS else None
