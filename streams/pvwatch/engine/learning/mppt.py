"""DC voltage or current that stays away from the modules' maximum power point."""

import datetime as dt
import functools
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.expected import Expectation
from pvwatch.engine.intake.runs import Mask
from pvwatch.engine.learning.performance import NEW_LEVEL_DAYS
from pvwatch.engine.losses.ledger import LastingFault
from pvwatch.engine.quality.day import Day
from pvwatch.telemetry.plant import Plant
from pvwatch_models.diode import Surrogate, find_module, fit_surrogate
from pvwatch_models.expected.weather import module_temperature

#: In weaker light, shade and the angle of the sun blur the comparison.
BRIGHT_WM2 = 300.0
#: A day with less such light, clipping aside, is not judged.
JUDGED_S = 2 * HOUR_S
#: Power this near the inverter's limit, or the day's own peak, may have been held down on purpose.
CLIPPED_SHARE = 0.95
#: One odd day is weather or a curtailment.
LASTING_DAYS = 2
#: The usual point is the median of the last normal days: few enough to follow dirt and the seasons.
USUAL_DAYS, FIRST_USUAL_DAYS = 14, 5
#: No healthy array lies further from its datasheet, so a fault that was there from the first day
#: is not learnt as normal.
HEALTHY_VOLTAGE, HEALTHY_CURRENT = (0.95, 1.05), 0.7
#: An open alarm closes under this share of the departure that opens one, so that it does not flap.
RECOVERED_SHARE = 0.6
#: Further than weather moves a point: the fault itself has changed, and is measured afresh.
CHANGED_FAULT = 0.12
#: Below the maximum power point a whole string gives more current; a shortened one does not.
TRACKER_CURRENT_RISE = 0.02


class Layout(NamedTuple):
    module: str
    modules_per_string: int
    strings: int


class Point(NamedTuple):
    """Where an array runs, as shares of the voltage and current of its maximum power point."""

    voltage: float
    current: float


class Departure(Struct, array_like=True):
    since: dt.date
    #: The points of its first days, as shares of the usual one. Later days would add the dirt
    #: and the season's change since the usual point was learnt.
    first_days: list[Point] = []
    days: int = 0
    confirmed: float = 0.0

    @property
    def point(self) -> Point:
        return Point(*np.mean(self.first_days, axis=0).tolist())

    def note(self, moved: Point) -> None:
        if self.first_days and np.abs(np.subtract(moved, self.point)).max() > CHANGED_FAULT:
            self.first_days = []
        self.first_days = [*self.first_days, moved][:FIRST_USUAL_DAYS]
        self.days += 1


class Mppt(Struct):
    """Learns a plant's usual point, and tells a departure in voltage from one in current."""

    layout: Layout | None = None
    normal_days: list[Point] = []
    #: The operator has vouched for this plant's point, however far from the datasheet's it lies.
    accepted: bool = False
    departure: Departure | None = None

    def review(
        self, plant: Plant, day: Day, found: Expectation, running: Mask, time: float
    ) -> LastingFault | None:
        """Take in the intervals in which the plant ran freely, and return the fault, if any."""
        layout, acknowledged = _layout(plant), day.acknowledged is not None
        if layout != self.layout or acknowledged:
            self.layout, self.accepted = layout, acknowledged
            self.normal_days, self.departure = [], None
        if layout is None:
            return None
        if point := _operating_point(plant, layout, day, found, running):
            self._judge(plant, day.date, point)
        departure = self.departure
        if departure is None or departure.days < LASTING_DAYS:
            return None
        departure.confirmed = departure.confirmed or time
        factor = min(departure.point.voltage * departure.point.current, 1.0)
        learnt = departure.days >= NEW_LEVEL_DAYS or not self.normal_days
        evidence = _evidence(plant, layout, departure)
        return LastingFault(departure.since, factor, "mppt", departure.confirmed, evidence, learnt)

    def _judge(self, plant: Plant, date: dt.date, point: Point) -> None:
        usual = self._usual(point)
        moved = Point(point.voltage / usual.voltage, point.current / usual.current)
        # A move towards the datasheet's voltage is a repair.
        strayed = abs(point.voltage - 1) > abs(usual.voltage - 1)
        size = max(abs(moved.voltage - 1) * strayed, 1 - moved.current)
        is_open = self.departure is not None and self.departure.days >= LASTING_DAYS
        if size < plant.mppt_departure_pct / 100 * (RECOVERED_SHARE if is_open else 1):
            self.departure = None
            self.normal_days = [*self.normal_days, point][-USUAL_DAYS:]
        else:
            self.departure = self.departure or Departure(date)
            self.departure.note(moved)

    def _usual(self, today: Point) -> Point:
        known = self.normal_days if len(self.normal_days) >= FIRST_USUAL_DAYS else [today]
        voltage, current = np.median(known, axis=0).tolist()
        if self.accepted:
            return Point(voltage, current)
        lowest, highest = HEALTHY_VOLTAGE
        return Point(min(max(voltage, lowest), highest), max(current, HEALTHY_CURRENT))


