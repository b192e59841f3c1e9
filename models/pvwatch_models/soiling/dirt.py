"""What is known of a plant's dirt on one day."""

from dataclasses import dataclass

#: Half a 90% interval, in standard deviations.
Z_90 = 1.645


@dataclass(frozen=True)
class Dirt:
    """A soiling estimate at a day's end. Losses and rates are fractions of the clean output."""

    loss: float
    loss_sd: float
    rate_per_day: float
    rate_sd: float
    #: The share of the dirt that this day's rain, wash or unlogged cleaning removed.
    cleaned: float
    #: A day's rain of r mm removes about 1 − exp(−r / rain_scale_mm) of the dirt.
    rain_scale_mm: float
