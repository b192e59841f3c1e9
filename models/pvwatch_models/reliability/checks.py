"""The ranges of the reliability models' inputs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvwatch_models.errors import InputError

Floats = NDArray[np.float64]

#: Wide enough for any machine, and narrow enough that no product of two values overflows.
SMALLEST, LARGEST = 1e-12, 1e12


def check_range(field: str, value: float, low: float, high: float = LARGEST) -> None:
    if not low <= value <= high:
        raise InputError(f"{field} is {value!s:.24}. Give a number from {low:g} to {high:g}.")


def check_positive(field: str, value: float) -> None:
    if value <= 0:
        raise InputError(f"{field} is {value:g}. Give a number above 0.")
    check_range(field, value, SMALLEST)


def check_not_negative(field: str, value: float) -> None:
    if value < 0:
        raise InputError(f"{field} is {value:g}, and cannot be negative. Give 0 or more.")
    if value != 0:
        check_range(field, value, SMALLEST)


def as_times(times_h: ArrayLike) -> Floats:
    times = np.asarray(times_h, dtype=float).ravel()
    for time_h in times:
        check_not_negative("a time in hours", time_h)
    return times
