"""The physical model, refitted daily. It is also the fixed reference that dirt is measured by."""

from typing import Self

from msgspec import Struct

from pvwatch.engine.learning.window import Sample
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
            level = previous.power(sample.previous_weather, scale) @ weight
            unclipped = scale * model.unclipped(weather)
            factor = 1.0
            for _ in range(1 if model.limit is None else 3):
                factor *= float(level / (model.clip(factor * unclipped, weather)[0] @ weight))
            model = model.scaled(factor)
        return cls(model)

    def power(self, weather: Weather, scale: Values) -> Values:
        return self.model.power(weather, scale)