def _layout(plant: Plant) -> Layout | None:
    if plant.module and plant.modules_per_string and plant.strings:
        return Layout(plant.module, plant.modules_per_string, plant.strings)
    return None


@functools.lru_cache(maxsize=256)
def _surrogate(module: str) -> Surrogate:
    return fit_surrogate(find_module(module))


def _limit_w(plant: Plant) -> float:
    return 1000 * (plant.inverter_kw or np.inf)


def _operating_point(
    plant: Plant, layout: Layout, day: Day, found: Expectation, running: Mask
) -> Point | None:
    """Return where the array ran while free to track, or None if the day does not show it."""
    light = np.where(found.light.measured, found.weather.irradiance_wm2, np.nan)
    heat = module_temperature(found.weather, usual_ambient_c=np.nan)
    volts, amps = day.values["dc_voltage_v"], day.values["dc_current_a"]
    volts = np.where(volts > 0, volts, np.nan)
    amps = np.where(np.isnan(amps), day.power_w / volts, amps)
    running = running & (volts * amps > 0)
    bright = running & (light >= BRIGHT_WM2) & Surrogate.covers(light, heat)
    if not bright.any():
        return None

    volts, amps = volts[bright], amps[bright]
    best = _surrogate(layout.module).maximum_power_point(light[bright], heat[bright])
    best_v, best_a = best.voltage_v * layout.modules_per_string, best.current_a * layout.strings
    free = volts * amps < CLIPPED_SHARE * (volts * amps).max()
    free &= best_v * best_a < CLIPPED_SHARE * _limit_w(plant)
    if day.seconds[bright][free].sum() < JUDGED_S:
        return None
    # Passing shade lowers the current of some readings; a lost string lowers the best ones too.
    current = np.quantile((amps / best_a)[free], 0.75)
    return Point(float(np.median((volts / best_v)[free])), float(current))


def _evidence(plant: Plant, layout: Layout, departure: Departure) -> str:
    voltage, current = departure.point
    # Past the maximum power point the current falls steeply, and the voltage is the cause.
    if abs(voltage - 1) < RECOVERED_SHARE * plant.mppt_departure_pct / 100:
        found = f"DC current has been {1 - current:.0%} too low, at a normal voltage"
        lost = round((1 - current) * layout.strings)
        cause = (
            f"That is about {lost} of its {layout.strings} strings: check fuses and connectors."
            if 0 < lost < layout.strings
            else "That is no whole string: look for shade or dirt, and check the pyranometer."
        )
    elif voltage > 1:
        found = f"DC voltage has been {voltage - 1:.0%} too high"
        cause = "Check the inverter's tracker, and whether it is derated or curtailed."
    else:
        found = f"DC voltage has been {1 - voltage:.0%} too low"
        cause = (
            "The current rose with it, so the modules are whole: check the inverter's tracker."
            if current > 1 + TRACKER_CURRENT_RISE
            else f"That is about {(1 - voltage) * layout.modules_per_string:.1f} of each string's"
            f" {layout.modules_per_string} modules: look for bypassed ones, then at the tracker."
        )
    return f"{found}. {cause}"
