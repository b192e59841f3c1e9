"""The physical model, refitted daily. It is also the fixed reference that dirt is measured by."""

from typing import Self

from msgspec import Struct

from pvwatch.engine.window import Sample
from pvwatch_models.expected import Physical, Weather, fit_physical
from pvwatch_models.expected.weather import Values

HALF_LIFE_DAYS = 14


class PhysicalPredictor(Struct, frozen=True, tag="physical"):
    model: Physical

    @classmethod
    def fit(cls, sample: Sample, previous: Self | None) -> Self:
        weight = 0.5 ** (sample.age / HALF_LIFE_DAYS)
        model = fit_physical(sample.weather, sample.power, scale=sample.scale, weight=weight)
        if previous is not None:
            # The shape may change but the level may not, or it would follow the dirt down.
            old, new = (each.unclipped(sample.weather) @ weight for each in (previous.model, model))
            model = model.scaled(float(old / new))
        return cls(model)

    def power(self, weather: Weather, scale: Values) -> Values:
        return self.model.power(weather, scale)
