"""The soiling tracker, with what a plant's other evidence can tell it."""

from copy import deepcopy
from dataclasses import replace
from math import exp, log
from typing import Self

import numpy as np

from pvwatch_models.soiling import tracker
from pvwatch_models.soiling.dirt import Z_90, Dirt
from pvwatch_models.soiling.tracker import DIRT, DRIFT, DRIFT_DAYS, DRIFT_SD, LEVEL, SoilingTracker

#: An unlogged cleaning is believed once this many observed days have borne it out.
CLEANING_DAYS = 4
#: Haze, frost or a dirty sensor often costs a few percent for two or three days. So a fall under
#: this size, or under so many errors, must last longer before anyone is sent.
CLEAR_FALL, CLEAR_FALL_SDS, SMALL_FALL_DAYS = 0.075, 5.0, 4
#: On a day that nobody saw, rain may have come: this is the chance.
UNSEEN_CLEANING_CHANCE = 0.06
#: An estimate under so many of its errors is more the prior's than the plant's.
EVIDENT_SDS = 1.5


class PlantTracker(SoilingTracker):
    """Not public: it changes with the engine."""

    #: The standard deviation of the newest observation.
    day_sd = 0.0
    #: It rests on a weather model, to which a spell of fog or smog is a fall of any size.
    modelled = False

    def _has_lasted(self, step: tracker.Step) -> bool:
        fall = -log(step.factor)
        clear = not self.modelled and fall >= max(CLEAR_FALL, CLEAR_FALL_SDS * self.day_sd)
        return step.days >= (tracker.STEP_DAYS if clear or fall < 0 else SMALL_FALL_DAYS)

    def copy(self) -> Self:
        return deepcopy(self)

    def allow_season(self, drift_sd: float, days: float = 1.0) -> None:
        """Let the clean level move by `drift_sd` a day, as where the geometry is uncertain.

        For one day, that replaces what `advance` has just allowed. For more, it is added.
        """
        extra = drift_sd**2 - DRIFT_SD**2 if days == 1 else drift_sd**2
        self._bank.cov[..., DRIFT, DRIFT] += extra * min(2 * days / DRIFT_DAYS, 1)

    def shift(self, factor: float) -> None:
        """Move the clean level by a factor that is known from elsewhere."""
        self._bank.mean[..., LEVEL] += log(factor)

    def recover(self, factor: float) -> None:
        """Take in a rise that is known from elsewhere, as a cleaning as far as there is dirt."""
        mean = self._bank.mean
        cleaned = np.clip(mean[..., DIRT], 0, log(factor))
        mean[..., DIRT] -= cleaned
        mean[..., LEVEL] += log(factor) - cleaned

    def pass_unseen(self) -> None:
        """Allow for the rain that may have fallen on a day with no word of the weather."""
        left = 1 - UNSEEN_CLEANING_CHANCE
        bank = self._bank
        doubt = UNSEEN_CLEANING_CHANCE * left * bank.mean[..., DIRT] ** 2
        bank.mean[..., DIRT] *= left
        bank.cov[..., DIRT, :] *= left
        bank.cov[..., :, DIRT] *= left
        bank.cov[..., DIRT, DIRT] = bank.cov[..., DIRT, DIRT] / left + doubt

    @property
    def evident_dirt(self) -> Dirt:
        """`dirt`, drawn towards none while it is within its error. The interval keeps its top."""
        dirt = self.dirt
        loss = dirt.loss * min(max(dirt.loss, 0) / (EVIDENT_SDS * dirt.loss_sd + 1e-9), 1)
        return replace(dirt, loss=loss, loss_sd=dirt.loss_sd + (dirt.loss - loss) / Z_90)

    @property
    def left(self) -> float:
        """The share of the output that dirt leaves, without the cost of a whole `dirt`."""
        return exp(-self._mean()[DIRT])

    @property
    def unlogged_cleaning(self) -> bool:
        """Whether a sudden recovery, a few days ago, showed a cleaning that nobody logged."""
        columns = [first + CLEANING_DAYS - 1 for first in tracker.CHANGES[:2]]
        return bool(np.exp(self._bank.log_weight[tracker.SOILS, columns]).sum() > 0.5)
