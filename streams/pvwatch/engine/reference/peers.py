"""A plant's power as its peers' power tells it.

Each peer predicts the plant alone, through their usual ratio at that half hour, in sun and under
cloud. Peers that fall short of the others are left out, and the rest weigh by their recent errors.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np
from msgspec import Struct

from pvwatch.engine.intake.intervals import resampled
from pvwatch.engine.intake.runs import Array, Mask, median
from pvwatch.engine.quality.day import Day
from pvwatch.engine.quality.power import STOPPED_SHARE
from pvwatch.engine.reference.envelope import SLOTS, slot_of
from pvwatch.telemetry.plant import Plant

#: A plant is compared with this many at most, so that a site's cost grows in line with its size.
MOST_PEERS = 24
#: A pair predicts once it has shared this many days.
FIRST_DAYS = 5
#: A peer is left out when it lies this share, and this many of its errors, under the better ones.
#: One peer alone may be high by half that share, as after a cleaning.
LEAST_SHORTFALL, SHORTFALL_SDS = 0.06, 5.0
#: Peers weigh by their errors to this power, so that those which face the same way prevail. One
#: that differs from the rest by so many errors weighs half.
SHARPNESS, APART_SDS = -4, 2.0
#: In a single interval, a peer is left out when it lies this share under the rest.
SHORT_SHARE = 0.25
#: A peer whose level is on the move errs by this much more. Without the best peers, a prediction
#: errs by at most the second figure of times its usual.
MOVING_SD, MOST_BLUR = 0.02, 4.0
#: Errors grow with this power of how dim the day is.
DIMNESS_POWER = 0.75
#: Before there is a model, a usual plant's performance ratio relates power and light.
USUAL_PERFORMANCE_RATIO = 0.8


def peers_of(plants: Sequence[Plant]) -> dict[str, list[str]]:
    """Return each plant's peers.

    In a large site they are drawn by a hash: neighbours by name often share a feeder, and fail
    together.
    """
    ring = sorted((plant.id for plant in plants), key=lambda id: (zlib.crc32(id.encode()), id))
    count = min(len(ring) - 1, MOST_PEERS)
    return {
        id: sorted(ring[(place + 1 + step) % len(ring)] for step in range(count))
        for place, id in enumerate(ring)
    }


@dataclass
class Peer:
    """What a plant shows its peers of one day, by what was known at dawn."""

    plant: Plant
    times: Array
    seconds: Array
    #: Its power over its capacity. NaN while it is stopped or limited.
    output: Array
    sunshine: Array
    light_wm2: Array
    #: It has a fault, or may have one.
    faulty: bool
    #: A fault may have begun or ended, so others lean on it only for want of a better peer.
    moving: bool
    #: It took a new level yesterday, or was washed today.
    stepped: bool
    washed: bool
    #: What brings its output to that of sound modules, at the present capacity_kw.
    rating: float
    dirt: float


class PeerModel(Struct, frozen=True, array_like=True):
    """A plant's ratio to each of its peers. Each array has a row for each of `ids`."""

    ids: tuple[str, ...]
    level: np.ndarray
    #: The ratio over `level` for each half hour, in sun and then under cloud.
    shape: np.ndarray
    #: The standard deviation of a day's prediction by that peer alone.
    sd: np.ndarray
    days: np.ndarray
    #: How much the ratio moves through a sunny day or from sun to cloud, as a share.
    unlikeness: np.ndarray
    #: The peer has stepped, and the ratio has yet to be measured anew.
    stale: np.ndarray

    @classmethod
    def untrained(cls, ids: tuple[str, ...]) -> "PeerModel":
        ones, shape = np.ones(len(ids)), np.ones((len(ids), 2, SLOTS), np.float16)
        return cls(ids, ones, shape, 0.02 * ones, 0 * ones, 0 * ones, ones < 0)


class PeerEstimate(Struct, frozen=True, array_like=True):
    """The peers' word on a day, small enough to keep with it."""

    #: Rows of each interval's end, its seconds, the plant's output, and the peers' own.
    table: np.ndarray
    start: float
    #: It rests mostly on peers that are on the move.
    doubtful: bool = False
    #: How many times its usual error it has, for want of the best peers.
    blur: float = 1.0

    def onto(self, day: Day) -> tuple[Array, Array]:
        """Return the plant's expected output and its peers' own, as shares of capacity."""
        ends, seconds, expected, theirs = self.table.astype(float)
        times = (day.times - self.start).astype(np.float32).astype(float)
        return (
            resampled(ends, seconds, expected, times, day.seconds),
            resampled(ends, seconds, theirs, times, day.seconds),
        )


@dataclass
class Comparison:
    """A day beside its peers', on the plant's own intervals: a row for each peer."""

    peers: Sequence[Peer | None]
    outputs: Array
    sunshine: Array
    predictions: Array
    weights: Array
    moving: Mask
    stale: Mask
    estimate: PeerEstimate


