"""The daily refit of the predictors, and of their blend."""

from typing import Any

import numpy as np

from pvwatch.engine.expectation.models import Blend, Member
from pvwatch.engine.expectation.network import NetworkPredictor
from pvwatch.engine.expectation.predictors import PREDICTORS, Predictor
from pvwatch.engine.intake.runs import median
from pvwatch.engine.learning.accuracy import PredictorErrors
from pvwatch.engine.learning.window import Sample
from pvwatch.engine.reference.light import WEATHER_MODEL
from pvwatch_models.errors import FitError

#: The level is the mean of a quick and a slow average, with these half-lives in days.
LEVEL_HALF_LIVES = (1.5, 7.0)
#: Under a weather model, the last days' errors are its own, and tell nothing of the plant.
MODEL_HALF_LIVES = (14.0,)
IDLE_NETWORK_DAYS = 28


def refit(sample: Sample, errors: PredictorErrors, before: Blend | None) -> Blend:
    """Return the blend that follows `before`. Raises FitError if there can be none."""
    previous: dict[str, Any] = {m.name: m.predictor for m in before.members} if before else {}
    # The network costs as much as all else in a close, so it rests while it has no weight.
    idle = {
        each.name
        for each in (before.members if before else ())
        if isinstance(each.predictor, NetworkPredictor)
        and not each.weight
        and (sample.days[-1].date - each.predictor.trained).days < IDLE_NETWORK_DAYS
    }
    fitted: dict[str, Predictor] = {}
    for name, kind in PREDICTORS.items():
        if name in idle:
            fitted[name] = previous[name]
            continue
        try:
            fitted[name] = kind.fit(sample, previous.get(name))
        except FitError:
            if name in previous:
                fitted[name] = previous[name]
            elif name == "physical":
                raise
    weights = errors.weights(list(fitted))
    return Blend(
        tuple(
            Member(name, predictor, _gain(predictor, sample), weight)
            for (name, predictor), weight in zip(fitted.items(), weights, strict=True)
        )
    )


def _gain(predictor: Predictor, sample: Sample) -> float:
    """Return a robust average of how recent days stood to the predictor."""
    expected = np.maximum(sample.by_day(predictor.power(sample.weather, sample.scale)), 1e-9)
    ratios = sample.by_day(sample.power) / expected
    middle = median(ratios)
    spread = 2 * median(np.abs(ratios - middle)) + 1e-9
    ages = np.arange(len(ratios))[::-1]
    half_lives = MODEL_HALF_LIVES if sample.days[-1].source == WEATHER_MODEL else LEVEL_HALF_LIVES
    weight = expected * 0.5 ** (ages / np.array(half_lives)[:, None])
    levels = np.full((len(half_lives), 1), middle)
    for _ in range(3):
        robust = weight / np.maximum(np.abs(ratios - levels), spread)
        levels = (robust @ ratios / robust.sum(axis=1))[:, None]
    return float(levels.mean())
