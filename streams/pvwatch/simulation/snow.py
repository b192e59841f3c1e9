"""Snow on the modules, by Marion et al. (2013), doi:10.1016/j.solener.2013.07.029."""

import numpy as np
import pandas as pd
import pvlib

from pvwatch.simulation.chance import Floats
from pvwatch.simulation.weather import Weather

#: A lighter fall than this, in cm an hour, does not settle on glass.
SETTLING_CM_PER_H = 0.3


def snow_cover(weather: Weather, irradiance_wm2: Floats, tilt_deg: float) -> Floats:
    """Return the covered share of the modules. Snow slides off as light and air warm them."""
    if not weather.daily_snowfall_cm.any():
        return np.broadcast_to(0.0, weather.day.shape)
    step = pd.Timedelta(minutes=weather.interval_minutes)
    times = pd.date_range("2000", periods=len(weather.day), freq=step)
    columns = (weather.snowfall_cm, irradiance_wm2, weather.ambient_temp_c)
    cover = pvlib.snow.coverage_nrel(
        *(pd.Series(column, times) for column in columns),
        surface_tilt=tilt_deg,
        threshold_snowfall=SETTLING_CM_PER_H,
    )
    return np.asarray(cover.fillna(0))
