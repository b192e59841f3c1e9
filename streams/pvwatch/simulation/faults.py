"""What can go wrong with a simulated plant: to a script, or by chance."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from pvwatch.simulation.chance import Floats
from pvwatch.simulation.weather import Weather
from pvwatch_models.errors import InputError


@dataclass(frozen=True)
class Fault:
    """A scripted fault. `start` and `end` count days from the first midnight: 2.5 is a noon."""

    kind: Literal["outage", "partial_loss", "lost_string", "weak", "silence"]
    #: The share of the output that it takes.
    loss: float
    start: float
    end: float = math.inf

    @classmethod
    def outage(cls, start: float, hours: float = math.inf) -> Self:
        return cls("outage", 1, start, start + hours / 24)

    @classmethod
    def partial_loss(cls, start: float, loss: float, hours: float = math.inf) -> Self:
        return cls("partial_loss", loss, start, start + hours / 24)

    @classmethod
    def lost_string(cls, start: float, strings: int = 8) -> Self:
        return cls("lost_string", 1 / strings, start)

    @classmethod
    def weak(cls, loss: float) -> Self:
        """The plant has made less than its nameplate promises from the start."""
        return cls("weak", loss, 0)

    @classmethod
    def silence(cls, start: float, hours: float = math.inf) -> Self:
        """The plant runs on, but sends nothing."""
        return cls("silence", 0, start, start + hours / 24)

    def active(self, weather: Weather) -> NDArray[np.bool_]:
        """Return whether the fault holds in each reading."""
        days = weather.day + weather.hour / 24
        return np.asarray((self.start <= days) & (days < self.end))


@dataclass(frozen=True)
class Curtailment:
    """The grid holds a plant to a `share` of its nameplate, between two hours of some days."""

    days: Collection[int]
    share: float = 0.4
    from_hour: float = 10
    to_hour: float = 15

    def active(self, day: int, hour: Floats) -> NDArray[np.bool_]:
        return (day in self.days) & (self.from_hour <= hour) & (hour < self.to_hour)


@dataclass(frozen=True)
class RandomOutages:
    """Exponential times to failure and to repair, on a clock that runs in daylight only."""

    failure_rate_per_h: float
    repair_rate_per_h: float

    def __post_init__(self) -> None:
        if not (self.failure_rate_per_h > 0 and self.repair_rate_per_h > 0):
            raise InputError("Random outages need a failure rate and a repair rate above 0.")

    def down_share(self, weather: Weather, rng: np.random.Generator) -> Floats:
        """Return the share of each reading's interval in which the plant stood still."""
        step_h = weather.interval_minutes / 60
        clock_h = np.append(0, np.cumsum(weather.daylight) * step_h)
        changes_h, down_h = [0.0], [0.0]
        while changes_h[-1] < clock_h[-1]:
            failure_h = changes_h[-1] + rng.exponential(1 / self.failure_rate_per_h)
            repair_h = rng.exponential(1 / self.repair_rate_per_h)
            changes_h += [failure_h, failure_h + repair_h]
            down_h += [down_h[-1], down_h[-1] + repair_h]
        return np.asarray(np.diff(np.interp(clock_h, changes_h, down_h)) / step_h).round(6)
