"""The kinds of place a simulated site can stand in. Plausible figures, not measured ones."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Climate:
    timezone: str
    latitude: float
    longitude: float
    mean_temp_c: float
    #: How much warmer July is than the year's mean.
    season_temp_c: float
    #: The chance of a rainy day, from January to December.
    rain_chance: tuple[float, ...]
    #: The mean rain of a rainy day.
    rain_mm: float
    #: The share of clear-sky light that clouds take on a usual dry day.
    cloudiness: float
    pm10_ugm3: float
    #: The loss that a usual day's dust adds to clean modules.
    soiling_per_day: float
    snows: bool = False


CLIMATES = {
    "desert": Climate(
        timezone="America/Phoenix",
        latitude=32.7,
        longitude=-114.6,
        mean_temp_c=24,
        season_temp_c=10,
        rain_chance=(0.02, 0.02, 0.01, 0, 0, 0, 0.01, 0.02, 0.01, 0.01, 0.01, 0.02),
        rain_mm=4,
        cloudiness=0.06,
        pm10_ugm3=90,
        soiling_per_day=0.002,
    ),
    "seasonal": Climate(
        timezone="America/Los_Angeles",
        latitude=36.7,
        longitude=-119.8,
        mean_temp_c=18,
        season_temp_c=10,
        rain_chance=(0.3, 0.3, 0.25, 0.12, 0.02, 0, 0, 0, 0.01, 0.08, 0.2, 0.3),
        rain_mm=10,
        cloudiness=0.1,
        pm10_ugm3=55,
        soiling_per_day=0.0015,
    ),
    "rainy": Climate(
        timezone="Europe/Madrid",
        latitude=43.3,
        longitude=-2.9,
        mean_temp_c=15,
        season_temp_c=6,
        rain_chance=(0.42, 0.4, 0.36, 0.4, 0.34, 0.25, 0.22, 0.25, 0.28, 0.35, 0.44, 0.42),
        rain_mm=9,
        cloudiness=0.25,
        pm10_ugm3=22,
        soiling_per_day=0.0007,
    ),
    "snowy": Climate(
        timezone="America/Chicago",
        latitude=44.9,
        longitude=-93.2,
        mean_temp_c=8,
        season_temp_c=15,
        rain_chance=(0.2, 0.2, 0.25, 0.3, 0.35, 0.35, 0.3, 0.3, 0.3, 0.25, 0.2, 0.2),
        rain_mm=7,
        cloudiness=0.2,
        pm10_ugm3=20,
        soiling_per_day=0.0005,
        snows=True,
    ),
}
#: What a fleet has unless it asks for others.
USUAL_CLIMATES = ("desert", "seasonal", "rainy")
