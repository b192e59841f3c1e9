"""The day so far, reading by reading: running totals, and a cheap gate before the day's rules.

It has no rules of its own. When readings depart from their expectation, it says that the day so
far is due to be judged, by the same stages as a closed day.
"""

import datetime as dt
from copy import copy
from math import nan

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from pvwatch.engine.calendar import HOUR_S, calendar_of, day_of_year
from pvwatch.engine.expectation.expected import JUDGED_SHARE, PRODUCTIVE_WM2, uncertainty_of
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.durations import live_duration
from pvwatch.engine.quality.day import Carry
from pvwatch.engine.quality.meter import Meter
from pvwatch.engine.quality.power import STOPPED_SHARE
from pvwatch.engine.reference.envelope import SLOTS
from pvwatch.engine.results import Progress
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Reading
from pvwatch_models.expected import Weather
from pvwatch_models.expected.weather import WS_PER_KWH

#: The day so far is judged at most this often, and while an alarm merely lasts, the second.
SHORTEST_PAUSE_S, ONGOING_PAUSE_S = 280.0, HOUR_S - 20
#: With no light and no peers at hand, output under this share of the envelope is looked into.
DIM_SHARE = 0.5


class Totals(Struct, array_like=True):
    """One day's integrals, in watt-seconds."""

    date: dt.date = dt.date.min
    observed: float | None = None
    expected: float | None = None
    irradiation: float | None = None
    lit_s: float = 0.0
    lit_irradiation: float = 0.0


class Gate(Struct, array_like=True):
    #: How long the output has looked low today, and whether the newest reading does.
    low_s: float = 0.0
    low: bool = False
    #: The time of the newest reading when the day was last judged.
    judged: float = 0.0
    #: It is due, and waits for its peers' readings of the same time.
    waiting: bool = False

    def is_due(self, plant: Plant, time: float, alarmed: bool) -> bool:
        """`alarmed` tells whether an alarm is open that the next readings may end."""
        if alarmed:
            return time - self.judged >= (ONGOING_PAUSE_S if self.low else SHORTEST_PAUSE_S)
        least_s = min(60 * plant.outage_minutes, HOUR_S * plant.underperformance_hours, HOUR_S)
        return self.low and self.low_s >= least_s and time - self.judged >= SHORTEST_PAUSE_S


