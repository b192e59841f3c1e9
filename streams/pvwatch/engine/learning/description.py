"""What has been learnt of a plant's geometry, as its operator is told it."""

import datetime as dt
from typing import Literal

import numpy as np

from pvwatch.engine.calendar import HOUR_S, calendar_of
from pvwatch.engine.learning.geometry import GeometryFit, given_location
from pvwatch.engine.learning.orientation import OrientationFit
from pvwatch.engine.reference.light import Optics
from pvwatch.engine.results import Geometry
from pvwatch.telemetry.plant import Plant
from pvwatch_models.geometry import shade
from pvwatch_models.geometry.planes import Orientation

#: Nothing is said on fewer days than the first figure, and the fleet file is not contradicted on
#: fewer than the second: one season cannot fix a tilt.
FIRST_DAYS, CONTRADICTING_DAYS = 7, 45
TILT_TOLERANCE_DEG, AZIMUTH_TOLERANCE_DEG, NOON_TOLERANCE_H = 20, 35, 0.4
#: A flatter array has no azimuth to speak of.
FLAT_DEG = 15
LEAST_SHADE = 0.1


def describe(plant: Plant, date: dt.date, fit: GeometryFit, optics: Optics) -> Geometry:
    level = [name for name, way in optics.sources.items() if way.orientations]
    best = fit.sources[level[0]].orientation if level else fit.clear_sky
    facing = best.best if best.days >= FIRST_DAYS else None
    plane: Literal["array", "horizontal"] | None = None
    sensor = fit.sources.get("irradiance_wm2")
    if sensor and sensor.orientation.days >= FIRST_DAYS:
        plane = "horizontal" if "irradiance_wm2" in level else "array"
    timed = [name for name, each in fit.sources.items() if each.offset_days >= FIRST_DAYS]
    latitude = longitude = None
    if plant.latitude is None and optics.location:
        zone_h = calendar_of(plant.timezone).standard_offset_s / HOUR_S
        longitude = round((15 * (12 + zone_h - optics.location.noon_h) + 180) % 360 - 180, 0)
        # The day's length must have changed before it says much of the latitude.
        spread = np.sort(fit.latitude_misfit)
        latitude = optics.location.latitude if spread[15] - spread[0] > 5 else None
    return Geometry(
        plant=plant.id,
        date=date,
        irradiance_plane=plane,
        mount=facing.mount if facing else None,
        tilt_deg=facing.tilt_deg if facing and facing.mount != "single-axis" else None,
        azimuth_deg=facing.azimuth_deg if facing and _has_azimuth(facing) else None,
        offset_minutes=optics.source(timed[0]).offset_s / 60 if timed else None,
        latitude=latitude,
        longitude=longitude,
        shade=_shade(optics),
        disagreements=(*_of_the_light(plant, plane, optics), *_of_the_array(plant, best)),
    )


def _has_azimuth(facing: Orientation) -> bool:
    return facing.mount == "fixed" and facing.tilt_deg > 0


def _shade(optics: Optics) -> tuple[tuple[float, float, float], ...]:
    if optics.shade is None:
        return ()
    loss = optics.shade.astype(float).reshape(shade.SHAPE)
    return tuple(
        (
            (column + 0.5) * shade.AZIMUTH_STEP_DEG,
            (row + 0.5) * shade.ELEVATION_STEP_DEG,
            round(100 * float(loss[column, row]), 0),
        )
        for column, row in np.argwhere(loss >= LEAST_SHADE).tolist()
    )


def _of_the_light(plant: Plant, plane: str | None, optics: Optics) -> list[str]:
    found = []
    if plane and plant.irradiance_plane and plane != plant.irradiance_plane:
        found.append(
            f'irradiance_plane is "{plant.irradiance_plane}", but the sensor behaves as "{plane}".'
        )
    given = given_location(plant)
    if given and optics.location:
        late_h = optics.location.noon_h - given.noon_h
        if abs(late_h) > NOON_TOLERANCE_H:
            found.append(
                f"Noon comes {abs(60 * late_h):.0f} minutes {'later' if late_h > 0 else 'earlier'}"
                " than longitude and timezone say. Check them, the logger's clock, and whether"
                " its stamps mark the end of each interval."
            )
    return found


def _of_the_array(plant: Plant, fit: OrientationFit) -> list[str]:
    if fit.days < CONTRADICTING_DAYS:
        return []
    facing, found = fit.best, []
    if plant.mount and (plant.mount == "single-axis") != (facing.mount == "single-axis"):
        found.append(f'mount is "{plant.mount}", but the output looks {facing.mount}.')
    if facing.mount == "single-axis":
        return found
    if plant.tilt_deg is not None and abs(plant.tilt_deg - facing.tilt_deg) > TILT_TOLERANCE_DEG:
        found.append(f"tilt_deg is {plant.tilt_deg:g}, but the output shows {facing.tilt_deg:g}°.")
    if plant.azimuth_deg is not None and _has_azimuth(facing) and facing.tilt_deg > FLAT_DEG:
        turned = abs((facing.azimuth_deg - plant.azimuth_deg + 180) % 360 - 180)
        if turned > AZIMUTH_TOLERANCE_DEG:
            found.append(
                f"azimuth_deg is {plant.azimuth_deg:g}, but the output shows"
                f" {facing.azimuth_deg:g}°."
            )
    return found
