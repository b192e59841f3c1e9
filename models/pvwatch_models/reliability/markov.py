"""Availability of k-out-of-n subsystems in series, as a Markov chain.

Saini et al. (2025), doi:10.46481/jnsps.2025.2398, for any number of subsystems. Each subsystem
repairs one unit at a time. While the plant is down nothing else fails, and only the subsystem that
stopped it is repaired.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import SuperLU, expm_multiply, splu
from scipy.special import expit, logsumexp

from pvwatch_models.errors import InputError
from pvwatch_models.reliability.checks import (
    Floats,
    as_times,
    check_not_negative,
    check_positive,
    check_range,
)

#: The factors of a larger chain fill in until they take minutes and gigabytes.
MAX_STATES = 30_000
#: The matrix exponential costs as much as the jumps it spans; after these, implicit steps win.
EXPLICIT_STRIDES, STRIDE_JUMPS = 20, 250
#: A chain this near its steady state has reached it.
STEADY_WITHIN = 1e-10
#: Past this, rounding swamps the slow changes.
MAX_JUMPS = 1e14
#: By the number of steps. They cancel the errors of first and second order, and leave about 1e-7.
RICHARDSON_WEIGHTS = {64: 1 / 3, 128: -2, 256: 8 / 3}


@dataclass(frozen=True, kw_only=True)
class Subsystem:
    """Identical units, of which some number must work.

    Parameters
    ----------
    name : str
        Unique within the system.
    failure_rate_per_h, repair_rate_per_h : float
        Constant rates for one unit. [1/h]
    units : int, default 1
        How many there are.
    required : int, optional
        How many must work. By default, all.
    """

    name: str
    failure_rate_per_h: float
    repair_rate_per_h: float
    units: int = 1
    required: int | None = None

    def __post_init__(self) -> None:
        check_not_negative("failure_rate_per_h", self.failure_rate_per_h)
        check_positive("repair_rate_per_h", self.repair_rate_per_h)
        check_range("units", self.units, 1)
        if self.required is not None and not 1 <= self.required <= self.units:
            raise InputError(
                f"required is {self.required}, but units is {self.units}."
                f" Require from 1 to {self.units}, or add units."
            )

    @property
    def spares(self) -> int:
        """How many units may fail before the plant stops."""
        return self.units - (self.required or self.units)


class MarkovSystem:
    """The Markov chain of subsystems in series. It starts with every unit working.

    After Saini et al. (2025), doi:10.46481/jnsps.2025.2398.

    Parameters
    ----------
    subsystems : iterable of Subsystem
        Each repairs one unit at a time. While the plant is down, nothing else fails.

    Raises
    ------
    InputError
        If there is no subsystem, two share a name, or the chain has over 30,000 states.
    """

    def __init__(self, subsystems: Iterable[Subsystem]) -> None:
        self.subsystems = tuple(subsystems)
        _check_size(self.subsystems)
        up = list(itertools.product(*(range(part.spares + 1) for part in self.subsystems)))
        self._up = len(up)
        self._index = {state: i for i, state in enumerate(up)}
        jumps = []
        for i, state in enumerate(up):
            for k, (part, failed) in enumerate(zip(self.subsystems, state, strict=True)):
                worse = (*state[:k], failed + 1, *state[k + 1 :])
                j = self._index.setdefault(worse, len(self._index))
                jumps.append((i, j, (part.units - failed) * part.failure_rate_per_h))
                jumps.append((j, i, part.repair_rate_per_h))
        sources, targets, rates = zip(*jumps, strict=True)
        flows = sparse.csr_array((rates, (sources, targets)), dtype=float)
        self._generator = flows - sparse.diags_array(flows.sum(axis=1))
        # Solving outward from the likeliest state keeps a chance of 1e-30 accurate.
        self._likeliest = self._index[tuple(map(_likeliest_failures, self.subsystems))]

    @property
    def states(self) -> list[tuple[int, ...]]:
        """The number of failed units in each subsystem. The plant is up in the first states."""
        return list(self._index)

    @cached_property
    def steady_state(self) -> Floats:
        """The long-run probability of each of `states`: the paper's equations 3 to 18."""
        up = self._up
        stops = self._generator[:up, up:]
        # A stopped plant returns to the state it left, so stops drop out of the balance.
        balance = self._generator[:up, :up] + sparse.diags_array(stops.sum(axis=1))
        others = np.delete(np.arange(up), self._likeliest)
        inflow = balance[[self._likeliest]].toarray()[0, others]
        running = np.insert(_solve(-balance[others][:, others].T, inflow), self._likeliest, 1)
        weights = np.append(running, running @ stops / -self._generator.diagonal()[up:])
        return np.asarray(weights / weights.sum())

    @property
    def availability(self) -> float:
        """The long-run share of the time that the plant is up."""
        return float(self.steady_state[: self._up].sum())

    @cached_property
    def mttf_h(self) -> float:
        """The mean time until the plant first stops, with spares being repaired meanwhile."""
        others = np.delete(np.arange(self._up), self._likeliest)
        stop_rates = self._generator[: self._up, self._up :].sum(axis=1)
        # From each state: the hours until it reaches the likeliest or stops, and the chance
        # of the latter.
        sides = np.column_stack([np.ones(len(others)), stop_rates[others]])
        trips = _solve(-self._generator[others][:, others], sides)
        hours, stops = np.insert(trips, self._likeliest, 0, axis=0).T
        leaving = self._generator[[self._likeliest]].toarray()[0, : self._up]
        stop_rate = float(stop_rates[self._likeliest] + leaving @ stops)
        if stop_rate == 0:
            return math.inf
        return float(hours[0]) + float((1 - stops[0]) * (1 + leaving @ hours)) / stop_rate

    def availability_at(self, times_h: ArrayLike) -> Floats:
        """Return the probability that the plant is up at each time.

        Parameters
        ----------
        times_h : array-like
            Times since the system was fully working. [h]

        Returns
        -------
        numpy.ndarray
            A probability for each time.
        """
        times, order = np.unique(as_times(times_h), return_inverse=True)
        # Following the gap to the steady state, which dies away, keeps long times cheap and exact.
        gap = np.eye(1, len(self._index))[0] - self.steady_state
        gaps = []
        for step_h in np.diff(times, prepend=0):
            gap = _advance(self._generator.T, gap, step_h)
            gaps.append(gap[: self._up].sum())
        return np.asarray(np.clip(self.availability + np.array(gaps), 0, 1)[order])

    def improvements(self) -> dict[str, float]:
        """Return the availability gained by halving each subsystem's failure rate, largest first.

        Halving its repair time gains exactly as much: only their ratio matters in the long run.
        """
        now = product_form_availability(self.subsystems)
        gains = {}
        for k, part in enumerate(self.subsystems):
            better = replace(part, failure_rate_per_h=part.failure_rate_per_h / 2)
            parts = (*self.subsystems[:k], better, *self.subsystems[k + 1 :])
            gains[part.name] = product_form_availability(parts) - now
        return dict(sorted(gains.items(), key=lambda gain: -gain[1]))


