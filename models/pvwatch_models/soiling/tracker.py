"""Tell dirt, faults and seasons apart in a plant's daily performance, from the past alone.

    log performance = level − dirt + jump + spell + noise

`level` is the clean plant, and wanders with the seasons at the pace `drift`. `dirt` grows at
`rate` and falls with rain and washes. `jump` is a recent step that is not yet certain, and `spell`
is the error that a few days of like weather share.

A bank of Kalman filters weighs the explanations. Its rows are kinds of plant: one that does not
soil, and some that do and differ in pace and in how well rain cleans them. Its columns are what
happened lately: nothing, or, on one of the last few observed days, an unlogged cleaning, a step or
a repair.
"""

from dataclasses import dataclass
from math import exp, log, sqrt
from typing import Self

import numpy as np

from pvwatch_models.errors import InputError
from pvwatch_models.soiling.dirt import Dirt
from pvwatch_models.soiling.mixture import IMPOSSIBLE, Array, Mixture, either

LEVEL, DRIFT, DIRT, RATE, JUMP, SPELL = range(6)
LOADING = np.array([1.0, 0.0, -1.0, 0.0, 1.0, 1.0])
STATES = len(LOADING)

#: For each kind of plant, the rain that removes 63% of its dirt. The first kind has no dirt.
RAIN_SCALES_MM = np.array([1.0, 1.5, 4.0, 10.0, 30.0, 6.0])
#: How common each kind is.
KINDS = np.array([0.5, 0.1, 0.15, 0.15, 0.09, 0.01])
SOILS = slice(1, None)
#: How unlike one another two rains of one size are.
RAIN_SD = 0.6
#: Observed days for which a change stays a separate explanation.
MEMORY_DAYS = 6
FULL_CLEANING, PART_CLEANING, STEP, REPAIR = (1 + kind * MEMORY_DAYS for kind in range(4))
CHANGES = [FULL_CLEANING, PART_CLEANING, STEP, REPAIR]
COLUMNS = 1 + len(CHANGES) * MEMORY_DAYS
AGE_DAYS = np.r_[0, np.tile(np.arange(1, MEMORY_DAYS + 1), len(CHANGES))]

#: Chances a day.
FULL_CLEANING_CHANCE, PART_CLEANING_CHANCE = 0.015, 0.004
STEP_CHANCE = 0.005
REPAIR_CHANCE = 0.03
SOILING_BEGINS_CHANCE = 0.002
#: A day that the model cannot explain, such as one of snow, and how much wider it scatters.
OUTLIER_CHANCE, OUTLIER_SD = 0.03, 0.04
#: Most steps go down, by a string or two.
USUAL_STEP, STEP_SD = -0.05, 0.1
#: The log weight that a step too small to matter loses each day.
SMALL_STEP_DOUBT = 2.0

#: Soiling rates in the field lie mostly between 0 and 0.3% a day, and change with the season.
USUAL_RATE, RATE_SD, RATE_DAYS = 0.0013, 0.001, 250.0
#: Near a quarry, or a field at harvest, it is several times that: the last kind of plant.
FAST_RATE, FAST_RATE_SD = 0.006, 0.003
#: Slower dirt than this cannot be told from ageing, and never pays for a wash.
LOWEST_RATE = 0.0001
#: The pace at which seasons and ageing move the level, and how long it keeps that pace.
DRIFT_SD, DRIFT_DAYS = 0.0001, 50.0
#: The level's own daily wander, as a share of the plant's noise.
WANDER = 0.1
#: A spell's size, as a share of the plant's noise, and how much of it is left the next day.
SPELL_SD, SPELL_PERSISTENCE = 0.9, 0.8
#: A step is told once it has lasted so many days and is so many standard errors in size.
STEP_DAYS, STEP_SIGNIFICANCE = 2, 2.5
#: And once it is this probable. A missed fault costs far more than a look at a sound plant.
FALL_CERTAINTY, RISE_CERTAINTY = 0.25, 0.8

_FORMAT = b"\x01"
_UPPER = np.triu_indices(STATES)


@dataclass(frozen=True)
class Step:
    """A confirmed step in performance.

    Attributes
    ----------
    factor
        Performance after it over performance before it.
    days
        The observed days since it, the present one included.
    """

    factor: float
    days: int


