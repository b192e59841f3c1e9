"""Stretches of consecutive readings."""

import numpy as np
from numpy.typing import NDArray

from pvwatch_models.expected.weather import quantile

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Labels = NDArray[np.intp]


def runs_of(values: Array | Mask) -> Labels:
    """Number the stretches of equal values. Each NaN is a stretch of its own."""
    runs = np.zeros(len(values), np.intp)
    np.cumsum(values[1:] != values[:-1], out=runs[1:])
    return runs


def run_total(runs: Labels, amounts: Array | Mask) -> Array:
    """Return, at each reading, the sum of `amounts` over its stretch."""
    return np.bincount(runs, amounts).astype(float)[runs]


def lasting(holds: Mask, judged: Mask, seconds: Array, least_s: float) -> Mask:
    """Return where `holds` is true for `least_s` running, passing over what cannot be judged."""
    found = np.zeros_like(holds)
    totals = run_total(runs_of(holds[judged]), seconds[judged])
    found[judged] = holds[judged] & (totals >= least_s)
    return found


def elapsed_in_run(runs: Labels, seconds: Array) -> Array:
    """Return, at each reading, the seconds since its stretch began."""
    total = np.cumsum(seconds)
    return np.asarray(total - (total - seconds)[np.searchsorted(runs, runs)])


def median(values: Array, weights: Array | None = None, share: float = 0.5) -> float:
    """Return a weighted median, or another quantile. On a day's few values numpy's is slow."""
    if weights is None:
        return quantile(values, share)
    order = values.argsort()
    total = weights[order].cumsum()
    return float(values[order[total.searchsorted(share * total[-1])]])
