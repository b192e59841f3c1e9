"""The ideal-production network, retrained every two weeks."""

import datetime as dt
from dataclasses import fields
from typing import Self

import numpy as np
from msgspec import Struct

from pvwatch.engine.intake.runs import Array
from pvwatch.engine.learning.window import Sample
from pvwatch_models.expected import Weather, fit_network
from pvwatch_models.expected.network import Network
from pvwatch_models.expected.weather import Values

#: Its level is set anew every day, so only its shape ages.
RETRAIN_DAYS = 14


class NetworkPredictor(Struct, frozen=True, tag="network"):
    model: Network
    trained: dt.date

    @classmethod
    def fit(cls, sample: Sample, previous: Self | None) -> Self:
        today = sample.days[-1].date
        if previous is not None:
            fresh = (today - previous.trained).days < RETRAIN_DAYS
            if fresh and (sample.restarted is None or sample.restarted <= previous.trained):
                return previous
        _, hours = np.unique(sample.day * 24 + sample.weather.hour // 1, return_inverse=True)

        def hourly(values: Array) -> Array:
            return np.bincount(hours, values * sample.seconds) / np.bincount(hours, sample.seconds)

        weather = Weather(*(hourly(getattr(sample.weather, each.name)) for each in fields(Weather)))
        return cls(fit_network(weather, hourly(sample.power / sample.scale)), today)

    def power(self, weather: Weather, scale: Values) -> Values:
        return self.model.power(weather, scale)
