"""What a healthy plant makes in given weather.

Power is in any one unit, best a share of the plant's capacity. Each model's `power` takes a
`scale`: the plant's present performance, dirt included, relative to the one it was fitted at.
That method is all that is public of a fitted model.
"""

from pvwatch_models.expected.network import fit_network
from pvwatch_models.expected.physical import fit_physical
from pvwatch_models.expected.weather import Weather

__all__ = ["Weather", "fit_network", "fit_physical"]
