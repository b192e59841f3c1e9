"""Learns where the sun is for a plant: its place, its orientation, its shade, and its clock."""

from math import cos, log, radians, tan

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from pvwatch.engine.calendar import HOUR_S, calendar_of
from pvwatch.engine.expectation.expected import Expectation, light_reference, uncertainty_of
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.intervals import LIGHTS
from pvwatch.engine.intake.runs import Array, Mask, median
from pvwatch.engine.learning.orientation import OrientationFit, textbook_suns
from pvwatch.engine.losses.causes import Causes
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.light import WEATHER_MODEL, Light, Optics, Transposition
from pvwatch.telemetry.plant import Plant
from pvwatch_models.geometry import shade, timing
from pvwatch_models.geometry.sun import Location, almanac

#: Dawn is when light or output passes this share of its full scale.
DAWN_SHARE = 0.015
#: Noon is the median of so many days, and known after the second figure.
NOON_DAYS, FIRST_NOON_DAYS = 15, 3
#: A noon nearer than this to the longitude's is the array's azimuth at work, not the clock.
LEAST_CLOCK_ERROR_H = 0.25
#: An offset follows so many days of broken cloud, and is believed after the second figure.
OFFSET_DAYS, FIRST_OFFSET_DAYS = 30, 3
#: A second source's gain follows so many days.
GAIN_DAYS = 14
#: Hours of low output under this elevation are learnt as shade. Above it they are a fault's.
SHADE_ELEVATION_DEG = 30.0
#: While noon is lower than this, shade is measured against the level of the days before. That
#: follows so many days, and may sink by the last figure a day.
LOW_NOON_DEG, LEVEL_DAYS, LEVEL_FADING = 36.0, 5, 0.002
#: Light that errs by more than this a day says too little of one day's level beside another's.
BLURRED_DAY_SD = 0.08
#: The share of the transposition's own seasonal change that may be its error.
TRANSPOSITION_ERROR = 0.09


class SourceFit(Struct, array_like=True):
    """What the power has shown of one source of light."""

    orientation: OrientationFit = field(default_factory=OrientationFit)
    offset_misfit: np.ndarray = field(default_factory=lambda: np.zeros(len(timing.OFFSETS_S)))
    offset_days: int = 0
    #: Fading sums of the best source's light and of this one's, over the same intervals.
    sums: tuple[float, float] = (0.0, 0.0)


