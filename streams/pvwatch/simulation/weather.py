"""One site's sun, clouds, heat, dust, rain and snow, which all its plants share."""

import datetime as dt
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtr

from pvwatch.simulation.chance import Floats, generator, wander
from pvwatch.simulation.climate import CLIMATES
from pvwatch.simulation.sky import Sky
from pvwatch.telemetry.quality import MAX_AGE_YEARS
from pvwatch.telemetry.records import with_fixed_offset
from pvwatch_models.errors import InputError

DEFAULT_START = dt.date(2022, 1, 1)
DAYS_A_YEAR = 365.25
RAIN_HOURS = 3
#: The share of clear-sky light that clouds take on a usual rainy day.
RAINY_CLOUDINESS = 0.55
#: Fine particles' share of PM10.
FINE_SHARE = 0.35
#: On a day that is colder than this on average, a millimetre of rain falls as a centimetre of snow.
SNOW_BELOW_C = 1
#: A satellite's relative error in an hour, under a clear sky and under a full cloud.
MODEL_ERRORS = (0.03, 0.35)


class Weather:
    """`days` local days of weather from `start`; with None, the last of them is today.

    Names that begin with `daily_` hold a value for each day, the same at any interval. The other
    arrays hold one for each reading, and `rows(day)` picks a day's.
    """

    def __init__(
        self,
        climate: str = "desert",
        *,
        days: int,
        start: dt.date | None = DEFAULT_START,
        interval_minutes: float = 10,
        seed: int = 0,
        site: str | None = None,
    ) -> None:
        self.climate = CLIMATES[climate]
        self.days, self.interval_minutes, self.seed, self.site = days, interval_minutes, seed, site
        self.zone = ZoneInfo(self.climate.timezone)
        today = dt.datetime.now(self.zone).date()
        latest_start = today - dt.timedelta(days=days - 1)
        self.start = start = start or latest_start
        if start.year <= (too_early := today.year - MAX_AGE_YEARS):
            raise InputError(f"pvwatch would refuse readings of {start}. Start after {too_early}.")
        if start > latest_start:
            raise InputError(
                f"{days} days from {start} reach into the future. Start by {latest_start}."
            )

        midnights = np.array([self.moment(day).timestamp() for day in range(days + 1)])
        step_s = interval_minutes * 60
        self._ends_s = midnights[0] + step_s * np.arange(1, np.ptp(midnights) // step_s + 1)
        self._first_rows = np.searchsorted(self._ends_s, midnights, side="right")
        #: The day, counted from 0, that each reading belongs to.
        self.day = np.repeat(np.arange(days), np.diff(self._first_rows))
        #: Hours from that day's midnight to the middle of the reading's interval.
        self.hour = (self._ends_s - step_s / 2 - midnights[self.day]) / 3600
        #: 1 in high summer, −1 in deep winter.
        self.daily_season = np.cos(
            2 * np.pi * (start.timetuple().tm_yday + np.arange(days) - 200) / DAYS_A_YEAR
        )

        self.ambient_temp_c = self._ambient_temp_c()
        fallen_mm = self._daily_precipitation_mm()
        mean_c = np.bincount(self.day, self.ambient_temp_c) / np.bincount(self.day)
        snows = self.climate.snows & (mean_c < SNOW_BELOW_C)
        self.daily_rain_mm, self.daily_snowfall_cm = fallen_mm * ~snows, fallen_mm * snows
        self.daily_rain_hour = self._draw("rain hour").uniform(1, 22 - RAIN_HOURS, days)
        #: The day's dust as a multiple of the climate's usual.
        self.daily_dust = np.exp(0.4 * wander(self._draw("dust"), days, 3) - 0.4**2 / 2)
        place = self.climate.latitude, self.climate.longitude
        self.sky = Sky(self._ends_s - step_s / 2, *place, self._cloud(fallen_mm > 0))
        self.daylight = self.sky.daylight
        self.wind_speed_ms = 2.5 * np.exp(0.4 * self._wander("wind", hours=6))
        self.pm10_ugm3 = (
            self.climate.pm10_ugm3
            * self.daily_dust[self.day]
            * np.exp(0.25 * self._wander("particles", hours=2))
        )
        self.pm2_5_ugm3 = FINE_SHARE * self.pm10_ugm3
        self.rain_mm = self._fallen(self.daily_rain_mm)
        self.snowfall_cm = self._fallen(self.daily_snowfall_cm)

    def date(self, day: int) -> dt.date:
        return self.start + dt.timedelta(days=day)

    def moment(self, day: float) -> dt.datetime:
        """Return the local time `day` days after the start: 2.5 is noon of the third day."""
        midnight = dt.datetime.combine(self.start, dt.time(), self.zone)
        return self._with_offset((midnight + dt.timedelta(days=day)).timestamp())

    def rows(self, day: int) -> slice:
        return slice(self._first_rows[day], self._first_rows[day + 1])

    @cached_property
    def times(self) -> list[dt.datetime]:
        """The end of each reading's interval."""
        return [self._with_offset(seconds) for seconds in self._ends_s.tolist()]

    @cached_property
    def ghi_wm2(self) -> Floats:
        return self.sky.ghi_wm2

    @cached_property
    def model_ghi_wm2(self) -> Floats:
        """The horizontal light as a satellite would give it."""
        error = np.interp(self.sky.cloud, (0, 1), MODEL_ERRORS)
        return np.asarray(self.ghi_wm2 * np.exp(error * self._wander("satellite", hours=3)))

    def _with_offset(self, seconds: float) -> dt.datetime:
        return with_fixed_offset(dt.datetime.fromtimestamp(seconds, self.zone))

    def _draw(self, quantity: str) -> np.random.Generator:
        return generator(self.seed, self.climate.timezone, self.site or "", quantity)

    def _wander(self, quantity: str, hours: float) -> Floats:
        return wander(self._draw(quantity), len(self.day), hours * 60 / self.interval_minutes)

    def _daily_precipitation_mm(self) -> Floats:
        chance = [self.climate.rain_chance[self.date(day).month - 1] for day in range(self.days)]
        # Wet days come in spells.
        wet = ndtr(wander(self._draw("wet"), self.days, 1.2)) < chance
        fallen_mm = self._draw("rain").gamma(0.8, self.climate.rain_mm / 0.8, self.days)
        return np.where(wet, fallen_mm.round(1), 0.0)

    def _fallen(self, daily: Floats) -> Floats:
        """Spread each day's rain or snow over its wet hours."""
        since_h = self.hour - self.daily_rain_hour[self.day]
        half_h = self.interval_minutes / 120
        wet_h = np.clip(since_h + half_h, 0, RAIN_HOURS) - np.clip(since_h - half_h, 0, RAIN_HOURS)
        # A gauge counts whole tips of its bucket, and carries the remainder over.
        tipped = np.cumsum(daily[self.day] * wet_h / RAIN_HOURS).round(1)
        return np.diff(tipped, prepend=0)

    def _cloud(self, wet: NDArray[np.bool_]) -> Floats:
        usual = np.where(wet, RAINY_CLOUDINESS, self.climate.cloudiness)
        daily = logit(usual) + 1.2 * wander(self._draw("cloudy days"), self.days, 1.5)
        return np.asarray(expit(daily[self.day] + 1.0 * self._wander("clouds", hours=0.7)))

    def _ambient_temp_c(self) -> Floats:
        daily_c = self.climate.mean_temp_c + self.climate.season_temp_c * self.daily_season
        swing_c = 6 * np.cos(2 * np.pi * (self.hour - 15) / 24)
        return np.asarray(daily_c[self.day] + swing_c + 2.5 * self._wander("heat", hours=60))