class SoilingTracker:
    """Each day: `advance`, then `rain`, `clean` and `observe` in the order they happened."""

    def __init__(self) -> None:
        shape = (len(RAIN_SCALES_MM), COLUMNS)
        mean, cov = np.zeros((*shape, STATES)), np.zeros((*shape, STATES, STATES))
        bank = Mixture(np.full(shape, IMPOSSIBLE), mean, cov)
        bank.log_weight[:, 0] = np.log(KINDS)
        bank.cov[:] = np.diag([0.3**2, DRIFT_SD**2, 0, 0, 0, 0])
        bank.mean[SOILS, :, DIRT], bank.cov[SOILS, :, DIRT, DIRT] = 0.005, 0.01**2
        bank.mean[SOILS, :, RATE], bank.cov[SOILS, :, RATE, RATE] = USUAL_RATE, RATE_SD**2
        bank.mean[-1, :, RATE], bank.cov[-1, :, RATE, RATE] = FAST_RATE, FAST_RATE_SD**2
        self._bank = bank
        self._dirt_at_dawn = 0.0

    def advance(self, exposure: float = 1.0, noise: float = 0.01) -> None:
        """Begin a day.

        Parameters
        ----------
        exposure : float, default 1
            Its dust relative to a usual day's, where that is measured.
        noise : float, default 0.01
            The usual scatter of a day's performance, as a fraction.
        """
        motion = np.diag([1, 1 - 1 / DRIFT_DAYS, 1, 1 - 1 / RATE_DAYS, 1, SPELL_PERSISTENCE])
        motion[LEVEL, DRIFT], motion[DIRT, RATE] = 1, exposure
        bank = self._bank = self._bank.mapped(motion)
        bank.cov[..., LEVEL, LEVEL] += (WANDER * noise) ** 2
        bank.cov[..., SPELL, SPELL] += (SPELL_SD * noise) ** 2 * (1 - SPELL_PERSISTENCE**2)
        bank.cov[..., DRIFT, DRIFT] += 2 * DRIFT_SD**2 / DRIFT_DAYS
        bank.mean[SOILS, :, RATE] += USUAL_RATE / RATE_DAYS
        rate_sd = np.maximum(RATE_SD, bank.mean[SOILS, :, RATE] / 2)
        bank.cov[SOILS, :, RATE, RATE] += 2 * rate_sd**2 / RATE_DAYS
        bank.cov[SOILS, :, DIRT, DIRT] += (0.5 * exposure * bank.mean[SOILS, :, RATE]) ** 2

        # Any plant may begin to soil, or to answer rain as another kind does.
        begins = bank[[0] * (len(KINDS) - 1), 0].weighted(
            np.log(2 * SOILING_BEGINS_CHANCE * KINDS[SOILS])
        )
        begins.mean[:, RATE], begins.cov[:, RATE, RATE] = USUAL_RATE, RATE_SD**2
        begins.mean[-1, RATE], begins.cov[-1, RATE, RATE] = FAST_RATE, FAST_RATE_SD**2
        changes = bank[SOILS, 0]
        changes[:] = changes.merged(0).weighted(log(SOILING_BEGINS_CHANCE / 5))
        bank[SOILS, 0] = either(bank[SOILS, 0], begins, changes)
        self._dirt_at_dawn = float(self._mean()[DIRT])

    def rain(self, mm: float) -> None:
        """Take in a rain of `mm` millimetres, which may have cleaned the modules in part."""
        left = np.exp(-mm / RAIN_SCALES_MM)[:, None]
        self._bank = _cleaned(self._bank, left, RAIN_SD * np.sqrt(left * (1 - left)) + 0.02)

    def clean(self, days_ago: int = 0) -> None:
        """Take in a wash or a heavy rain, of today or of `days_ago` days before."""
        self._bank = _cleaned(self._bank, 0.0, 0.02)
        if days_ago:
            since = np.eye(STATES)
            since[DIRT, RATE] = days_ago
            self._bank = self._bank.mapped(since)

    def rebase(self) -> None:
        """Forget the level, so that the next observation is taken as normal."""
        self._settle(np.zeros_like(self._bank.log_weight))
        self._bank.cov[..., LEVEL, LEVEL] += 1.0

    def observe(
        self, performance: float, sd: float, *, smallest_step: float = 0.035, fault: float = 1.0
    ) -> Step | None:
        """Take in a day's performance, and return the step that it confirms, if any.

        Parameters
        ----------
        performance : float
            The day's output over that of a fixed reference.
        sd : float
            Its relative error, as a fraction.
        smallest_step : float, default 0.035
            The least change to tell of, as a fraction: about one string in thirty.
        fault : float, default 1
            The factor of a known fault, whose repair would be no surprise.

        Returns
        -------
        Step or None
        """
        if not (performance > 0 and sd > 0):
            raise InputError("performance and sd must be above 0; leave out a day with no output")
        smallest = -log(1 - smallest_step)
        surprise = abs(log(performance / self.fault_free_performance))
        self._branch(fault, smallest, max(STEP_SD, 0.7 * surprise))
        value, bank = log(performance), self._bank
        usual = bank.observed(LOADING, value, sd**2)
        # An outlier may be of any size, so its spread grows with the surprise.
        odd = bank.observed(LOADING, value, (3 * sd) ** 2 + max(OUTLIER_SD, 0.7 * surprise) ** 2)
        odd.log_weight[:, STEP] = IMPOSSIBLE
        bank = self._bank = either(usual, odd.weighted(log(OUTLIER_CHANCE))).normalised()
        _raise_to(bank, RATE, LOWEST_RATE)
        _raise_to(bank, DIRT, 0.0)
        return self._confirm(smallest)

    @property
    def performance(self) -> float:
        """The present performance, with whatever step is likely."""
        return exp(self._mean() @ LOADING)

    @property
    def fault_free_performance(self) -> float:
        """The present performance as dirty as the plant is, without a step down still in doubt."""
        doubted = np.where(self._bank.mean[..., JUMP] < -0.02, IMPOSSIBLE, 0.0)
        return exp(self._mean(doubted) @ LOADING)

    @property
    def clean_performance(self) -> float:
        """The performance that a wash would bring."""
        mean = self._mean()
        return exp(mean[LEVEL] + mean[JUMP])

    @property
    def dirt(self) -> Dirt:
        """The present soiling estimate."""
        bank, shares = self._bank, self._shares()
        mean = self._mean()
        squares = np.einsum("kcii->kci", bank.cov) + (bank.mean - mean) ** 2
        dirt, sd = float(mean[DIRT]), np.sqrt(np.abs(shares @ squares.reshape(-1, STATES)))
        kinds = np.exp(bank.log_weight[SOILS] - bank.log_weight[SOILS].max()).sum(axis=1)
        left = exp(-dirt)
        return Dirt(
            loss=1 - left,
            loss_sd=left * float(sd[DIRT]),
            rate_per_day=left * float(mean[RATE]),
            rate_sd=left * float(sd[RATE]),
            cleaned=max(0.0, 1 - dirt / self._dirt_at_dawn) if self._dirt_at_dawn > 0 else 0.0,
            rain_scale_mm=exp(kinds @ np.log(RAIN_SCALES_MM[SOILS]) / kinds.sum()),
        )

    def to_bytes(self) -> bytes:
        """Return the tracker's state, in a versioned form that `from_bytes` reads."""
        bank = self._bank
        parts = [bank.log_weight[..., None], bank.mean, bank.cov[..., _UPPER[0], _UPPER[1]]]
        return _FORMAT + np.concatenate(parts, axis=-1).astype("<f4").tobytes()

    @classmethod
    def from_bytes(cls, state: bytes) -> Self:
        """Return the tracker that `to_bytes` saved."""
        if state[:1] != _FORMAT:
            raise InputError("this soiling state is from a newer pvwatch: upgrade to read it")
        tracker = cls()
        bank = tracker._bank
        values = np.frombuffer(state[1:], "<f4").reshape(*bank.log_weight.shape, -1)
        bank.log_weight[:], bank.mean[:] = values[..., 0], values[..., 1 : 1 + STATES]
        bank.cov[..., _UPPER[0], _UPPER[1]] = bank.cov[..., _UPPER[1], _UPPER[0]] = values[
            ..., 1 + STATES :
        ]
        return tracker

    def _shares(self, log_factor: float | Array = 0.0) -> Array:
        log_weight = (self._bank.log_weight + log_factor).ravel()
        weight = np.exp(log_weight - log_weight.max())
        return np.asarray(weight / weight.sum())

    def _mean(self, log_factor: float | Array = 0.0) -> Array:
        return self._shares(log_factor) @ self._bank.mean.reshape(-1, STATES)

    def _branch(self, fault: float, smallest: float, step_sd: float) -> None:
        """Age each change by a day, let the oldest join "nothing lately", and add today's."""
        bank = self._bank
        # Left alone, small steps would explain anything, and let the level wander after the dirt.
        jump = bank.mean[:, STEP : STEP + MEMORY_DAYS, JUMP]
        bank.log_weight[:, STEP : STEP + MEMORY_DAYS] -= SMALL_STEP_DOUBT * (
            (jump > -0.7 * smallest) & (jump < 1.5 * smallest)
        )
        now = _without_jump(bank).merged(1)
        oldest = [0, *(change + MEMORY_DAYS - 1 for change in CHANGES)]
        bank[:, 0] = _without_jump(bank[:, oldest]).merged(1)
        older = np.flatnonzero(AGE_DAYS > 1)
        bank[:, older] = bank[:, older - 1]

        bank[:, FULL_CLEANING] = _cleaned(now, 0.0, 0.02).weighted(log(FULL_CLEANING_CHANCE))
        bank[:, PART_CLEANING] = _cleaned(now, 0.5, 0.2).weighted(log(PART_CLEANING_CHANCE))
        bank[:, STEP] = now.weighted(log(STEP_CHANCE))
        bank.mean[:, STEP, JUMP], bank.cov[:, STEP, JUMP, JUMP] = USUAL_STEP, step_sd**2
        bank[:, REPAIR] = now.weighted(log(REPAIR_CHANCE) if fault < 1 else IMPOSSIBLE)
        bank.mean[:, REPAIR, JUMP] = -log(fault)
        bank.cov[:, REPAIR, JUMP, JUMP] = (0.2 * log(fault)) ** 2

    def _confirm(self, smallest: float) -> Step | None:
        bank = self._bank
        jump = bank.mean[..., JUMP]
        for sign, certainty in ((-1, FALL_CERTAINTY), (1, RISE_CERTAINTY)):
            those = (sign * jump > smallest / 2) & (AGE_DAYS >= STEP_DAYS)
            if np.exp(bank.log_weight[those]).sum() < certainty:
                continue
            step = bank[those].merged(0)
            size, sd = sign * step.mean[JUMP], sqrt(abs(step.cov[JUMP, JUMP])) + 1e-9
            if size >= max(smallest, STEP_SIGNIFICANCE * sd):
                by_column = np.exp(bank.log_weight).sum(0) * those.any(0)
                found = Step(exp(sign * size), int(AGE_DAYS[by_column.argmax()]))
                if self._has_lasted(found):
                    self._settle(np.where(those, 0.0, -30.0))
                    return found
        return None

    def _has_lasted(self, step: Step) -> bool:
        return step.days >= STEP_DAYS

    def _settle(self, log_factor: Array) -> None:
        """Make the recent changes part of the past."""
        bank = self._bank
        bank[:, 0] = _without_jump(bank.weighted(log_factor)).merged(1)
        bank.log_weight[:, 1:] = IMPOSSIBLE
        self._bank = bank.normalised()


def _cleaned(bank: Mixture, left: float | Array, sd: float | Array) -> Mixture:
    """Return the bank after a cleaning that leaves the share `left` ± `sd` of the dirt."""
    factor = np.ones_like(bank.mean)
    factor[..., DIRT] = left
    cov = bank.cov * factor[..., :, None] * factor[..., None, :]
    cov[..., DIRT, DIRT] += (sd * bank.mean[..., DIRT]) ** 2
    return Mixture(bank.log_weight.copy(), bank.mean * factor, cov)


def _without_jump(bank: Mixture) -> Mixture:
    """Return the bank with each jump made part of the level."""
    fold = np.eye(STATES)
    fold[LEVEL, JUMP], fold[JUMP, JUMP] = 1, 0
    return bank.mapped(fold)


def _raise_to(bank: Mixture, state: int, lowest: float) -> None:
    """Lift a state to its bound, and move the others as their covariance with it says."""
    mean, cov = bank.mean[SOILS], bank.cov[SOILS]
    shortfall = np.maximum(lowest - mean[..., state], 0)
    mean += cov[..., state] * (shortfall / (cov[..., state, state] + 1e-14))[..., None]
    mean[..., state] = np.maximum(mean[..., state], lowest)