def product_form_availability(subsystems: Sequence[Subsystem]) -> float:
    """Return the chain's long-run availability without building it, for trying many rates.

    The chain is reversible, so each subsystem adds its own odds of being down.
    """
    log_odds = [-math.inf]
    for part in subsystems:
        if part.failure_rate_per_h > 0:
            working = part.units - np.arange(part.spares + 1)
            steps = np.log(working * part.failure_rate_per_h / part.repair_rate_per_h)
            log_weights = np.append(0, steps.cumsum())
            log_odds.append(log_weights[-1] - np.logaddexp.reduce(log_weights[:-1]))
    return float(expit(-logsumexp(log_odds)))


def check_names(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f'the name "{name}" stands twice. Give each subsystem its own.')
        seen.add(name)


def _check_size(subsystems: Sequence[Subsystem]) -> None:
    if not subsystems:
        raise InputError("there are no subsystems. Give at least one.")
    check_names([part.name for part in subsystems])
    up = math.prod(part.spares + 1 for part in subsystems)
    states = up + sum(up // (part.spares + 1) for part in subsystems)
    if states > MAX_STATES:
        count = f"{states:,}" if states < 10**15 else f"about 1e{math.log10(states):.0f}"
        widest = max(subsystems, key=lambda part: part.spares)
        raise InputError(
            f"the chain would have {count} states, and the limit is {MAX_STATES:,}. Spare units"
            f' multiply the states, and "{widest.name}" has the most: model fewer, or split the'
            " system."
        )


def _likeliest_failures(part: Subsystem) -> int:
    working = part.units - np.arange(part.spares)
    return int(np.sum(working * part.failure_rate_per_h > part.repair_rate_per_h))


def _factors(matrix: sparse.sparray) -> SuperLU:
    # Pivoting would undo the fill-reducing order, and a dominant diagonal needs none.
    return splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )


def _solve(matrix: sparse.sparray, sides: Floats) -> Floats:
    return np.asarray(_factors(matrix).solve(sides))


def _advance(flow: sparse.sparray, gap: Floats, step_h: float) -> Floats:
    fastest_per_h = -flow.diagonal().min()
    for _ in range(EXPLICIT_STRIDES):
        stride_h = min(step_h, STRIDE_JUMPS / fastest_per_h)
        gap, step_h = expm_multiply(flow * stride_h, gap), step_h - stride_h
        if step_h == 0 or np.abs(gap).sum() < STEADY_WITHIN:
            return gap
    if step_h * fastest_per_h > MAX_JUMPS:
        raise InputError(
            f"{step_h:g} hours is over {MAX_JUMPS:g} times the system's quickest event. Ask for"
            " shorter times, or slow its fastest rate."
        )
    # Backward Euler, extrapolated: stable and of fixed cost, where an adaptive solver would crawl.
    result = np.zeros_like(gap)
    for steps, weight in RICHARDSON_WEIGHTS.items():
        factors, stepped = _factors(sparse.eye_array(len(gap)) - flow * (step_h / steps)), gap
        for _ in range(steps):
            stepped = factors.solve(stepped)
        result += weight * stepped
    return result
