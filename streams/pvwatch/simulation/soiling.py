"""Laws by which dirt gathers, dims the modules and washes off.

Dirt is counted as the loss it would cause if no grain lay on another. No law here is the
estimator's own, so that a test of the estimator on them can fail.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import erf

from pvwatch.simulation.chance import Floats
from pvwatch.simulation.weather import Weather


class SoilingLaw(Protocol):
    def deposit(self, weather: Weather) -> Floats:
        """Return each day's new dirt, as a multiple of the plant's soiling rate."""

    def kept(self, rain_mm: Floats) -> Floats:
        """Return the share of the dirt that each day's rain leaves."""

    def loss(self, dirt: Floats) -> Floats:
        """Return the share of the light that the dirt takes."""


@dataclass(frozen=True)
class Linear:
    """The same loss is added each day, and rain cleans wholly or not at all.

    After Kimber et al. (2006), doi:10.1109/WCPEC.2006.279690.
    """

    cleaning_rain_mm: float = 6
    greatest_loss: float = 0.5

    def deposit(self, weather: Weather) -> Floats:
        return np.ones(weather.days)

    def kept(self, rain_mm: Floats) -> Floats:
        return np.where(rain_mm >= self.cleaning_rain_mm, 0.0, 1.0)

    def loss(self, dirt: Floats) -> Floats:
        return np.minimum(dirt, self.greatest_loss)


@dataclass(frozen=True)
class Particulate:
    """Dirt follows the dust in the air, and its loss follows Coello and Boyle's curve.

    doi:10.1109/JPHOTOV.2019.2919628. Rain of `halving_rain_mm` removes half.
    """

    halving_rain_mm: float = 4
    #: Makes the curve's mean slope over its first 5% of loss equal to the soiling rate.
    gm2_per_loss: float = 14.4

    def deposit(self, weather: Weather) -> Floats:
        return weather.daily_dust

    def kept(self, rain_mm: Floats) -> Floats:
        return 1 / (1 + (rain_mm / self.halving_rain_mm) ** 2)

    def loss(self, dirt: Floats) -> Floats:
        return np.asarray(0.3437 * erf(0.17 * (self.gm2_per_loss * dirt) ** 0.8473))


@dataclass(frozen=True)
class Saturating:
    """Dirt comes faster in summer and levels off. Drizzle adds to it, and no rain removes all."""

    greatest_loss: float = 0.25
    drizzle_mm: float = 2
    cleaning_rain_mm: float = 12

    def deposit(self, weather: Weather) -> Floats:
        return 1 + 0.4 * weather.daily_season

    def kept(self, rain_mm: Floats) -> Floats:
        return np.interp(rain_mm, [0, self.drizzle_mm, self.cleaning_rain_mm], [1, 1.1, 0.1])

    def loss(self, dirt: Floats) -> Floats:
        return -self.greatest_loss * np.expm1(-dirt / self.greatest_loss)


LAWS: dict[str, SoilingLaw] = {
    "linear": Linear(),
    "particulate": Particulate(),
    "saturating": Saturating(),
}
