"""When a plant has daylight, and whether its logger's clock agrees."""

import datetime as dt
from cmath import phase
from functools import lru_cache
from math import cos, pi, radians, sin

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S, calendar_of, day_of_year
from pvwatch.engine.intake.runs import Array, Labels, Mask
from pvwatch.telemetry.plant import Plant

#: Daylight is told in slots of ten minutes of standard time.
SLOTS = 144
SLOT_HOURS = (np.arange(SLOTS) + 0.5) * 24 / SLOTS
_DIAL = np.exp(2j * pi * SLOT_HOURS / 24)
#: Until its own days tell better, a plant is taken to be lit from 7 to 17.
USUAL_DAYLIGHT = np.abs(SLOT_HOURS - 12) < 5
RECENT_DAYS, SHORTEST_FIRST_DAY_H = 10, 4.5
#: A slot is daylight when it was lit on this share of recent days: clouds darken the edges.
LIT_SHARE = 0.3
#: Many inverters and their loggers sleep until the sun is this high.
SUNRISE_DEG = 3.0
#: Clouds move dawn and dusk apart or together; only a clock moves both this far one way.
CLOCK_JUMP_H = 0.7


class Sky(Struct, frozen=True, array_like=True):
    """The lit slots of recent days, by the sun's time, and how far the logger's clock is ahead."""

    lit: tuple[bytes, ...] = ()
    clock_h: float = 0.0
    #: A jump of an hour that one day has shown. Cloud at dawn can do that, so a second must agree.
    doubted_h: float | None = None

    def usual(self) -> Mask | None:
        return _usual(self.lit) if self.lit else None

    def after(self, lit: Mask, clock_h: float) -> "Sky":
        # A day that was cut short is no pattern for the first ones that follow it.
        if lit.sum() <= (0 if self.lit else SHORTEST_FIRST_DAY_H * SLOTS / 24):
            return self
        if abs(clock_h - self.clock_h) == 1 and clock_h != self.doubted_h:
            return Sky(self.lit, self.clock_h, clock_h)
        return Sky(
            (*self.lit, np.packbits(_moved(lit, -clock_h)).tobytes())[-RECENT_DAYS:], clock_h
        )


@lru_cache(maxsize=64)
def _usual(lit: tuple[bytes, ...]) -> Mask:
    days = np.unpackbits(np.frombuffer(b"".join(lit), "u1")).reshape(-1, SLOTS)
    return np.asarray(days.mean(axis=0) >= LIT_SHARE)


def slot_of(hour: Array) -> Labels:
    return np.asarray(hour * SLOTS / 24 % SLOTS, dtype=np.intp)


def daylight(plant: Plant, date: dt.date, sky: Sky, today: Mask = USUAL_DAYLIGHT) -> Mask:
    """Return the day's daylight slots: by the sun, else by recent days, else `today`."""
    if plant.latitude is not None and plant.longitude is not None:
        zone_h = calendar_of(plant.timezone).standard_offset_s / HOUR_S
        return _moved(_sun_is_up(date, plant.longitude / 15 - zone_h, plant.latitude), sky.clock_h)
    usual = sky.usual()
    return today if usual is None else _moved(usual, sky.clock_h)


def lit_minutes(
    plant: Plant, date: dt.date, times: Array, seconds: Array, is_lit: Mask, runs: Mask, sky: Sky
) -> tuple[Sky, Mask]:
    """Return the sky with this day in it, and which of the day's minutes are daylight."""
    calendar = calendar_of(plant.timezone)
    minutes = np.arange(calendar.start(date) + 30, calendar.end(date), 60)
    slots, reading = slot_of(calendar.hour(minutes)), np.searchsorted(times, minutes)
    covered = np.append(times - seconds, np.inf)[reading] < minutes
    seen = np.bincount(slots, covered, SLOTS) > 0
    lit = np.bincount(slots, covered & np.append(is_lit, False)[reading], SLOTS) > 0
    clock_h = _clock_offset_h(lit, seen, sky)
    if clock_h != sky.clock_h:
        # A sensor's offset can light up the night, so the power must have moved too.
        running = np.bincount(slots, covered & np.append(runs, False)[reading], SLOTS) > 0
        if not running.any() or abs(_shift_h(running, sky)) < abs(_shift_h(lit, sky)) / 2:
            clock_h = sky.clock_h
    # In hourly readings, a dull dawn and a bright dusk look just like a jump of an hour.
    hourly = len(seconds) > 0 and seconds.min() > HOUR_S / 2
    after = sky.after(lit, sky.clock_h if hourly and abs(clock_h - sky.clock_h) == 1 else clock_h)
    today = lit | (USUAL_DAYLIGHT & (~seen | (not after.lit)))
    return after, daylight(plant, date, Sky(sky.lit, after.clock_h), today)[slots]


def _clock_offset_h(lit: Mask, seen: Mask, sky: Sky) -> float:
    """Return how far the logger's clock is ahead today, from when the light came and went."""
    usual = sky.usual()
    if usual is None or len(sky.lit) < 3 or not lit.any() or not usual.any():
        return sky.clock_h
    shift_h = _shift_h(lit, sky)
    longer_h = (int(lit.sum()) - int(usual.sum())) * 24 / SLOTS
    whole = seen[_moved(usual, sky.clock_h + shift_h)].mean() >= 0.85
    if not whole or abs(longer_h) > 1.5 or abs(shift_h) - abs(longer_h) / 2 < CLOCK_JUMP_H:
        return sky.clock_h
    return float((round(sky.clock_h + shift_h) + 12) % 24 - 12)


def _shift_h(slots: Mask, sky: Sky) -> float:
    """Return how much later than recent days' light these slots lie."""
    return (_middle_h(slots) - _middle_h(_usual(sky.lit)) - sky.clock_h + 12) % 24 - 12


def _middle_h(slots: Mask) -> float:
    """Return the slots' mean hour, taken round the clock: the stamps may be of any zone."""
    return phase(_DIAL[slots].sum()) * 12 / pi


def _moved(slots: Mask, hours: float) -> Mask:
    return np.roll(slots, round(hours * SLOTS / 24)) if hours else slots


@lru_cache(maxsize=64)
def _sun_is_up(date: dt.date, ahead_h: float, latitude: float) -> Mask:
    """Cooper's declination and the usual equation of time: good to minutes, without pvlib."""
    day = day_of_year(date)
    declination = radians(23.45) * sin(2 * pi * (284 + day) / 365)
    season = 2 * pi * (day - 81) / 364
    equation_h = (9.87 * sin(2 * season) - 7.53 * cos(season) - 1.5 * sin(season)) / 60
    hour_angle = np.radians(15 * (SLOT_HOURS + ahead_h + equation_h - 12))
    north = radians(latitude)
    height = sin(north) * sin(declination) + cos(north) * cos(declination) * np.cos(hour_angle)
    return np.asarray(height > sin(radians(SUNRISE_DEG)))
