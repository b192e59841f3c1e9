"""How a simulated plant's modules face the sky, and what stands in their way."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pvlib

from pvwatch.simulation.chance import Floats
from pvwatch.simulation.sky import TILT_DEG, Sky

Mount = Literal["fixed", "east-west", "single-axis"]
#: A shadow crosses the modules while the sun moves this far.
SHADOW_EDGE_DEG = 3


@dataclass(frozen=True)
class Obstacle:
    """Something that takes `loss` of the beam while the sun is behind it.

    The default is the row in front, which shades the low sun of winter.
    """

    from_azimuth_deg: float = 115
    to_azimuth_deg: float = 245
    elevation_deg: float = 32
    loss: float = 0.4

    def beam_lost(self, sky: Sky) -> Floats:
        behind_deg = np.minimum(
            np.minimum(sky.azimuth - self.from_azimuth_deg, self.to_azimuth_deg - sky.azimuth),
            self.elevation_deg - (90 - sky.zenith),
        )
        return np.asarray(self.loss * np.clip(behind_deg / SHADOW_EDGE_DEG, 0, 1))


@dataclass(frozen=True)
class Array:
    """An east-west roof has half its modules on each side. A tracker's axis runs north to south."""

    mount: Mount = "fixed"
    tilt_deg: float = TILT_DEG
    #: Of a fixed array.
    azimuth_deg: float = 180
    obstacle: Obstacle | None = None

    def light_wm2(self, sky: Sky) -> tuple[Floats, Floats]:
        """Return the light that enters the modules, without the obstacle and with it."""
        if self == Array():
            return sky.south_wm2, sky.south_wm2
        beam, diffuse = np.mean([sky.on_plane(*plane) for plane in self._planes(sky)], axis=0)
        lost = self.obstacle.beam_lost(sky) if self.obstacle else 0
        return beam + diffuse, beam * (1 - lost) + diffuse

    def _planes(self, sky: Sky) -> list[tuple[Floats | float, Floats | float]]:
        if self.mount == "east-west":
            return [(self.tilt_deg, 90), (self.tilt_deg, 270)]
        if self.mount == "fixed":
            return [(self.tilt_deg, self.azimuth_deg)]
        turned = pvlib.tracking.singleaxis(sky.zenith, sky.azimuth, max_angle=55, gcr=0.35)
        return [(np.nan_to_num(turned["surface_tilt"]), np.nan_to_num(turned["surface_azimuth"]))]
