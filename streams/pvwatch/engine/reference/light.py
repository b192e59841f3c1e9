"""The light on the modules, from the best sensor or weather model that each interval has."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan

import numpy as np
from msgspec import Struct, field

from pvwatch.engine.intake.intervals import LIGHTS
from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.envelope import Envelope
from pvwatch_models.expected.weather import Values
from pvwatch_models.geometry.planes import Orientation, plane_irradiance
from pvwatch_models.geometry.shade import cell_at, cells
from pvwatch_models.geometry.sun import Location, Sun
from pvwatch_models.geometry.timing import shifted

WEATHER_MODEL = "model_ghi_wm2"


class Transposition(Struct, frozen=True, array_like=True):
    """How one measurement of light becomes the light on the modules."""

    #: The likeliest orientations, and their weights. None at all means that it is in-plane already.
    orientations: tuple[Orientation, ...] = ()
    weights: tuple[float, ...] = ()
    offset_s: float = 0.0
    #: Brings a second source to the level of the first, so that a change between them is no step.
    gain: float = 1.0

    def plane_wm2(self, light: Array, sun: Sun | None) -> Array:
        if not self.orientations or sun is None:
            return light
        return np.asarray(np.array(self.weights) @ plane_irradiance(self.orientations, light, sun))


class Optics(Struct, frozen=True, array_like=True):
    """All that is known of how the sky's light reaches a plant's modules."""

    location: Location | None = None
    sources: dict[str, Transposition] = {}
    #: The share of beam light that is lost, for each position of the sun.
    shade: np.ndarray | None = None
    envelope: Envelope = field(default_factory=Envelope)

    def sun(self, day_of_year: Values, hour: Array) -> Sun | None:
        return self.location.sun(day_of_year, hour) if self.location else None

    def source(self, name: str) -> Transposition:
        return self.sources.get(name) or Transposition()

    def shade_at(self, day_of_year: int, hour: float) -> float:
        """Return the share of beam light that is lost at one moment."""
        if self.shade is None or self.location is None:
            return 0.0
        return float(self.shade[cell_at(self.location, day_of_year, hour)])

    def unshaded_share(self, sun: Sun | None, sunshine: Array) -> Array:
        if self.shade is None or sun is None:
            return np.ones(len(sunshine))
        return np.asarray(1 - self.shade[cells(sun)] * np.where(sunshine > 0, sunshine, 0))


@dataclass
class Light:
    """A day's light. It is NaN where no source has any."""

    sun: Sun | None
    #: Each source's own values, moved to the time of the power, and turned into the array's plane.
    aligned: dict[str, Array]
    planes: dict[str, Array]
    #: The source of most of the daylight, and the intervals that it gave.
    source: str | None
    of_source: Mask
    measured: Mask
    plane_wm2: Array
    #: How far the sun is out, and the share of the light that shade then leaves.
    sunshine: Array
    unshaded: Array


def light_of(day: Day, optics: Optics, corrections: Mapping[str, float]) -> Light:
    """Return the day's light. A source in `corrections` is divided by its ratio and comes last."""
    sun, nowhere = optics.sun(day.day_of_year, day.hour), np.zeros(len(day.times), bool)
    plane, measured, of_source = np.full(len(day.times), nan), nowhere, nowhere
    aligned, planes, source, most_s = {}, {}, None, 0.0
    for name in sorted(LIGHTS, key=lambda name: name in corrections):
        values, way = day.values[name], optics.source(name)
        if np.isnan(values).all():
            continue
        aligned[name] = _aligned(day, values, way.offset_s)
        planes[name] = way.plane_wm2(aligned[name], sun)
        found = planes[name] * (way.gain / corrections.get(name, 1.0))
        used = np.isnan(plane) & np.isfinite(found)
        plane = np.where(used, found, plane)
        measured = measured | (used & (name != WEATHER_MODEL))
        if (used_s := day.daylight_s[used].sum() + used.any()) > most_s:
            source, of_source, most_s = name, used, used_s
    sunshine = optics.envelope.sunshine(day.hour, plane / 1000)
    unshaded = optics.unshaded_share(sun, sunshine)
    return Light(sun, aligned, planes, source, of_source, measured, plane, sunshine, unshaded)


def _aligned(day: Day, values: Array, offset_s: float) -> Array:
    if not offset_s:
        return values
    moved = shifted(day.times, values, offset_s)
    # At the edge of the data the light as stamped is better than none, if it is dim.
    return np.where(np.isnan(moved) & (values < 100), values, moved)
