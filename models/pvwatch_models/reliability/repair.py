"""Distributions of the time that a repair takes."""

import difflib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc, log1p, ndtr

from pvwatch_models.errors import InputError
from pvwatch_models.reliability.checks import Floats, check_positive, check_range

Complexes = NDArray[np.complex128]

DISTRIBUTIONS = ("exponential", "fixed", "gamma", "weibull", "lognormal")
#: From nearly fixed to a tail in which a few repairs hold most of the hours.
SHAPE_RANGES = {"gamma": (0.01, 1e4), "weibull": (0.2, 100), "lognormal": (0.01, 3)}
#: Enough steps in a tabulated survival function for availabilities good to about 1e-6.
TABLE_STEPS = 2000


@dataclass(frozen=True)
class RepairTime:
    """The distribution of the time that a repair takes.

    Parameters
    ----------
    distribution : str
        `exponential`, `fixed`, `gamma`, `weibull` or `lognormal`.
    mean_h : float
        Its mean. [h]
    shape : float, optional
        The usual k of a gamma or Weibull time, or the standard deviation of a lognormal time's
        logarithm. Exponential and fixed times have none.
    """

    distribution: str
    mean_h: float
    shape: float | None = None

    def __post_init__(self) -> None:
        if self.distribution not in DISTRIBUTIONS:
            near = difflib.get_close_matches(self.distribution.lower(), DISTRIBUTIONS, n=1)
            hint = f'Did you mean "{near[0]}"? ' if near else ""
            raise InputError(
                f'distribution "{self.distribution}" is unknown.'
                f" {hint}Choose from {', '.join(DISTRIBUTIONS)}."
            )
        check_positive("mean_h", self.mean_h)
        if self.distribution not in SHAPE_RANGES:
            if self.shape is not None:
                raise InputError(f"shape has no meaning for {self.distribution} times. Remove it.")
        elif self.shape is None:
            raise InputError(f'distribution "{self.distribution}" needs a shape. Add one.')
        else:
            check_range("shape", self.shape, *SHAPE_RANGES[self.distribution])

    def survival_transform(self, s: Complexes) -> Complexes:
        """Return the Laplace transform of P(repair lasts over t): D(s) in Saju and Sharma (2011).

        Parameters
        ----------
        s : numpy.ndarray
            Complex frequencies, in one dimension. [1/h]

        Returns
        -------
        numpy.ndarray
            The transform, which at 0 is the mean. [h]
        """
        z = s * self.mean_h
        if self.distribution == "fixed":
            return self.mean_h * _mean_decay(z)
        if self.distribution in ("exponential", "gamma"):
            shape = self.shape or 1
            exponent = shape * log1p(z / shape)
            return self.mean_h * _mean_decay(exponent) * _ratio(exponent, z)
        edges, areas = self._table
        decay = np.exp(-np.outer(z, edges[:-1])) * _mean_decay(np.outer(z, np.diff(edges)))
        return np.asarray(self.mean_h * decay @ areas)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The survival function as steps, in units of the mean: their edges and exact areas.

        Weibull and lognormal times have no transform in closed form. A step's has, however fast
        the integrand swings.
        """
        assert self.shape is not None
        if self.distribution == "weibull":
            hazard = np.geomspace(1e-7, 50, TABLE_STEPS)
            edges = hazard ** (1 / self.shape) / math.gamma(1 + 1 / self.shape)
            beyond = gammaincc(1 / self.shape, hazard)
        else:
            score = np.linspace(-6, 6 + self.shape, TABLE_STEPS)
            edges = np.exp(self.shape * score - self.shape**2 / 2)
            beyond = ndtr(self.shape - score) - edges * ndtr(-score)
        return np.append(0, edges), -np.diff(np.concatenate([[1], beyond[:-1], [0]]))


def _mean_decay(z: Complexes) -> Complexes:
    """Return the mean of exp(−z u) for u from 0 to 1."""
    return _ratio(-np.expm1(-z), z)


def _ratio(top: Complexes, bottom: Complexes) -> Complexes:
    """Divide two terms that vanish together at the same rate."""
    return np.asarray(np.divide(top, bottom, out=np.ones_like(bottom), where=bottom != 0))
