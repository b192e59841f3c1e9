"""One site's sun, clouds, heat, dust and rain, which all its plants share."""

import datetime as dt
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib
from scipy.special import expit, logit, ndtr

from pvwatch.simulation.chance import Floats, generator, wander
from pvwatch.simulation.climate import CLIMATES
from pvwatch.telemetry.quality import MAX_AGE_YEARS
from pvwatch.telemetry.records import with_fixed_offset
from pvwatch_models.errors import InputError

DEFAULT_START = dt.date(2022, 1, 1)
TILT_DEG = 25
DAYS_A_YEAR = 365.25
RAIN_HOURS = 3
#: The share of clear-sky light that clouds take on a usual rainy day.
RAINY_CLOUDINESS = 0.55
#: Fine particles' share of PM10.
FINE_SHARE = 0.35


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

        self.daily_rain_mm = self._daily_rain_mm()
        self.daily_rain_hour = self._draw("rain hour").uniform(1, 22 - RAIN_HOURS, days)
        #: The day's dust as a multiple of the climate's usual.
        self.daily_dust = np.exp(0.4 * wander(self._draw("dust"), days, 3) - 0.4**2 / 2)
        self.daylight, self.irradiance_wm2 = self._light(self._ends_s - step_s / 2)
        self.ambient_temp_c = self._ambient_temp_c()
        self.wind_speed_ms = 2.5 * np.exp(0.4 * self._wander("wind", hours=6))
        self.pm10_ugm3 = (
            self.climate.pm10_ugm3
            * self.daily_dust[self.day]
            * np.exp(0.25 * self._wander("particles", hours=2))
        )
        self.pm2_5_ugm3 = FINE_SHARE * self.pm10_ugm3
        self.rain_mm = self._rain_mm()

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

    def _with_offset(self, seconds: float) -> dt.datetime:
        return with_fixed_offset(dt.datetime.fromtimestamp(seconds, self.zone))

    def _draw(self, quantity: str) -> np.random.Generator:
        return generator(self.seed, self.climate.timezone, self.site or "", quantity)

    def _wander(self, quantity: str, hours: float) -> Floats:
        return wander(self._draw(quantity), len(self.day), hours * 60 / self.interval_minutes)

    def _daily_rain_mm(self) -> Floats:
        chance = [self.climate.rain_chance[self.date(day).month - 1] for day in range(self.days)]
        # Wet days come in spells.
        wet = ndtr(wander(self._draw("wet"), self.days, 1.2)) < chance
        fallen_mm = self._draw("rain").gamma(0.8, self.climate.rain_mm / 0.8, self.days)
        return np.where(wet, fallen_mm.round(1), 0.0)

    def _rain_mm(self) -> Floats:
        since_h = self.hour - self.daily_rain_hour[self.day]
        half_h = self.interval_minutes / 120
        wet_h = np.clip(since_h + half_h, 0, RAIN_HOURS) - np.clip(since_h - half_h, 0, RAIN_HOURS)
        # A gauge counts whole tips of its bucket, and carries the remainder over.
        tipped_mm = np.cumsum(self.daily_rain_mm[self.day] * wet_h / RAIN_HOURS).round(1)
        return np.diff(tipped_mm, prepend=0)

    def _light(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Return 1 where the sun is up, and the irradiance on an array that faces south."""
        times = pd.to_datetime(seconds, unit="s", utc=True)
        sun = pvlib.solarposition.spa_python(times, self.climate.latitude, self.climate.longitude)
        zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        clear = pvlib.clearsky.simplified_solis(90 - zenith)
        plane = pvlib.irradiance.get_total_irradiance(
            TILT_DEG, 180, zenith, azimuth, clear["dni"], clear["ghi"], clear["dhi"]
        )
        usual = np.where(self.daily_rain_mm > 0, RAINY_CLOUDINESS, self.climate.cloudiness)
        daily = logit(usual) + 1.2 * wander(self._draw("cloudy days"), self.days, 1.5)
        cloud = expit(daily[self.day] + 1.0 * self._wander("clouds", hours=0.7))
        daylight = (zenith < 90).astype(float)
        return daylight, daylight * np.nan_to_num(plane["poa_global"]) * (1 - 0.92 * cloud)

    def _ambient_temp_c(self) -> Floats:
        daily_c = self.climate.mean_temp_c + self.climate.season_temp_c * self.daily_season
        swing_c = 6 * np.cos(2 * np.pi * (self.hour - 15) / 24)
        return np.asarray(daily_c[self.day] + swing_c + 2.5 * self._wander("heat", hours=60))
