"""What a fit may conclude, and how closely it is pursued."""

import math
from dataclasses import dataclass

from pvwatch_models.nlme.panel import Floats


@dataclass(frozen=True)
class Prior:
    """Independent normal beliefs about the fixed effects."""

    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class Limits:
    """The defaults leave the estimate to maximum likelihood alone."""

    #: Ranges of the errors' parameters; equal ends fix one. This spans a correlation of 0.9999
    #: between neighbouring rows to none.
    log_decay: tuple[float, float] = (-9.0, 3.0)
    power: tuple[float, float] = (-15.0, 15.0)
    #: Added to the noise of a row, so that noise-free data has a finite likelihood.
    noise_floor: float = 1e-6
    prior: Prior | None = None
    #: The fall in deviance under which a round is the last.
    tolerance: float = 1e-3
    #: The round after which the estimate is taken as it stands. None pursues it until it settles.
    rounds: int | None = None
    #: The fall in deviance under which a refit moves the effects alone, and keeps the variance.
    surprise: float = 0.0
    #: The deviance at another peak. A fit that has no hope of beating it is not pursued.
    rival: float = math.inf
