"""The models as they stand at dawn: all that a day's predictions may draw on but its weather."""

import numpy as np
from msgspec import Struct

from pvwatch.engine.day.measure import Day
from pvwatch.engine.day.runs import Mask
from pvwatch.engine.nlme import Nlme
from pvwatch.engine.predictors import Predictor
from pvwatch.engine.predictors.physical import PhysicalPredictor
from pvwatch.telemetry.plant import Plant
from pvwatch_models.expected import Weather
from pvwatch_models.expected.physical import Physical
from pvwatch_models.expected.weather import Values

#: Unless the fleet file says otherwise, underperformance is output this many standard deviations
#: of a reading under its expectation, within these shares of it.
UNDERPERFORMANCE_SD = 4.0
UNDERPERFORMANCE_SHARES = (0.6, 0.75)
#: Errors grow with this power of how dim a day is, and double in variance when the irradiance
#: bends by this share of itself from one reading to the next.
DIMNESS_POWER, BROKEN_CLOUD = 0.75, 0.25


class Member(Struct, frozen=True, array_like=True):
    """A predictor's place in the blend."""

    name: str
    predictor: Predictor
    #: Brings it to the level of the last few days.
    gain: float
    weight: float

    def power(self, weather: Weather, scale: Values) -> Values:
        return self.predictor.power(weather, scale * self.gain)


class Outlook(Struct, frozen=True, array_like=True):
    """Powers are shares of `capacity_w`, which stays as it was should the fleet file change."""

    capacity_w: float
    members: tuple[Member, ...]
    nlme: Nlme | None
    #: The performance of a fault-free plant, as dirty as this one, and when clean.
    scale: float
    clean_scale: float
    #: The irradiation of a fine day lately.
    fine_day_kwhm2: float
    #: Half the width of a fine day's 90% interval, as a log ratio.
    margin: float
    #: The relative scatter of single readings in good light.
    reading_sd: float

    @property
    def model(self) -> str:
        """The blend's name: its members, weightiest first."""
        members = sorted(self.members, key=lambda member: -member.weight)
        return "+".join(member.name for member in members if member.weight)

    @property
    def reference(self) -> Physical:
        """The plant at a fixed level, which performance is measured against."""
        predictors = (member.predictor for member in self.members)
        return next(each.model for each in predictors if isinstance(each, PhysicalPredictor))

    def power_w(self, weather: Weather, scale: float) -> Values:
        share = 0.0
        for member in self.members:
            if member.weight:
                share = share + member.weight * member.power(weather, scale)
        return self.capacity_w * share

    def difficulty(self, day: Day, rows: Mask) -> float:
        """Return how many times larger errors are over these readings than over a fine day."""
        irradiance = day.weather.irradiance_wm2
        bends = np.abs(np.diff(day.weather.irradiance_change_wm2[rows])).sum()
        roughness = float(bends / irradiance[rows].sum())
        dimness = max(1.0, self.fine_day_kwhm2 / day.kwh(irradiance, rows))
        return float(dimness**DIMNESS_POWER * (1 + roughness / BROKEN_CLOUD) ** 0.5)

    def underperformance_share(self, plant: Plant) -> float:
        """Return the share of the expectation under which a reading is far too low."""
        if plant.underperformance_below_pct is not None:
            return plant.underperformance_below_pct / 100
        lowest, highest = UNDERPERFORMANCE_SHARES
        return min(max(1 - UNDERPERFORMANCE_SD * self.reading_sd, lowest), highest)
