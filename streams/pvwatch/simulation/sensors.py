"""What a simulated plant measures, and how well."""

from collections.abc import Collection, Iterator, Mapping
from itertools import repeat

import numpy as np

from pvwatch.simulation.chance import Floats
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.records import MEASUREMENTS, Reading

#: The measurements that a plant sends unless it is given others.
SENSORS = (
    "power_w",
    "irradiance_wm2",
    "ambient_temp_c",
    "module_temp_c",
    "wind_speed_ms",
    "pm2_5_ugm3",
    "pm10_ugm3",
    "rain_mm",
)
POWER_ALONE = ("power_w",)
READING_NOISE = 0.01


class Sensors:
    """`names` are the fields of a reading that are sent."""

    def __init__(
        self, plant: str, weather: Weather, names: Collection[str], noise: np.random.Generator
    ) -> None:
        self._plant, self._weather, self._noise = plant, weather, noise
        self.names = names

    def readings(self, rows: slice, true: Mapping[str, Floats]) -> Iterator[Reading]:
        """Return a day's readings. `true` has the values that belong to the plant, by field."""
        weather = self._weather
        power, light, air, module = self._noise.standard_normal((4, len(true["power_w"])))
        measured = {
            "power_w": true["power_w"] * (1 + 0.2 * READING_NOISE * power),
            "irradiance_wm2": true["irradiance_wm2"] * (1 + READING_NOISE * light),
            "ambient_temp_c": weather.ambient_temp_c[rows] + 0.2 * air,
            "module_temp_c": true["module_temp_c"] + 0.8 * module,
            "power_limit_w": true["power_limit_w"],
        }
        if "ghi_wm2" in self.names:
            measured["ghi_wm2"] = weather.ghi_wm2[rows] * (1 + READING_NOISE * light)

        def column(name: str) -> list[float]:
            values = measured[name] if name in measured else getattr(weather, name)[rows]
            return list(values.round(2).tolist())

        columns = [column(name) if name in self.names else repeat(None) for name in MEASUREMENTS]
        return map(Reading, repeat(self._plant), weather.times[rows], *columns)
