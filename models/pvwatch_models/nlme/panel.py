"""Rows of days as one rectangle, so that every day is worked on in a single array operation."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvwatch_models.errors import InputError

Floats = NDArray[np.float64]


def columns(**named: ArrayLike) -> list[Floats]:
    """Return the arguments as finite vectors of one length."""
    vectors: list[Floats] = []
    for name, values in named.items():
        try:
            vector = np.asarray(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must hold numbers: {error}.") from None
        if vector.ndim != 1 or (vectors and len(vector) != len(vectors[0])):
            raise InputError(f"{', '.join(named)} must be flat arrays of one length.")
        if not np.isfinite(vector).all():
            row = np.argmin(np.isfinite(vector))
            raise InputError(f"{name} is {vector[row]} in row {row}. Leave that row out.")
        vectors.append(vector)
    return vectors


class Panel:
    """A (days, slots) layout. A short day repeats its last row, in slots that are not `real`."""

    def __init__(self, day: Floats, step: Floats) -> None:
        first = np.flatnonzero(np.diff(day, prepend=np.nan))
        lengths = np.diff(first, append=len(day))
        slot = np.arange(lengths.max())
        self.days = len(first)
        self.rows = len(day)
        self.real = slot < lengths[:, None]
        self._source = first[:, None] + np.minimum(slot, lengths[:, None] - 1)

        follows = self.real & (slot > 0)
        gap = np.where(follows, np.diff(self.spread(step), prepend=0), np.inf)
        if (gap <= 0).any() or len(set(day[first].tolist())) < self.days:
            raise InputError("Keep each day's rows together, in rising order of step.")
        #: The shortest wait between two rows of a day, in steps.
        self.interval = float(gap.min()) if follows.any() else 1.0
        #: The distinct waits since the row before, in intervals: 1 first, and infinity last.
        gap /= self.interval
        self.gaps = np.array(sorted({1.0, *gap[gap != 1].tolist()}))
        self.gap_index = np.searchsorted(self.gaps, gap)
        self.gap_counts = np.bincount(self.gap_index[self.real], minlength=len(self.gaps))

    def spread(self, column: Floats) -> Floats:
        """Lay a flat column out as (days, slots)."""
        return np.asarray(column[self._source])


def lag(values: Floats) -> Floats:
    """Return each slot's predecessor. A day's first slot gets a finite value of no meaning."""
    flat = values.ravel()
    return np.concatenate((flat[:1], flat[:-1])).reshape(values.shape)
