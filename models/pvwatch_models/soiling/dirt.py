"""What is known of a plant's dirt on one day."""

from dataclasses import dataclass

#: Half a 90% interval, in standard deviations.
Z_90 = 1.645


@dataclass(frozen=True)
class Dirt:
    """A soiling estimate at a day's end.

    Attributes
    ----------
    loss, loss_sd
        The fraction of the clean output that dirt takes, and its standard deviation.
    rate_per_day, rate_sd
        What it takes in addition each day, and its standard deviation. [1/day]
    cleaned
        The share of the dirt that this day's rain, wash or unlogged cleaning removed.
    rain_scale_mm
        A day's rain of r mm removes about 1 − exp(−r / rain_scale_mm) of the dirt. [mm]
    """

    loss: float
    loss_sd: float
    rate_per_day: float
    rate_sd: float
    cleaned: float
    rain_scale_mm: float