def shown_output(day: Day, capacity_w: float, usual: Array, limit_w: Array) -> Array:
    """Return the output that peers may lean on. `usual` is the plant's own at those hours."""
    share = day.power_w / capacity_w
    stopped = (share <= STOPPED_SHARE) & (usual > 10 * STOPPED_SHARE)
    return np.where(stopped | day.maintenance | (day.power_w > 0.95 * limit_w), nan, share)


def compare(day: Day, peers: Sequence[Peer | None], model: PeerModel) -> Comparison | None:
    """Return what the peers say of the day, or None if none of them has anything to say."""
    outputs = np.full((len(peers), len(day.times)), nan)
    sunshine = outputs.copy()
    for row, peer in enumerate(peers):
        if peer is not None:
            for table, values in ((outputs, peer.output), (sunshine, peer.sunshine)):
                table[row] = resampled(peer.times, peer.seconds, values, day.times, day.seconds)
    running = np.asarray((outputs > STOPPED_SHARE).any(axis=1))
    if not running.any():
        return None
    sunny = np.nan_to_num(column_mean(sunshine, running[:, None]))
    in_sun, in_cloud = model.shape[:, :, slot_of(day.hour)].astype(float).swapaxes(0, 1)
    predictions = outputs * model.level[:, None] * (sunny * in_sun + (1 - sunny) * in_cloud)

    # A wash changes a pair's ratio, unless both had it.
    stale = model.stale | [bool(p and (p.stepped or p.washed > day.washed)) for p in peers]
    moving = np.array([bool(peer and peer.moving) for peer in peers])
    known = model.days >= FIRST_DAYS
    weights = (running & known & ~stale) * np.hypot(model.sd, MOVING_SD * moving) ** SHARPNESS
    blur = (weights.sum() / (known @ model.sd**SHARPNESS)) if weights.any() else 1.0
    dimness = max(1 / max(sunny @ day.daylight_s / (day.daylight_s.sum() + 1), 0.1), 1)
    sd = model.sd * dimness**DIMNESS_POWER
    faulty = np.array([bool(peer and peer.faulty) for peer in peers])
    expected = _consensus(predictions, weights, sd, model.unlikeness, faulty, day.seconds)
    start = float(day.times[0])
    table = np.array([day.times - start, day.seconds, expected, column_median(outputs)], np.float32)
    doubtful = bool(weights @ moving >= weights.sum() / 2)
    estimate = PeerEstimate(table, start, doubtful, min(float(blur ** (1 / SHARPNESS)), MOST_BLUR))
    return Comparison(peers, outputs, sunny, predictions, weights, moving, stale, estimate)


def column_mean(table: Array, weights: Array | Mask) -> Array:
    """Return each column's weighted mean of what is known."""
    known = np.isfinite(table)
    total = (weights * known).sum(axis=0)
    return np.asarray((np.where(known, table, 0) * weights).sum(0) / np.where(total, total, nan))


def column_median(table: Array) -> Array:
    """Return each column's median of what is known: numpy's own is slow, and warns of no data."""
    ordered = np.sort(table, axis=0)
    count, columns = np.isfinite(ordered).sum(axis=0), np.arange(table.shape[1])
    return np.asarray((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2)


def _consensus(
    predictions: Array, weights: Array, sd: Array, unlikeness: Array, faulty: Mask, seconds: Array
) -> Array:
    """Return the weighted mean of the peers that agree. Those left out lose their weight."""
    chosen = weights > 0
    if not chosen.any():
        return np.full(predictions.shape[1], nan)
    middle = column_mean(predictions, weights[:, None])
    both = np.isfinite(predictions + middle)
    totals = np.where(both, predictions, 0) @ seconds / (np.where(both, middle, 0) @ seconds + 1e-9)
    # A change of weather can put a peer that faces another way far out.
    slack = SHORTFALL_SDS * sd + 2 * unlikeness
    # Faults only take away, so the better peers are right even when they are few: all but those
    # with a fault, which may have been repaired.
    if (sound := chosen & ~faulty).any():
        chosen = sound
        most = median(totals * (1 + np.maximum(slack, LEAST_SHORTFALL / 2)), weights * sound)
        weights *= ~faulty | (totals <= most)
    best = np.sort((totals * (1 - slack))[chosen])[-2:]
    surely = max(best[0], best[-1] * (1 - LEAST_SHORTFALL / 2))
    weights *= totals >= surely * (1 - np.maximum(LEAST_SHORTFALL, SHORTFALL_SDS * sd))
    weights /= 1 + ((totals - median(totals, weights)) / (APART_SDS * sd)) ** 2
    # A short stop or a passing shadow costs a peer only those intervals.
    mean = column_mean(predictions, weights[:, None])
    for _ in range(2):
        short = np.fmax(mean - predictions, 0) / (SHORT_SHARE * mean + 0.005)
        mean = column_mean(predictions, weights[:, None] / (1 + short**8))
    return mean
