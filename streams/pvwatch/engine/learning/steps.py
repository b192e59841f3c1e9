"""A step against the peers: days in a row that lie to one side of what they predict."""

import datetime as dt
from math import exp, hypot, log

import numpy as np
from msgspec import Struct

#: A day is suspect when it is off by this share of the smallest step, and by so many errors.
SUSPECT_SHARE, SUSPECT_SDS = 0.55, 1.7
#: A step is sure at this many standard errors, of which the held level has its own share.
SURE_SDS, LEVEL_ERROR = 3.5, 0.3
#: A fall under this size must last so many days.
CLEAR_FALL, SMALL_FALL_DAYS = 0.075, 3
#: A fault takes the same share at every hour. At least this much of it must show at the ends.
EVEN_SHARE = 0.3
#: What is not sure after so many days is learnt as normal.
LONGEST_DAYS = 8


class PeerStep(Struct, frozen=True, array_like=True):
    factor: float
    since: dt.date
    days: int


class StepWatch(Struct, array_like=True):
    #: Each suspect day's date, log error and standard deviation, and the last two by its own light.
    days: list[tuple[dt.date, float, float]] = []
    by_light: list[tuple[float, float]] = []
    #: Each suspect day's log error in its first and last light.
    at_the_ends: list[float] = []

    @property
    def suspect(self) -> bool:
        return bool(self.days)

    @property
    def falling_since(self) -> dt.date | None:
        return self.days[0][0] if self.days and self.days[0][1] < 0 else None

    @property
    def size(self) -> float:
        """The log size of the step that is suspected."""
        return self._size()[0] if self.days else 0.0

    def clear(self) -> None:
        self.days, self.by_light, self.at_the_ends = [], [], []

    def is_uneven(self, step: PeerStep) -> bool:
        """Return whether a fall spares the ends of the day, as another orientation's does."""
        ends = self.at_the_ends[-step.days :]
        return (
            step.factor < 1 and bool(ends) and np.mean(ends).item() > EVEN_SHARE * log(step.factor)
        )

    def light_denies(self, step: PeerStep) -> bool:
        """Return whether the plant's own light shows that it was the peers that moved."""
        if not self.by_light:
            return False
        errors, sds = np.array(self.by_light[-step.days :]).T
        weights, size = sds**-2, log(step.factor)
        shown = float(weights @ errors / weights.sum()) / size
        return bool(shown < 0.5 - weights.sum() ** -0.5 / abs(size))

    def add(
        self,
        date: dt.date,
        error: float,
        day_sd: float,
        difficulty: float,
        smallest: float,
        may_fall: bool,
    ) -> PeerStep | None:
        """Take in a day, and return the step that it makes sure."""
        sd = day_sd * difficulty
        if self.days:
            size = self._size()[0]
            # The log odds that the day lies at the old level, and not at the new.
            back = (size**2 - 2 * size * error) / (2 * (sd**2 + (0.2 * size) ** 2))
            self.days = [] if back > 1.5 else [*self.days, (date, error, sd)]
            if self.days and abs(self._size()[0]) < SUSPECT_SHARE * smallest:
                self.clear()
        if not self.days and abs(error) > max(SUSPECT_SHARE * smallest, SUSPECT_SDS * sd):
            self.days = [(date, error, sd)]
        if len(self.days) < 2:
            return None
        size, size_sd = self._size()
        sure = abs(size) >= max(0.9 * smallest, SURE_SDS * hypot(size_sd, LEVEL_ERROR * day_sd))
        steady = all(0.55 < each / size < 1.8 for _, each, _ in self.days[-2:])
        lasted = size > 0 or -size >= CLEAR_FALL or len(self.days) >= SMALL_FALL_DAYS
        if sure and steady and lasted and (may_fall or size > 0):
            return PeerStep(exp(size), self.days[0][0], len(self.days))
        if len(self.days) >= LONGEST_DAYS:
            self.clear()
        return None

    def _size(self) -> tuple[float, float]:
        """Return the step's log size and its error. It may have begun during its first day."""
        _, errors, sds = (np.array(column) for column in zip(*self.days, strict=True))
        if len(errors) > 1 and abs(errors[0]) < abs(errors[1]) - 3 * sds[:2].max():
            errors, sds = errors[1:], sds[1:]
        weights = sds**-2
        return float(weights @ errors / weights.sum()), float(weights.sum() ** -0.5)


def may_be_repair(rise: float, fault_factor: float) -> bool:
    """Return whether a log rise is no more than the end of the plant's faults would bring."""
    return fault_factor < 1 and 0 < rise < 0.02 - 1.4 * log(fault_factor)
