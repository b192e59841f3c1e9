"""The models as they stand at dawn: all that a day's predictions may draw on but its weather."""

import datetime as dt
from math import inf

from msgspec import Struct, field
from msgspec.structs import astuple

from pvwatch.engine.expectation.nlme import Nlme
from pvwatch.engine.expectation.physical import PhysicalPredictor
from pvwatch.engine.expectation.predictors import Predictor
from pvwatch.engine.reference.envelope import Envelope
from pvwatch.engine.reference.light import Optics
from pvwatch.engine.reference.peers import USUAL_PERFORMANCE_RATIO
from pvwatch_models.expected import Weather
from pvwatch_models.expected.physical import Physical
from pvwatch_models.expected.weather import Values


class Member(Struct, frozen=True, array_like=True):
    """A predictor's place in the blend."""

    name: str
    predictor: Predictor
    #: Brings it to the level of the last few days.
    gain: float
    weight: float

    def power(self, weather: Weather, scale: Values) -> Values:
        return self.predictor.power(weather, scale * self.gain)


class Blend(Struct, frozen=True, array_like=True):
    """The predictors that turn light into power, as a share of capacity."""

    members: tuple[Member, ...]

    @property
    def name(self) -> str:
        """Its members, weightiest first."""
        members = sorted(self.members, key=lambda member: -member.weight)
        return "+".join(member.name for member in members if member.weight)

    @property
    def physical(self) -> Physical:
        """The plant at a fixed level, which performance is measured against."""
        predictors = (member.predictor for member in self.members)
        return next(each.model for each in predictors if isinstance(each, PhysicalPredictor))

    def power(self, weather: Weather, scale: float) -> Values:
        share = 0.0
        for member in self.members:
            if member.weight:
                share = share + member.weight * member.power(weather, scale)
        return share


class Uncertainty(Struct, frozen=True, array_like=True):
    """How far a sound plant strays from what one reference expects of it."""

    #: The standard deviation of a fine day's error, and half its 90% interval, as log ratios.
    day_sd: float
    margin: float
    #: The relative scatter of single readings in good light.
    reading_sd: float
    #: Output under this share of the expectation, for hours, is no error of the reference.
    low_share: float

    def times(self, factor: float) -> "Uncertainty":
        day_sd, margin, reading_sd = (factor * each for each in astuple(self)[:3])
        return Uncertainty(day_sd, margin, reading_sd, self.low_share**factor)


class SensorDoubt(Struct, frozen=True, array_like=True):
    """A light sensor that is not believed."""

    name: str
    since: dt.date
    #: How many times too much it reads, and whether that is steady enough to correct for.
    ratio: float
    steady: bool
    reason: str


class DayModels(Struct, frozen=True, array_like=True):
    """Powers are shares of `capacity_w`, which stays as it was should the fleet file change."""

    capacity_w: float
    optics: Optics = field(default_factory=Optics)
    output: Envelope = field(default_factory=Envelope)
    blend: Blend | None = None
    nlme: Nlme | None = None
    #: By the name of the reference, and `combined` for all of them together.
    uncertainty: dict[str, Uncertainty] = {}
    #: The irradiation of a fine day lately.
    fine_day_kwhm2: float = 0.0
    #: The performance to expect, as dirty as the plant is, and when clean.
    scale: float = 1.0
    clean_scale: float = 1.0
    #: What the open faults leave of the output, and the part of that which `scale` allows for.
    fault_factor: float = 1.0
    expected_factor: float = 1.0
    doubt: SensorDoubt | None = None
    #: The operator has accepted the plant's output as normal, and no day has shown it since.
    accepting: bool = False
    #: Output over light, which stands in for a model while there is none.
    usual_ratio: float = USUAL_PERFORMANCE_RATIO

    @property
    def new_fault_factor(self) -> float:
        """What faults too young to be expected leave of the output."""
        return self.fault_factor / self.expected_factor

    @property
    def inverter_limit_w(self) -> float:
        limit = self.blend.physical.limit if self.blend else None
        return inf if limit is None else limit * self.capacity_w
