"""The physical model, refitted daily. It is also the fixed reference that dirt is measured by."""

from typing import Self

from msgspec import Struct

from pvwatch.engine.window import Sample
from pvwatch_models.expected import Weather, fit_physical
from pvwatch_models.expected.physical import Physical
from pvwatch_models.expected.weather import Values

HALF_LIFE_DAYS = 14


class PhysicalPredictor(Struct, frozen=True, tag="physical"):
    model: Physical

    @classmethod
    def fit(cls, sample: Sample, previous: Self | None) -> Self:
        weight = 0.5 ** (sample.age / HALF_LIFE_DAYS)
        weather, scale = sample.weather, sample.scale
        limit = previous.model.limit if previous else None
        model = fit_physical(weather, sample.power, scale=scale, weight=weight, limit=limit)
        if previous is not None:
            # The shape may change but the level may not, or it would follow the dirt down.
            level = previous.power(weather, scale) @ weight
            for _ in range(3):
                model = model.scaled(float(level / (model.power(weather, scale) @ weight)))
        return cls(model)

    def power(self, weather: Weather, scale: Values) -> Values:
        return self.model.power(weather, scale)
