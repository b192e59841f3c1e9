"""The day so far, reading by reading: running totals, and the alarms that cannot wait for night.

Only a reading newer than all before it moves these. The day's row is made from all its readings,
in order, when it closes.
"""

import datetime as dt
from math import nan

from msgspec import Struct, field

from pvwatch.engine.alarms.evidence import Moment
from pvwatch.engine.calendar import HOUR_S, calendar_of
from pvwatch.engine.day.durations import live_duration
from pvwatch.engine.day.measure import Carry
from pvwatch.engine.day.meter import TELLING_STEPS, Meter
from pvwatch.engine.day.sensors import TEMPERATURE_DOUBT_S, is_too_dim
from pvwatch.engine.outlook import Outlook
from pvwatch.engine.results import Progress
from pvwatch.engine.score import USUAL_PERFORMANCE_RATIO
from pvwatch.engine.window import PRODUCTIVE_WM2
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Reading
from pvwatch_models.expected import Weather

#: An irradiance held longer than this raises no alarm: more than the hour of a coarse weather feed,
#: and less than it takes to open one.
DOUBT_S = 70 * 60.0
WS_PER_KWH = 3.6e6


class Dawn(Struct, frozen=True, array_like=True):
    """What the last close left for the readings that follow it."""

    carry: Carry = Carry()
    outlook: Outlook | None = None


class Held(Struct, array_like=True):
    """A measurement's last value, and how long it has stayed there."""

    value: float | None = None
    seconds: float = 0.0

    def length_s(self, value: float, seconds: float) -> float:
        """Take in a reading, and return how long its value has held, or 0 if it is new."""
        repeated = value == self.value
        self.value, self.seconds = value, self.seconds * repeated + seconds
        return self.seconds * repeated


class Totals(Struct, array_like=True):
    """One day's integrals, in watt-seconds."""

    date: dt.date = dt.date.min
    observed: float | None = None
    expected: float | None = None
    irradiation: float | None = None
    lit_s: float = 0.0
    lit_irradiation: float = 0.0


class Live(Struct, array_like=True):
    time: float = 0.0
    gap_s: float = 0.0
    seconds: float = 0.0
    totals: Totals = field(default_factory=Totals)
    meter: Meter = field(default_factory=Meter)
    #: A power that was seen in too little light: the meter is stuck for as long as it shows it.
    stuck_w: float | None = None
    module_temp: Held = field(default_factory=Held)
    irradiance: Held = field(default_factory=Held)

    def follow(
        self,
        plant: Plant,
        dawn: Dawn,
        date: dt.date,
        time: float,
        reading: Reading,
        washed: bool,
        drift: float,
    ) -> tuple[Progress, Moment | None]:
        """Add the newest reading, and return it beside its expectation."""
        gap_s = time - self.time
        seconds = live_duration(gap_s, self.gap_s, self.seconds, 60.0 * plant.interval_minutes)
        self.time, self.gap_s, self.seconds = time, gap_s, seconds
        if date != self.totals.date:
            self.totals = Totals(date)
        totals, outlook = self.totals, dawn.outlook
        power_w = self._power_w(plant, time, reading)
        if power_w is not None:
            totals.observed = (totals.observed or 0.0) + power_w * seconds

        irradiance, expected_w, trusted = reading.irradiance_wm2, None, False
        if irradiance is not None:
            irradiance = max(irradiance - dawn.carry.night_offset_wm2, 0.0) / drift
            before = self.irradiance.value
            change = 0.0 if before is None or gap_s > 2 * seconds else irradiance - before
            trusted = self.irradiance.length_s(irradiance, seconds) <= DOUBT_S
            totals.irradiation = (totals.irradiation or 0.0) + irradiance * seconds
            if outlook is not None:
                weather = self._weather(plant, dawn, reading, irradiance, change)
                scale = outlook.clean_scale if washed else outlook.scale
                lit = irradiance > PRODUCTIVE_WM2
                expected_w = float(outlook.power_w(weather, scale)) if lit else 0.0
        if power_w is not None and irradiance is not None:
            self._add_prediction(irradiance, expected_w)

        progress = Progress(
            plant.id,
            calendar_of(plant.timezone).local(time),
            power_w,
            expected_w,
            irradiance,
            _kwh(totals.observed),
            _kwh(totals.expected),
            self._nlme_kwh(dawn),
            _kwh(totals.irradiation),
        )
        if power_w is None:
            return progress, None
        if expected_w is None:
            expected_w = USUAL_PERFORMANCE_RATIO * plant.capacity_kw * (irradiance or 0.0)
        if irradiance is not None and is_too_dim(irradiance, power_w / 1000 / plant.capacity_kw):
            self.stuck_w = power_w
        step_wh = self.meter.coarse_step_wh(1000 * plant.capacity_kw) * (reading.power_w is None)
        if power_w == self.stuck_w or step_wh or not trusted:
            outlook = None
        return progress, Moment(
            time,
            seconds,
            power_w,
            irradiance if trusted else None,
            expected_w,
            outlook,
            TELLING_STEPS * step_wh / 1000,
        )

    def _weather(
        self, plant: Plant, dawn: Dawn, reading: Reading, irradiance: float, change: float
    ) -> Weather:
        middle = self.time - self.seconds / 2 - dawn.carry.sky.clock_h * HOUR_S
        temperatures = reading.ambient_temp_c, reading.module_temp_c, reading.inverter_temp_c
        ambient, module, inverter, wind = [
            nan if value is None else float(value)
            for value in (*temperatures, reading.wind_speed_ms)
        ]
        if (
            module == module
            and self.module_temp.length_s(module, self.seconds) >= TEMPERATURE_DOUBT_S
        ):
            module = nan
        hour = calendar_of(plant.timezone).hour(middle)
        return Weather(
            hour, irradiance, change, ambient, module, inverter, wind, self.time / HOUR_S
        )

    def _power_w(self, plant: Plant, time: float, reading: Reading) -> float | None:
        made = None
        if reading.energy_wh is not None:
            made = self.meter.read(time, reading.energy_wh, 1000 * plant.capacity_kw)
        if reading.power_w is not None:
            return max(float(reading.power_w), 0.0)
        if made is None:
            return None
        wh, took_s = made
        if took_s <= 1.5 * self.seconds:
            return wh * HOUR_S / self.seconds
        if calendar_of(plant.timezone).date_of(time - took_s + 1) == self.totals.date:
            self.totals.observed = (self.totals.observed or 0.0) + wh * HOUR_S
        return None

    def _add_prediction(self, irradiance: float, expected_w: float | None) -> None:
        totals = self.totals
        if expected_w is not None:
            totals.expected = (totals.expected or 0.0) + expected_w * self.seconds
        if irradiance > PRODUCTIVE_WM2:
            totals.lit_s += self.seconds
            totals.lit_irradiation += irradiance * self.seconds

    def _nlme_kwh(self, dawn: Dawn) -> float | None:
        outlook, totals = dawn.outlook, self.totals
        if outlook is None or outlook.nlme is None:
            return None
        if not totals.lit_s:
            return 0.0
        hours = outlook.nlme.full_load_hours(
            totals.lit_s, totals.lit_irradiation, dawn.carry.mass_gm2
        )
        return float(hours) * outlook.capacity_w / 1000


def _kwh(watt_seconds: float | None) -> float | None:
    return None if watt_seconds is None else watt_seconds / WS_PER_KWH
