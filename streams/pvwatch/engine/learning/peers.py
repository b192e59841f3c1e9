"""Learns a plant's ratio to each of its peers, and holds it while the plant may have stepped."""

from math import exp, hypot, log

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.expected import Expectation, light_reference, uncertainty_of
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.engine.learning.accuracy import log_error
from pvwatch.engine.learning.deficit import Deficit
from pvwatch.engine.learning.drift import Drift, SensorDrift
from pvwatch.engine.learning.steps import PeerStep, StepWatch, may_be_repair
from pvwatch.engine.losses.causes import Causes
from pvwatch.engine.losses.ledger import LastingFault
from pvwatch.engine.quality.day import Day
from pvwatch.engine.quality.power import STOPPED_SHARE
from pvwatch.engine.reference.envelope import SLOTS, slot_of
from pvwatch.engine.reference.peers import FIRST_DAYS, Comparison, PeerModel
from pvwatch.telemetry.plant import Plant

#: What a fine day moves a pair's level, its shape and its error by.
LEVEL_RATE, SHAPE_RATE, SD_RATE = 0.3, 0.1, 0.08
#: The prior weight of a flat shape, in sun and under cloud, in hours at full power.
SHAPE_PRIOR = (0.02, 0.06)
#: A pair is compared on a day when both ran through this share of its daylight.
COMPARED_SHARE = 0.3
#: A day's ends hold this share of its energy each.
END_SHARE = 0.12
#: The season slides one orientation past another. A step must stand out from so many days of that.
TREND_DAYS = 20
LEAST_SD = 0.002


class PeerVerdict(Struct, frozen=True, array_like=True):
    """What the peers showed of a day."""

    #: The log of the plant's energy over their prediction, and its standard deviation.
    error: float | None = None
    sd: float = 1.0
    #: They tell more of the plant than its light does.
    precise: bool = False
    #: The day may be part of a step that is not yet sure.
    suspect: bool = False
    step: PeerStep | None = None
    #: The factor by which the plant's level among them moved, steps aside.
    adaptation: float = 1.0
    #: How unlike the plant's the peers' daily curves are, as a share.
    unlikeness: float = 0.0
    deficit: LastingFault | None = None
    drift: Drift | None = None


