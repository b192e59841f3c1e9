"""Signs, in a sample of a table, that its units or its clock are not what the mapping says.

A broken sensor must not stop a run, so each sign is one that only a wrong setting explains.
"""

import cmath
import datetime as dt
import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pvwatch.telemetry.exports.cells import Cells
from pvwatch.telemetry.exports.layout import Measure, TableLayout
from pvwatch.telemetry.exports.stamps import StampedRow
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.quality import MAX_DRAW_SHARE, MAX_POWER_SHARE, Unusable, bounds
from pvwatch.telemetry.records import LIGHT, MEASUREMENTS
from pvwatch.telemetry.tables.units import UNITS, Unit
from pvwatch.telemetry.text import quoted

#: Stuck sensors and sentinels repeat one value; a wrong unit gives many.
_DISTINCT_VALUES = 5
#: A thousandfold error leaves a peak of 0.1% of the full value; the darkest days reach 1%.
_FAINT_SHARE = 0.002
#: Correlation with the light, which tells a faint signal from a dead sensor's noise.
_FOLLOWS_LIGHT = 0.7
#: An array that faces east or west moves its noon by under 2 hours.
_SUN_HOURS_WITH_LOCATION = 2.25
#: Without a location there is only the time zone, and some are 3 hours from the sun.
_SUN_HOURS_BY_ZONE = 3.75


class SampledValue(NamedTuple):
    at: float
    value: float
    line: int