class GeometryFit(Struct):
    noons_h: list[float] = []
    latitude_misfit: np.ndarray = field(
        default_factory=lambda: np.zeros(len(timing.LATITUDES), np.float32)
    )
    sources: dict[str, SourceFit] = {}
    #: The orientation that clear days show, for a plant whose light does not.
    clear_sky: OrientationFit = field(default_factory=OrientationFit)
    shade_sums: np.ndarray = field(default_factory=lambda: np.zeros((2, *shade.SHAPE), np.float32))
    #: What the clean, sound plant has lately made of unshaded light.
    level: float = 0.0

    def learn(
        self,
        plant: Plant,
        day: Day,
        models: DayModels,
        found: Expectation,
        causes: Causes,
        healthy: bool,
    ) -> Optics:
        """Take in a day on which the light is believed, and return the optics for the next.

        A day that is not `healthy` may be the first of a step.
        """
        optics, light = models.optics, found.light
        self.level *= day.acknowledged is None
        share = day.power_w / models.capacity_w
        limit = min(models.inverter_limit_w / models.capacity_w, np.nanmax(share, initial=0))
        rows = causes.usable & (share > 0) & (share < 0.98 * limit)
        location = self._locate(plant, day, light, share, optics.location)
        sources, errors = dict(optics.sources), uncertainty_of(models, light_reference(light))
        sd = errors.reading_sd
        doubted = models.doubt.name if models.doubt else None
        for name in (each for each in light.aligned if each != doubted):
            sources[name] = self._learn_source(plant, day, name, optics, light, share, rows)
        if light.sun is not None:
            if self.clear_sky.is_due(day) and not any(way.orientations for way in sources.values()):
                self.clear_sky.learn_from_clear_sky(day, light.sun, models.output, share, rows)
            low = causes.underperformance & (light.sun.elevation_deg < SHADE_ELEVATION_DEG)
            # A weather model's false sunshine would pass for shade.
            if models.blend and light.source not in (None, WEATHER_MODEL):
                left = models.fault_factor * models.scale / models.clean_scale
                rows = (rows | low) & light.of_source
                steady = healthy and errors.day_sd < BLURRED_DAY_SD
                self._learn_shade(day, light, share / left, rows, sd, steady)
        envelope = optics.envelope.with_day(day, light.plane_wm2 / 1000)
        loss = shade.shade_map(self.shade_sums, sd)
        return Optics(location, sources, loss if loss.any() else None, envelope)

    def _learn_source(
        self,
        plant: Plant,
        day: Day,
        name: str,
        optics: Optics,
        light: Light,
        share: Array,
        rows: Mask,
    ) -> Transposition:
        fit, way = self.sources.setdefault(name, SourceFit()), optics.source(name)
        known = np.isfinite(day.values[name]) & (day.daylight_s > 0)
        if known.sum() > 5:
            power = np.where(rows, share, np.nan)[known]
            misfit = timing.offset_misfit(day.times[known], day.values[name][known], power)
            if misfit is not None:
                fit.offset_days += 1
                fit.offset_misfit += (misfit - fit.offset_misfit) / min(
                    fit.offset_days, OFFSET_DAYS
                )
        if fit.offset_days >= FIRST_OFFSET_DAYS:
            way = replace(way, offset_s=timing.best_offset_s(fit.offset_misfit))
        may_be_in_plane = name == "irradiance_wm2"
        if light.sun is not None and fit.orientation.is_due(day):
            fit.orientation.learn(day, light.sun, light.aligned[name], share, rows, may_be_in_plane)
            orientations, weights = fit.orientation.choose(plant, may_be_in_plane, way)
            way = replace(way, orientations=orientations, weights=weights)

        best = next(each for each in LIGHTS if each in self.sources)
        if name != best and best in light.planes:
            both = np.isfinite(light.planes[name] + light.planes[best])
            today = (day.kwh(light.planes[each], both) for each in (best, name))
            first, own = (s * (1 - 1 / GAIN_DAYS) + t for s, t in zip(fit.sums, today, strict=True))
            fit.sums = first, own
            way = replace(way, gain=first / own if first > 0 and own > 0 else way.gain)
        return way

    def _locate(
        self, plant: Plant, day: Day, light: Light, share: Array, before: Location | None
    ) -> Location | None:
        level = light.aligned[light.source] / 1000 if light.source else share
        known = np.isfinite(level) & ~day.maintenance
        edges = timing.first_and_last_light(day.hour[known], level[known], DAWN_SHARE)
        if edges and (light.source or day.coverage(share > 0) > 0.8):
            noon_h = sum(edges) / 2 + float(almanac().equation_of_time_h[day.day_of_year])
            self.noons_h = [*self.noons_h, noon_h][-NOON_DAYS:]
            if plant.latitude is None:
                misfit = timing.latitude_misfit(day.day_of_year, edges[1] - edges[0])
                self.latitude_misfit = (0.997 * self.latitude_misfit + misfit).astype(np.float32)
        seen_h = median(np.array(self.noons_h)) if len(self.noons_h) >= FIRST_NOON_DAYS else None
        if (given := given_location(plant)) is not None:
            wrong = seen_h is not None and abs(seen_h - given.noon_h) > LEAST_CLOCK_ERROR_H
            return Location(given.latitude, seen_h) if seen_h and wrong else given
        if seen_h is None:
            return None
        # Near an equinox every latitude has the same day, and most plants lie in middle ones.
        prior = ((np.abs(timing.LATITUDES) - 35) / 25) ** 2 + 0.1 * (timing.LATITUDES < 0)
        latitude = float(timing.LATITUDES[np.argmin(self.latitude_misfit + prior)])
        if before is not None and abs(latitude - before.latitude) > 20:
            self.clear_sky, self.shade_sums = OrientationFit(), 0 * self.shade_sums
            for fit in self.sources.values():
                fit.orientation = OrientationFit()
        return Location(latitude, seen_h)

    def _learn_shade(
        self, day: Day, light: Light, share: Array, rows: Mask, sd: float, steady: bool
    ) -> None:
        """Measure each sunny interval against the level that high sun and cloud show."""
        assert light.sun is not None
        suns = textbook_suns(day, light.plane_wm2)
        rows = rows & (light.plane_wm2 > 40) & (light.sun.up > 0)
        if rows.sum() < 5:
            return
        ratio, sunshine = share[rows] / suns[rows], light.sunshine[rows]
        weight = suns[rows] * light.sun.up[rows] ** 2 * light.unshaded[rows].clip(0, 1) ** 4
        level = median(ratio / light.unshaded[rows], weight)
        # In winter no sun is high, and the whole day may lie in shade.
        held = self.level * (1 - LEVEL_FADING) * (light.sun.elevation_deg.max() < LOW_NOON_DEG)
        self.level = max(self.level + (level - self.level) / LEVEL_DAYS, held)
        level = max(level, held * steady)
        loss = np.clip(1 - ratio / level, -0.5, 1)
        hours = day.seconds[rows] / HOUR_S
        cell = shade.cells(light.sun)[rows]
        self.shade_sums = shade.with_readings(self.shade_sums, cell, loss, sunshine, hours, sd)


def given_location(plant: Plant) -> Location | None:
    if plant.latitude is None or plant.longitude is None:
        return None
    zone_h = calendar_of(plant.timezone).standard_offset_s / HOUR_S
    return Location(plant.latitude, (12 + zone_h - plant.longitude / 15) % 24)


def seasonal_drift(optics: Optics, source: str | None, day_of_year: int) -> float:
    """Return by what share a day the season may move the plant's performance, by its geometry."""
    way = optics.source(source or "")
    if optics.location is None or not way.orientations:
        return 0.0
    tilt = radians(
        30 if way.orientations[0].mount == "single-axis" else way.orientations[0].tilt_deg
    )
    today, later = (
        radians(min(90 - optics.location.noon_elevation_deg(day), 75))
        for day in (day_of_year, day_of_year + 1)
    )
    # At noon, an array that faces the equator gets cos(zenith − tilt) / cos(zenith) of the beam.
    change = log(cos(later - tilt) / cos(later)) - log(cos(today - tilt) / cos(today))
    return TRANSPOSITION_ERROR * (abs(change) + 0.002 * tan(tilt))