class Live(Struct, array_like=True):
    time: float = 0.0
    gap_s: float = 0.0
    seconds: float = 0.0
    totals: Totals = field(default_factory=Totals)
    meter: Meter = field(default_factory=Meter)
    gate: Gate = field(default_factory=Gate)
    light_wm2: float | None = None
    #: The newest power as a share of capacity, for the gates of its peers.
    output: float | None = None

    def copy(self) -> "Live":
        return replace(self, totals=copy(self.totals), meter=copy(self.meter), gate=copy(self.gate))

    def follow(
        self,
        plant: Plant,
        models: DayModels,
        carry: Carry,
        date: dt.date,
        time: float,
        reading: Reading,
        scale: float,
        by_peers: float | None,
    ) -> Progress:
        """Add the newest reading, and return it beside what its own light expects.

        `by_peers` is the share of capacity that the peers' last readings suggest.
        """
        gap_s = time - self.time
        seconds = live_duration(gap_s, self.gap_s, self.seconds, 60.0 * plant.interval_minutes)
        self.time, self.gap_s, self.seconds = time, gap_s, seconds
        if date != self.totals.date:
            self.totals, self.gate = Totals(date), Gate()
        totals, calendar = self.totals, calendar_of(plant.timezone)
        hour = calendar.hour(time - seconds / 2 - carry.sky.clock_h * HOUR_S)
        power_w = self._power_w(plant, time, reading)
        if power_w is not None:
            totals.observed = (totals.observed or 0.0) + power_w * seconds

        source, light = "irradiance_wm2", reading.irradiance_wm2
        if light is None:
            source, light = "ghi_wm2", reading.ghi_wm2
        expected_w = None
        if light is not None:
            light = max(light - carry.night_offset_wm2 * (source == "irradiance_wm2"), 0.0)
            totals.irradiation = (totals.irradiation or 0.0) + light * seconds
            if models.blend is not None and models.doubt is None:
                on_modules = _on_modules(models, source, date, hour, light)
                expected_w = self._expected_w(models, reading, hour, on_modules, scale)
                if power_w is not None:
                    self._add_prediction(on_modules, expected_w)
        if power_w is not None:
            self.output = power_w / models.capacity_w
            self.gate.low = _looks_low(models, hour, self.output, light, expected_w, by_peers)
            self.gate.low_s += seconds * self.gate.low
        return Progress(
            plant.id,
            calendar.local(time),
            power_w,
            expected_w,
            light,
            _kwh(totals.observed),
            _kwh(totals.expected),
            self._nlme_kwh(models, carry),
            _kwh(totals.irradiation),
        )

    def _expected_w(
        self, models: DayModels, reading: Reading, hour: float, light: float, scale: float
    ) -> float:
        before, self.light_wm2 = self.light_wm2, light
        if models.blend is None or light <= PRODUCTIVE_WM2:
            return 0.0
        change = 0.0 if before is None or self.gap_s > 2 * self.seconds else light - before
        temperatures = reading.ambient_temp_c, reading.module_temp_c, reading.inverter_temp_c
        ambient, module, inverter, wind = [
            nan if value is None else float(value)
            for value in (*temperatures, reading.wind_speed_ms)
        ]
        weather = Weather(hour, light, change, ambient, module, inverter, wind, self.time / HOUR_S)
        return models.capacity_w * float(models.blend.power(weather, scale))

    def _power_w(self, plant: Plant, time: float, reading: Reading) -> float | None:
        made, abandoned = None, self.meter.abandoned
        if reading.energy_wh is not None:
            made = self.meter.read(time, reading.energy_wh, 1000 * plant.capacity_kw)
        if reading.power_w is not None:
            return max(float(reading.power_w), 0.0)
        if made is None:
            return None
        wh, took_s = made
        if took_s <= 1.5 * self.seconds and not abandoned:
            return wh * HOUR_S / self.seconds
        if calendar_of(plant.timezone).date_of(time - took_s + 1) == self.totals.date:
            self.totals.observed = (self.totals.observed or 0.0) + wh * HOUR_S
        return None

    def _add_prediction(self, light: float, expected_w: float) -> None:
        totals = self.totals
        totals.expected = (totals.expected or 0.0) + expected_w * self.seconds
        if light > PRODUCTIVE_WM2:
            totals.lit_s += self.seconds
            totals.lit_irradiation += light * self.seconds

    def _nlme_kwh(self, models: DayModels, carry: Carry) -> float | None:
        totals = self.totals
        if models.nlme is None or totals.expected is None:
            return None
        if not totals.lit_s:
            return 0.0
        hours = models.nlme.full_load_hours(totals.lit_s, totals.lit_irradiation, carry.mass_gm2)
        return float(hours) * models.capacity_w / 1000


def _on_modules(models: DayModels, source: str, date: dt.date, hour: float, light: float) -> float:
    optics = models.optics
    way = optics.source(source)
    if light <= PRODUCTIVE_WM2 or optics.location is None:
        return light * way.gain
    today = day_of_year(date)
    if way.orientations:
        light = float(way.plane_wm2(np.array([light]), optics.sun(today, np.array([hour])))[0])
    light *= way.gain
    shade = optics.shade_at(today, hour)
    return (
        light * (1 - shade * float(optics.envelope.sunshine(hour, light / 1000)))
        if shade
        else light
    )


def _looks_low(
    models: DayModels,
    hour: float,
    output: float,
    light: float | None,
    expected_w: float | None,
    by_peers: float | None,
) -> bool:
    """Return whether a reading could be part of an alarm. It errs towards yes."""
    clear = float(models.output.highest[int(hour * SLOTS / 24) % SLOTS])
    if output <= STOPPED_SHARE:
        return (
            (light or 0) > 50 or clear > JUDGED_SHARE or (not models.output.days and 7 < hour < 17)
        )
    if expected_w is not None:
        due, reference = expected_w * models.new_fault_factor / models.capacity_w, "sensor"
    elif by_peers is not None:
        due, reference = by_peers, "peers"
    else:
        return models.blend is not None and output < DIM_SHARE * clear > DIM_SHARE * JUDGED_SHARE
    return (
        due >= JUDGED_SHARE and output < due * (1 + uncertainty_of(models, reference).low_share) / 2
    )


def _kwh(watt_seconds: float | None) -> float | None:
    return None if watt_seconds is None else watt_seconds / WS_PER_KWH