class Series:
    """One plant's sampled measurements, in the units that the mapping claims."""

    def __init__(
        self,
        layout: TableLayout,
        cells: Cells,
        plant: Plant,
        rows: Sequence[StampedRow],
        step_s: float,
    ) -> None:
        self._layout, self._plant, self._step_s = layout, plant, step_s
        self._measures = {measure.field: measure for measure in layout.measures(plant.id)}
        self._points = {
            field: list(self._read(cells, measure, rows))
            for field, measure in self._measures.items()
            if not field.startswith(
                ("pm", "dc_", "wind", "snow", "power_limit")
            )  # no wrong unit of theirs shows
        }

    def implausibility(self) -> tuple[int, str] | None:
        """Return a line and what is implausible from there on, with the setting that settles it."""
        for field, points in self._points.items():
            if problem := self._problem(field, points):
                names = (self._layout.table.header[c] for c in self._measures[field].columns)
                line = max(points, key=lambda point: point.value).line
                return line, f"{' + '.join(map(quoted, names))} {problem}"
        return None

    def sun_warning(self) -> str | None:
        """Say so if the data's noon is hours from the noon of the plant's place."""
        light = self._points.get("power_w") or next(filter(None, map(self._points.get, LIGHT)), [])
        hours_seen = {int(point.at // 3600 % 24) for point in light}
        if len(hours_seen) < 9:  # part of a day does not show where noon is
            return None
        ceiling = statistics.quantiles([point.value for point in light], n=20)[-1]
        weights = [(p.at, min(p.value, ceiling)) for p in light if p.value > 0]
        pull = sum(value * cmath.exp(1j * self._hour_angle(at)) for at, value in weights)
        hours = cmath.phase(pull) * 12 / math.pi
        name = self._plant.id or self._plant.site
        located = self._plant.longitude is not None
        peaked = abs(pull) > 0.6 * sum(value for _, value in weights)
        if not peaked or abs(hours) < (_SUN_HOURS_WITH_LOCATION if located else _SUN_HOURS_BY_ZONE):
            return None
        return (
            f"the sun in the data is {abs(hours):.1f} hours {'later' if hours > 0 else 'earlier'} "
            f"than at {name}'s {'location' if located else 'time zone'}. Check timezone "
            f"in the mapping and the fleet file{', and longitude' if located else ''}."
        )

    def _read(
        self, cells: Cells, measure: Measure, rows: Sequence[StampedRow]
    ) -> Iterator[SampledValue]:
        for before, row in zip([*rows[:1], *rows], rows, strict=False):
            try:
                value = cells.measurement(measure, row.cells)
            except Unusable:
                continue
            if value is not None and abs(value) < 1e30:
                gap_s = row.at - before.at
                hours = (gap_s if 0 < gap_s <= 3600 else self._step_s) / 3600
                yield SampledValue(
                    row.at, value / hours if measure.unit.gathered else value, row.line
                )

    def _problem(self, field: str, points: list[SampledValue]) -> str | None:
        if field == "power_w":
            return self._sign_problem(points) or self._power_problem(field, points)
        if field == "energy_wh":
            return self._counter_problem(points)
        if field in LIGHT and self._is_faint(points, 1000, "power_w"):
            return f"peaks at {max(p.value for p in points):g} W/m2. {self._remedy(field, 1000)}"
        if field.endswith("_temp_c"):
            return self._temperature_problem(field, points)
        # Beside power, the engine sees the gauge's values and deals with them.
        amounts = field == "rain_mm" and not self._measures[field].counter
        if amounts and self._layout.is_weather and is_running_total([p.value for p in points]):
            return "looks like a running total. Set counter = true in the mapping file."
        return None

    def _sign_problem(self, points: list[SampledValue]) -> str | None:
        if not is_negative([point.value for point in points], 1000 * self._plant.capacity_kw):
            return None
        scale = -self._measures["power_w"].scale
        return f"is negative where it should peak. Set scale = {scale:g} in the mapping file."

    def _power_problem(self, field: str, points: list[SampledValue]) -> str | None:
        capacity_w = 1000 * self._plant.capacity_kw
        values = sorted({point.value for point in points if point.value > 0})
        excessive = sum(value > MAX_POWER_SHARE * capacity_w for value in values)
        repeats = sum(point.value > 0 for point in points) >= 2 * _DISTINCT_VALUES
        always = (
            repeats and excessive == len(values) and not self._is_register_full(field, values[0])
        )
        if always or excessive >= max(_DISTINCT_VALUES, len(values) / 3):
            peak, factor = values[-1 - excessive // 10], 1e-3
        elif self._is_faint(points, capacity_w, "irradiance_wm2") or self._is_thousandth(points):
            peak, factor = values[-1], 1e3 if values[-1] > 2e-6 * capacity_w else 1e6
        else:
            return None
        fits = 0.01 < peak * factor / capacity_w < MAX_POWER_SHARE
        return (
            f"peaks at {peak / 1000:g} kW, but {self._plant.id} has capacity_kw = "
            f"{self._plant.capacity_kw:g}. {self._remedy(field, factor if fits else 0)[:-1]}, "
            "or capacity_kw in the fleet file."
        )

    def _is_register_full(self, field: str, value: float) -> bool:
        """Tell whether a cell held 9999, 65535 or the like, as a dead meter's do."""
        cell = round(value / self._measures[field].unit.factor)
        return cell & (cell + 1) == 0 or set(str(cell)) == {"9"}

    def _is_thousandth(self, points: list[SampledValue]) -> bool:
        """Tell whether, in all strong light, power is a thousandth of a sound plant's."""
        light = {p.at: p.value for p in self._points.get("irradiance_wm2", ()) if p.value > 200}
        ratios = [
            p.value * 1000 / self._plant.capacity_kw / light[p.at] for p in points if p.at in light
        ]
        return len(ratios) >= _DISTINCT_VALUES and all(0.3 < ratio < 1.3 for ratio in ratios)

    def _counter_problem(self, points: list[SampledValue]) -> str | None:
        pairs = [(a, b) for a, b in pairwise(points) if 59 < b.at - a.at < 1.5 * self._step_s]
        rates = [
            SampledValue(b.at, (b.value - a.value) * 3600 / (b.at - a.at), b.line) for a, b in pairs
        ]
        rises = sum(rate.value > 0 for rate in rates)
        falls = sum(0 < b.value < a.value for a, b in pairs)
        if falls >= max(2 * _DISTINCT_VALUES, rises / 2):
            return (
                "falls too often for a counter. If it is the energy of each interval, map it as "
                f'power_w with unit = "{self._measures["energy_wh"].unit.name}".'
            )
        return self._power_problem("energy_wh", rates)

    def _temperature_problem(self, field: str, points: list[SampledValue]) -> str | None:
        limits = bounds(self._plant.capacity_kw)[MEASUREMENTS.index(field)]
        claimed = self._measures[field].unit
        values = {point.value for point in points}
        if sum(not limits.allows(value) for value in values) < max(
            _DISTINCT_VALUES, len(values) / 3
        ):
            return None
        raw = [(value - claimed.offset) / claimed.factor for value in values]
        for unit in UNITS[field]:
            if all(limits.allows(number * unit.factor + unit.offset) for number in raw):
                return f"is implausible in {claimed.name}. {_set_unit(unit)}"
        return None

    def _is_faint(self, points: list[SampledValue], full: float, reference: str) -> bool:
        """Tell whether values stay near zero, yet rise and fall with a light that is strong."""
        values = {point.value for point in points if point.value > 0}
        if len(values) < _DISTINCT_VALUES or max(values) > _FAINT_SHARE * full:
            return False
        light = {point.at: point.value for point in self._points.get(reference, ())}
        reference_full = 1000 * (self._plant.capacity_kw if reference == "power_w" else 1)
        if max(light.values(), default=0) < 0.2 * reference_full:
            light = {point.at: max(0, math.cos(self._hour_angle(point.at))) for point in points}
            if max(light.values()) < 0.9:
                return False
        shared = [point for point in points if point.at in light]
        try:
            agreement = statistics.correlation(
                [p.value for p in shared], [light[p.at] for p in shared]
            )
        except statistics.StatisticsError:
            return False
        return agreement > _FOLLOWS_LIGHT

    def _remedy(self, field: str, factor: float) -> str:
        claimed = self._measures[field].unit
        for unit in UNITS[field]:
            if (
                math.isclose(unit.factor, claimed.factor * factor)
                and unit.gathered == claimed.gathered
            ):
                return _set_unit(unit)
        return "Correct column and unit in the mapping file."

    def _hour_angle(self, at: float) -> float:
        """Return the mean sun's angle from the plant's noon, in radians."""
        if self._plant.longitude is not None:
            ahead_s = self._plant.longitude * 240
        else:
            local = dt.datetime.fromtimestamp(at, ZoneInfo(self._plant.timezone))
            none = dt.timedelta(0)
            ahead_s = ((local.utcoffset() or none) - (local.dst() or none)).total_seconds()
        return ((at + ahead_s) / 43_200 - 1) * math.pi


def _set_unit(unit: Unit) -> str:
    return f'Set unit = "{unit.name}" in the mapping file.'


def is_negative(values: Sequence[float], capacity_w: float = 0) -> bool:
    """Tell whether power has the wrong sign: often far below zero, and hardly ever far above."""
    distinct = sorted(set(values))
    low = [value for value in distinct if value < -MAX_DRAW_SHARE * capacity_w]
    if len(low) < _DISTINCT_VALUES or low[len(low) // 2] > -0.1 * capacity_w:
        return False
    high = sum(value > -low[len(low) // 2] / 4 for value in distinct)
    return len(low) > 20 * high


def is_running_total(values: Sequence[float]) -> bool:
    """Tell a counter from amounts for each interval: it is seldom zero and hardly ever falls."""
    rises = sum(a < b for a, b in pairwise(values))
    falls = sum(a > b for a, b in pairwise(values))
    held = sum(0 < a <= b for a, b in pairwise(values))
    return held >= max(12, len(values) / 4) and rises >= 3 * max(falls, 1)
