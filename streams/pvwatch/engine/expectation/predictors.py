"""The rivals for `expected_kwh`.

A predictor is a tagged Struct with `fit(sample, previous)`, which raises FitError if it cannot,
and `power(weather, scale)`, for one reading or many, as a share of the plant's capacity.
"""

from typing import get_args

from pvwatch.engine.expectation.network import NetworkPredictor
from pvwatch.engine.expectation.physical import PhysicalPredictor
from pvwatch.engine.expectation.ratio import RatioPredictor

Predictor = PhysicalPredictor | NetworkPredictor | RatioPredictor

PREDICTORS: dict[str, type[Predictor]] = {
    kind.__struct_config__.tag: kind for kind in get_args(Predictor)
}
