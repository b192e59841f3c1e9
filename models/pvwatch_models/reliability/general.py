"""Availability with any distribution of repair times, by supplementary variables.

Saju and Sharma (2011), "Analysis of Working Capabilities for Solar PV System Incorporating
Environmental Effects", for any number of components in series. Equation numbers are theirs.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.special import binom

from pvwatch_models.errors import InputError
from pvwatch_models.reliability.checks import Floats, as_times, check_not_negative, check_positive
from pvwatch_models.reliability.markov import check_names
from pvwatch_models.reliability.repair import Complexes, RepairTime

UP_STATES = ("working", "degraded")
#: Abate and Whitt's A: the inversion's aliasing error is exp(−A), about 1e-8.
DAMPING = 18.4
#: Far more terms than a smooth curve needs, because fixed repair times put corners in it.
TERMS, AVERAGED_TERMS = 200, 20


@dataclass(frozen=True, kw_only=True)
class Component:
    """A part whose failure stops the system, and interrupts the repair of a battery.

    Parameters
    ----------
    name : str
        Unique within the system.
    failure_rate_per_h : float
        Constant rate of failure. [1/h]
    repair : RepairTime
        How long its repair takes.
    """

    name: str
    failure_rate_per_h: float
    repair: RepairTime

    def __post_init__(self) -> None:
        check_not_negative("failure_rate_per_h", self.failure_rate_per_h)


@dataclass(frozen=True, kw_only=True)
class Batteries:
    """Two in parallel. With one down the system runs degraded; with both it waits for repair.

    Parameters
    ----------
    first_failure_rate_per_h, second_failure_rate_per_h : float
        Rate of failure with both working, and with one down. [1/h]
    waiting_rate_per_h : float
        The reciprocal of the mean wait before the repair of both begins. [1/h]
    repair_one, repair_both : RepairTime
        How long each repair takes.
    """

    first_failure_rate_per_h: float
    second_failure_rate_per_h: float
    waiting_rate_per_h: float
    repair_one: RepairTime
    repair_both: RepairTime

    def __post_init__(self) -> None:
        check_not_negative("first_failure_rate_per_h", self.first_failure_rate_per_h)
        check_not_negative("second_failure_rate_per_h", self.second_failure_rate_per_h)
        check_positive("waiting_rate_per_h", self.waiting_rate_per_h)


@dataclass(frozen=True, kw_only=True)
class Environment:
    """Stops by weather. Their repair restores the whole system, a failed battery included.

    Parameters
    ----------
    failure_rate_per_h, degraded_failure_rate_per_h : float
        Rate of such stops while fully working, and while one battery is down. [1/h]
    repair : RepairTime
        How long the repair takes.
    """

    failure_rate_per_h: float
    degraded_failure_rate_per_h: float
    repair: RepairTime

    def __post_init__(self) -> None:
        check_not_negative("failure_rate_per_h", self.failure_rate_per_h)
        check_not_negative("degraded_failure_rate_per_h", self.degraded_failure_rate_per_h)


class GeneralRepairSystem:
    """Components in series, with any distribution of repair times. It starts fully working.

    The model and its equation numbers are those of Saju and Sharma (2011).

    Parameters
    ----------
    components : iterable of Component
        The parts in series.
    batteries : Batteries, optional
        A pair of batteries.
    environment : Environment, optional
        Stops by weather.

    Raises
    ------
    InputError
        If there is no part at all, or two share a name.
    """

    def __init__(
        self,
        components: Iterable[Component],
        batteries: Batteries | None = None,
        environment: Environment | None = None,
    ) -> None:
        self.components = tuple(components)
        self.batteries = batteries
        self.environment = environment
        if not (self.components or batteries or environment):
            raise InputError("there are no subsystems. Give at least one.")
        check_names([part.name for part in self.components] + list(self._optional_parts()))
        self._interruption = sum(part.failure_rate_per_h for part in self.components)
        self._degrading = batteries.first_failure_rate_per_h if batteries else 0
        self._stop_working = self._stop_degraded = self._interruption
        if batteries:
            self._stop_degraded += batteries.second_failure_rate_per_h
        if environment:
            self._stop_working += environment.failure_rate_per_h
            self._stop_degraded += environment.degraded_failure_rate_per_h

    @property
    def steady_state(self) -> dict[str, float]:
        """The long-run probability of each state: equations 36 to 47."""
        shares = self._shares(np.zeros(1, dtype=complex))
        return {state: float(share[0].real) for state, share in shares.items()}

    @property
    def availability(self) -> float:
        """The long-run share of the time that the system is up, degraded or not."""
        return float(self._up_share(np.zeros(1, dtype=complex))[0].real)

    @property
    def mttf_h(self) -> float:
        """The mean time to the first stop if nothing is repaired: the integral of equation 61."""
        if self._degrading == 0:
            return 1 / self._stop_working if self._stop_working else math.inf
        if self._stop_degraded == 0:
            return math.inf
        return (1 + self._degrading / self._stop_degraded) / (self._stop_working + self._degrading)

    def availability_at(self, times_h: ArrayLike) -> Floats:
        """Return the probability that the system is up at each time, with repair.

        Parameters
        ----------
        times_h : array-like
            Times since the system was fully working. [h]

        Returns
        -------
        numpy.ndarray
            A probability for each time.
        """
        chances = [_invert(self._up_share, t) if t else 1.0 for t in as_times(times_h)]
        return np.asarray(np.clip(chances, 0, 1))

    def reliability_at(self, times_h: ArrayLike) -> Floats:
        """Return the probability of no stop so far if nothing is repaired.

        Equation 61, which the paper calls availability.

        Parameters
        ----------
        times_h : array-like
            Times since the system was fully working. [h]

        Returns
        -------
        numpy.ndarray
            A probability for each time.
        """
        return np.asarray(self._unrepaired(times_h)[:, :2].sum(axis=1))

    def profit_at(self, times_h: ArrayLike, revenue_per_h: float, cost_per_h: float) -> Floats:
        """Return the expected revenue of the hours up, with repair, less the cost of all hours.

        Parameters
        ----------
        times_h : array-like
            Times since the system was fully working. [h]
        revenue_per_h : float
            Revenue of an hour in which the system is up.
        cost_per_h : float
            Cost of every hour, in the same currency.

        Returns
        -------
        numpy.ndarray
            Profit from time 0 to each time.
        """
        times = as_times(times_h)
        up_h = [_invert(lambda s: self._up_share(s) / s, t) if t else 0.0 for t in times]
        return np.asarray(revenue_per_h * np.array(up_h) - cost_per_h * times)

    def unrepaired_profit_at(
        self, times_h: ArrayLike, revenue_per_h: float, cost_per_h: float
    ) -> Floats:
        """Return the expected profit if nothing is repaired: equation 64.

        Parameters
        ----------
        times_h : array-like
            Times since the system was fully working. [h]
        revenue_per_h : float
            Revenue of an hour in which the system is up.
        cost_per_h : float
            Cost of every hour, in the same currency.

        Returns
        -------
        numpy.ndarray
            Profit from time 0 to each time.
        """
        up_h = self._unrepaired(times_h)[:, 2]
        return np.asarray(revenue_per_h * up_h - cost_per_h * as_times(times_h))

    def improvements(self) -> dict[str, float]:
        """Return the availability gained by halving each part's failure rates, largest first."""
        variants = {
            part.name: GeneralRepairSystem(
                [_halved(other) if other is part else other for other in self.components],
                self.batteries,
                self.environment,
            )
            for part in self.components
        }
        if self.batteries:
            variants["batteries"] = GeneralRepairSystem(
                self.components, _halved(self.batteries), self.environment
            )
        if self.environment:
            variants["environment"] = GeneralRepairSystem(
                self.components, self.batteries, _halved(self.environment)
            )
        gains = {name: better.availability - self.availability for name, better in variants.items()}
        return dict(sorted(gains.items(), key=lambda gain: -gain[1]))

    def _optional_parts(self) -> list[str]:
        return ["batteries"] * bool(self.batteries) + ["environment"] * bool(self.environment)

    def _shares(self, s: Complexes) -> dict[str, Complexes]:
        """Return s times the transform of each state's probability: equations 22 to 33.

        They sum to 1 (equation 35), which spares us the long expression for B(s).
        """
        stopped = {
            part.name: part.failure_rate_per_h * part.repair.survival_transform(s)
            for part in self.components
        }
        weights = {"working": np.ones_like(s)}
        weights |= {f"{name} down": weight for name, weight in stopped.items()}
        degraded = np.zeros_like(s)
        if batteries := self.batteries:
            attempt = batteries.repair_one.survival_transform(s + self._stop_degraded)
            restart = (self._interruption - s * sum(stopped.values())) * attempt
            # A repair that is always interrupted rounds `restart` to 1.
            degraded = self._degrading * attempt / (1 + 1e-14 - restart)
            waiting = degraded * batteries.second_failure_rate_per_h
            waiting /= s + batteries.waiting_rate_per_h
            weights["degraded"] = degraded
            weights |= {f"{name} down while degraded": degraded * w for name, w in stopped.items()}
            weights["batteries waiting"] = waiting
            weights["batteries down"] = (
                waiting * batteries.waiting_rate_per_h * batteries.repair_both.survival_transform(s)
            )
        if weather := self.environment:
            stops = weather.failure_rate_per_h + weather.degraded_failure_rate_per_h * degraded
            weights["environment down"] = stops * weather.repair.survival_transform(s)
        total = sum(weights.values())
        return {state: weight / total for state, weight in weights.items()}

    def _up_share(self, s: Complexes) -> Complexes:
        shares = self._shares(s)
        return np.asarray(sum(shares.get(state, 0) for state in UP_STATES))

    def _unrepaired(self, times_h: ArrayLike) -> Floats:
        """Return P(working), P(degraded) and the hours up so far, a row for each time.

        Unlike equation 62, the matrix exponential holds when both states are left at one rate.
        """
        flow: list[list[float]] = [
            [-self._stop_working - self._degrading, self._degrading, 1],
            [0, -self._stop_degraded, 1],
            [0, 0, 0],
        ]
        return np.asarray(expm(np.multiply.outer(as_times(times_h), flow))[:, 0])


Part = TypeVar("Part", Component, Batteries, Environment)


def _halved(part: Part) -> Part:
    rates = {key: rate / 2 for key, rate in vars(part).items() if "failure_rate" in key}
    return replace(part, **rates)


def _invert(scaled_transform: Callable[[Complexes], Complexes], time_h: float) -> float:
    """Return f(t), given s times its Laplace transform.

    Euler summation: Abate and Whitt (1995), doi:10.1287/ijoc.7.1.36.
    """
    k = np.arange(TERMS + AVERAGED_TERMS + 1)
    s = np.asarray(DAMPING / 2 + 1j * np.pi * k, dtype=complex) / time_h
    terms = (-1.0) ** k * (scaled_transform(s) / s).real
    partial_sums = terms.cumsum()[TERMS:] - terms[0] / 2
    weights = binom(AVERAGED_TERMS, k[: AVERAGED_TERMS + 1]) / 2**AVERAGED_TERMS
    return float(math.exp(DAMPING / 2) / time_h * weights @ partial_sums)
