"""The sun and its light under clouds, on any plane."""

from functools import cached_property

import numpy as np
import pandas as pd
import pvlib

from pvwatch.simulation.chance import Floats

#: The tilt of the usual array, which faces south.
TILT_DEG = 25
ALBEDO = 0.25
#: The thickest cloud takes this share of the light.
OVERCAST = 0.92


class Sky:
    """Each array holds a value for each of the moments `seconds`. `cloud` runs from 0 to 1.

    Clouds dim the light on the usual array. They take the beam sooner than that, and the diffuse
    light is what makes up the difference. So no model of pvwatch's is right about it by design.
    """

    def __init__(self, seconds: Floats, latitude: float, longitude: float, cloud: Floats) -> None:
        times = pd.to_datetime(seconds, unit="s", utc=True)
        sun = pvlib.solarposition.spa_python(times, latitude, longitude)
        self.zenith: Floats = sun["apparent_zenith"].to_numpy()
        self.azimuth: Floats = sun["azimuth"].to_numpy()
        self.cloud = cloud
        #: 1 where the sun is up.
        self.daylight = (self.zenith < 90).astype(float)
        clear = pvlib.clearsky.simplified_solis(90 - self.zenith)
        plane = pvlib.irradiance.get_total_irradiance(
            TILT_DEG, 180, self.zenith, self.azimuth, clear["dni"], clear["ghi"], clear["dhi"]
        )
        #: The light that enters the usual array.
        self.south_wm2: Floats = (
            self.daylight * np.nan_to_num(plane["poa_global"]) * (1 - OVERCAST * cloud)
        )
        self._dni_wm2: Floats = self.daylight * np.nan_to_num(clear["dni"]) * (1 - cloud) ** 1.5

    @property
    def ghi_wm2(self) -> Floats:
        return self._level_beam_wm2 + self._dhi_wm2

    def on_plane(
        self, tilt_deg: Floats | float, azimuth_deg: Floats | float
    ) -> tuple[Floats, Floats]:
        """Return the beam that a plane's glass lets in, and its light from sky and ground."""
        sky_view = _sky_view(tilt_deg)
        diffuse = sky_view * self._dhi_wm2 + ALBEDO * (1 - sky_view) * self.ghi_wm2
        return self._beam_wm2(tilt_deg, azimuth_deg), diffuse

    def _beam_wm2(self, tilt_deg: Floats | float, azimuth_deg: Floats | float) -> Floats:
        angle = pvlib.irradiance.aoi(tilt_deg, azimuth_deg, self.zenith, self.azimuth)
        return np.asarray(
            self._dni_wm2 * np.cos(np.radians(angle)).clip(0) * pvlib.iam.ashrae(angle)
        )

    @cached_property
    def _level_beam_wm2(self) -> Floats:
        return np.asarray(self._dni_wm2 * np.cos(np.radians(self.zenith)).clip(0))

    @cached_property
    def _dhi_wm2(self) -> Floats:
        sky_view = _sky_view(TILT_DEG)
        ground = ALBEDO * (1 - sky_view)
        rest = self.south_wm2 - self._beam_wm2(TILT_DEG, 180) - ground * self._level_beam_wm2
        return np.asarray(rest.clip(0) / (sky_view + ground))


def _sky_view(tilt_deg: Floats | float) -> Floats:
    return np.asarray((1 + np.cos(np.radians(tilt_deg))) / 2)
