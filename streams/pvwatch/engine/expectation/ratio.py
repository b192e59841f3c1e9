"""Power in proportion to temperature-corrected irradiance: hard to beat on a very noisy plant."""

from typing import Self

from msgspec import Struct

from pvwatch.engine.intake.runs import median
from pvwatch.engine.learning.window import Sample
from pvwatch_models.expected import Weather
from pvwatch_models.expected.weather import Values, corrected_irradiance, module_temperature


class RatioPredictor(Struct, frozen=True, tag="ratio"):
    ratio: float

    @classmethod
    def fit(cls, sample: Sample, previous: Self | None) -> Self:
        unit = cls(1.0).power(sample.weather, sample.scale)
        return cls(median(sample.by_day(sample.power) / sample.by_day(unit)))

    def power(self, weather: Weather, scale: Values) -> Values:
        suns = corrected_irradiance(weather.irradiance_wm2, module_temperature(weather))
        return scale * self.ratio * suns
