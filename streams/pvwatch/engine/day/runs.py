"""Stretches of consecutive readings."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Labels = NDArray[np.intp]


def runs_of(values: Array | Mask) -> Labels:
    """Number the stretches of equal values. Each NaN is a stretch of its own."""
    return np.cumsum(np.r_[False, values[1:] != values[:-1]])[: len(values)]


def run_total(runs: Labels, amounts: Array | Mask) -> Array:
    """Return, at each reading, the sum of `amounts` over its stretch."""
    return np.bincount(runs, amounts).astype(float)[runs]


def lasting(holds: Mask, judged: Mask, seconds: Array, least_s: float) -> Mask:
    """Return where `holds` is true for `least_s` running, passing over what cannot be judged."""
    found = np.zeros_like(holds)
    totals = run_total(runs_of(holds[judged]), seconds[judged])
    found[judged] = holds[judged] & (totals >= least_s)
    return found