class PeerFit(Struct):
    #: Five least-squares sums for each peer and half hour.
    sums: np.ndarray = field(default_factory=lambda: np.zeros((0, 5, SLOTS), np.float32))
    watch: StepWatch = field(default_factory=StepWatch)
    deficit: Deficit = field(default_factory=Deficit)
    drift: SensorDrift = field(default_factory=SensorDrift)
    #: The log change a day of its level among them.
    trend: float = 0.0

    def regroup(self, model: PeerModel, ids: tuple[str, ...]) -> PeerModel:
        """Return the model for a new set of peers, with what was learnt of those that stay."""
        fresh, sums = PeerModel.untrained(ids), np.zeros((len(ids), 5, SLOTS), np.float32)
        for row, id in enumerate(ids):
            if id in model.ids:
                old = model.ids.index(id)
                sums[row] = self.sums[old]
                for name in ("level", "shape", "sd", "days", "unlikeness", "stale"):
                    getattr(fresh, name)[row] = getattr(model, name)[old]
        self.sums, self.deficit.ratios, self.drift = sums, [], SensorDrift()
        return fresh

    def learn(
        self,
        plant: Plant,
        day: Day,
        models: DayModels,
        found: Expectation,
        causes: Causes,
        peers: Comparison,
        model: PeerModel,
        soiling: float,
        time: float,
    ) -> tuple[PeerModel, PeerVerdict]:
        share = day.power_w / models.capacity_w
        rows = causes.usable & ((share > STOPPED_SHARE) | (found.peers_output < 0.05))
        both = rows & (peers.outputs > STOPPED_SHARE)
        compared = both @ day.daylight_s >= COMPARED_SHARE * day.day_length_s
        compared &= np.where(both, share, 0).sum(axis=1) > 0
        model = replace(model, stale=peers.stale)
        if not compared.any():
            return model, PeerVerdict(deficit=self.deficit.fault)
        difficulty = found.difficulty(day, rows)
        day_sd = uncertainty_of(models, "peers").day_sd * peers.estimate.blur
        by_light = np.isfinite(found.by_light_w).any() and models.doubt is None
        precise = (
            not by_light or day_sd < uncertainty_of(models, light_reference(found.light)).day_sd
        )
        error = log_error(day, found.by_peers_w * models.new_fault_factor, rows)
        accepted = models.accepting or day.acknowledged is not None

        step = None
        # Beside a peer on the move, only a repair is the likelier to be this plant's doing.
        repaired = may_be_repair(error or 0, models.fault_factor)
        if accepted or day.washed or (peers.estimate.doubtful and not repaired):
            self.watch.clear()
        elif error is not None:
            smallest = hypot(plant.sustained_loss_pct / 100, TREND_DAYS * min(self.trend, 0))
            step = self.watch.add(day.date, error, day_sd, difficulty, smallest, may_fall=precise)
        if self.watch.suspect:
            self._add_evidence(day, models, found, rows, difficulty if by_light else None)
        adaptation = 1.0
        if step and self.watch.is_uneven(step):
            self.watch.clear()
            step = None
        if step and self.watch.light_denies(step):
            model, step = self.stepped(model, step.factor), None
        elif step:
            model = self.stepped(model, step.factor)
        elif not self.watch.suspect:
            anew = peers.stale | accepted | day.washed
            steady = compared & (anew | ~peers.moving)
            model, adaptation = self._fit(day, share, peers, both, steady, model, difficulty, anew)
            self.trend += (log(adaptation) - self.trend) / TREND_DAYS * (not anew.any())

        unlikeness = model.unlikeness
        sound = day.power_w / (1000 * plant.capacity_kw) / models.fault_factor
        if self.deficit.fault is None and (step or models.fault_factor < 1):
            self.deficit.ratios = []
        elif not (self.deficit.fault and self.watch.falling_since):
            shared = both & compared[:, None]
            self.deficit.add(plant, day, sound, soiling, peers, shared, unlikeness, time)
        if day.acknowledged is not None:
            self.deficit.accept()
        total = peers.weights.sum()
        return model, PeerVerdict(
            error=error,
            sd=day_sd * difficulty,
            precise=precise,
            suspect=self.watch.suspect,
            step=step,
            adaptation=adaptation,
            unlikeness=float(peers.weights @ unlikeness / total) if total else 0.0,
            deficit=self.deficit.fault,
            drift=self.drift.add(day, sound, peers, both, models.doubt is not None, accepted),
        )

    def _add_evidence(
        self, day: Day, models: DayModels, found: Expectation, rows: Mask, difficulty: float | None
    ) -> None:
        """Keep what a suspect day's ends show, and its own light, if that has a `difficulty`."""
        watch, factor, days = self.watch, models.new_fault_factor, len(self.watch.days)
        if difficulty and (own := log_error(day, found.by_light_w * factor, rows)) is not None:
            light_sd = uncertainty_of(models, light_reference(found.light)).day_sd * difficulty
            watch.by_light = [*watch.by_light, (own, light_sd)][-days:]
        if (ends := log_error(day, found.by_peers_w * factor, _ends(found, rows))) is not None:
            watch.at_the_ends = [*watch.at_the_ends, ends][-days:]

    def stepped(self, model: PeerModel, factor: float) -> PeerModel:
        """Return the model after a step that is sure."""
        self.watch.clear()
        return replace(model, level=model.level * factor)

    def _fit(
        self,
        day: Day,
        share: Array,
        peers: Comparison,
        both: Mask,
        compared: Mask,
        model: PeerModel,
        difficulty: float,
        anew: Mask,
    ) -> tuple[PeerModel, float]:
        """Return the model with the day in it, and the factor by which its level moved."""
        own, predicted = np.where(both, share, 0), np.where(both, peers.predictions, 0)
        errors = np.log((own @ day.seconds + 1e-9) / (predicted @ day.seconds + 1e-9)) * compared
        anew = anew | (model.days == 0)
        known = model.days >= FIRST_DAYS
        bound = np.where(known, 3 * model.sd * difficulty, np.inf)
        rate = np.maximum(LEVEL_RATE / difficulty**2, 1 / (model.days + 1))
        moved = np.where(anew, errors, rate * np.clip(errors, -bound, bound))
        surprise = np.minimum(np.abs(errors), 1.5 * bound) / difficulty
        sd_rate = np.maximum(SD_RATE, 1 / (model.days + 2)) * (compared & ~anew)
        sd = np.sqrt(model.sd**2 + sd_rate * (surprise**2 - model.sd**2))

        # The shape is fitted to the day at its own level, so that only the level holds dirt.
        theirs = np.where(both & compared[:, None], peers.outputs, 0)
        levelled = own / (model.level * np.exp(errors))[:, None]
        usual = predicted / model.level[:, None]
        excess = usual - theirs + np.clip(levelled - usual, -0.3 * usual - 0.02, 0.3 * usual + 0.02)
        sun, cloud = theirs * peers.sunshine, theirs * (1 - peers.sunshine)
        weight = day.seconds / HOUR_S / (theirs + 0.1)
        terms = np.stack([sun * sun, sun * cloud, cloud * cloud, sun * excess, cloud * excess], 1)
        today = (terms * weight[:, None]) @ np.eye(SLOTS)[slot_of(day.hour)]
        kept = 1 - SHAPE_RATE * compared[:, None, None]
        self.sums = (kept * self.sums + today).astype(np.float32)
        ss, sc, cc, sy, cy = self.sums.astype(float).swapaxes(0, 1)
        ss, cc = ss + SHAPE_PRIOR[0], cc + SHAPE_PRIOR[1]
        shape = 1 + np.stack([cc * sy - sc * cy, ss * cy - sc * sy], 1) / (ss * cc - sc**2)[:, None]

        total = peers.weights.sum()
        adaptation = exp(peers.weights @ moved / total) if total else 1.0
        level, days = model.level * np.exp(moved), model.days + compared
        shape = np.clip(shape, 0.02, 20).astype(np.float16)
        sd, stale = np.maximum(sd, LEAST_SD), model.stale & ~compared
        unlikeness = self._unlikeness(shape)
        return PeerModel(model.ids, level, shape, sd, days, unlikeness, stale), adaptation

    def _unlikeness(self, shape: Array) -> Array:
        """Return how much each pair's ratio moves through a sunny day, or from sun to cloud."""
        weight, ratio = self.sums[:, [0, 2]] + 1e-9, np.log(shape.astype(float))
        weight /= weight.sum(axis=2, keepdims=True)
        in_sun, in_cloud = (weight * ratio).sum(axis=2).T
        by_hour = (weight[:, 0] * np.abs(ratio[:, 0] - in_sun[:, None])).sum(axis=1)
        return np.asarray(np.maximum(by_hour, np.abs(in_sun - in_cloud) / 2))


def _ends(found: Expectation, rows: Mask) -> Mask:
    """Return the intervals that hold the first and the last of a day's expected energy."""
    due = np.where(rows & (found.by_peers_w > 0), found.by_peers_w, 0)
    passed = (np.cumsum(due) - due / 2) / (due.sum() + 1e-9)
    return np.asarray(rows & (np.abs(passed - 0.5) > 0.5 - END_SHARE))
