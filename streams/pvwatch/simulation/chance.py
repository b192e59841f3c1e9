"""Random draws that a seed and a name fix, whatever else is drawn."""

import hashlib

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]


def generator(seed: int, *names: str) -> np.random.Generator:
    """Return the stream for one quantity, so that a longer run begins as the shorter one did."""
    digest = hashlib.sha256(repr((seed, *names)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def wander(rng: np.random.Generator, size: int, memory_steps: float) -> Floats:
    """Return a standard normal AR(1) series that forgets its past in about `memory_steps`."""
    kept = np.exp(-1 / memory_steps)
    shocks = rng.standard_normal(size)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(lfilter([1], [1, -kept], shocks))
