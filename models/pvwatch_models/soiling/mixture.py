"""Weighted Gaussians, and the Kalman steps on all of them at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: The log weight of a hypothesis that is ruled out. Finite, so that sums of weights stay defined.
IMPOSSIBLE = -1e4


@dataclass
class Mixture:
    """Gaussians in an array of any shape: `mean` has one more axis than it, and `cov` two."""

    log_weight: Array
    mean: Array
    cov: Array

    def __getitem__(self, index: Any) -> "Mixture":
        return Mixture(*(np.array(part[index]) for part in (self.log_weight, self.mean, self.cov)))

    def __setitem__(self, index: Any, other: "Mixture") -> None:
        self.log_weight[index] = other.log_weight
        self.mean[index] = other.mean
        self.cov[index] = other.cov

    def weighted(self, log_factor: float | Array) -> "Mixture":
        return Mixture(self.log_weight + log_factor, self.mean, self.cov)

    def mapped(self, matrix: Array) -> "Mixture":
        """Return the distribution of `matrix @ state`."""
        mean = (matrix @ self.mean[..., None])[..., 0]
        return Mixture(self.log_weight, mean, matrix @ self.cov @ matrix.swapaxes(-1, -2))

    def merged(self, axis: int) -> "Mixture":
        """Return the Gaussians along `axis` as one with the same mean and covariance."""
        top = self.log_weight.max(axis, keepdims=True)
        weight = np.exp(self.log_weight - top)
        total = weight.sum(axis, keepdims=True)
        share = (weight / total)[..., None]
        mean = (share * self.mean).sum(axis, keepdims=True)
        offset = self.mean - mean
        spread = self.cov + offset[..., :, None] * offset[..., None, :]
        cov = (share[..., None] * spread).sum(axis)
        return Mixture((top + np.log(total)).squeeze(axis), mean.squeeze(axis), cov)

    def observed(self, loading: Array, value: float, variance: float) -> "Mixture":
        """Return the posterior after seeing `loading @ state` plus noise of that variance."""
        covariance = self.cov @ loading
        spread = covariance @ loading + variance
        surprise = value - self.mean @ loading
        gain = covariance / spread[..., None]
        return Mixture(
            self.log_weight - (surprise**2 / spread + np.log(spread)) / 2,
            self.mean + gain * surprise[..., None],
            self.cov - gain[..., :, None] * covariance[..., None, :],
        )

    def normalised(self) -> "Mixture":
        log_weight = self.log_weight - np.logaddexp.reduce(self.log_weight.ravel())
        return Mixture(np.maximum(log_weight, IMPOSSIBLE), self.mean, self.cov)


def either(*mixtures: Mixture) -> Mixture:
    """Merge mixtures of one shape, element by element."""
    return Mixture(
        np.array([each.log_weight for each in mixtures]),
        np.array([each.mean for each in mixtures]),
        np.array([each.cov for each in mixtures]),
    ).merged(0)
