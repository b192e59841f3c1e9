"""Guessing which column holds which measurement, from its header and its values."""

import dataclasses
import re
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from pvwatch.telemetry.exports.plausibility import is_running_total
from pvwatch.telemetry.quality import SENTINELS
from pvwatch.telemetry.tables.numbers import parse_number
from pvwatch.telemetry.tables.units import UNITS, Unit, split_unit, stated_unit
from pvwatch.telemetry.text import name_key, quoted

_TEMPERATURE = r"temp|\bt\b|\bt(amb|mod|air|cell|bom|inv)|\b(deg )?c\b"
_PLACES = r"mod|panel|cell|bom|back|painel|\bpv\b"
_INVERTER = r"inv|sink|cabinet|internal|\bwr\b"
#: For each measurement, the words that suggest it, that confirm it, and that rule it out.
_WORDS = {
    "power_w": (
        r"power|pwr|leistung|potencia|puissance|potenza|vermogen|\bp ?(ac|dc)\b|\b[km]?w\b|^p$",
        r"\bp?ac\b|active|output|grid|total",
        r"reactive|apparent|factor|limit|\bm 2\b|wm 2|irr|load|consum|batt|import|peak|rated",
    ),
    "energy_wh": (
        r"energ|yield|ertrag|\b[km]? ?wh\b|\be (total|day)|production|generation",
        r"total|life|cumul|meter|counter|gesamt",
        r"\bm 2\b|reactive|consum|import|specific",
    ),
    "irradiance_wm2": (
        r"\birr|\bpoa|\bg[ht]i\b|radia|strahlung|insolation|\bw ?m 2|pyrano|\bslr",
        r"poa|plane|tilt|gti|total|inclin",
        r"direct|diffuse|\bd[nh]i\b|temp|\buv",
    ),
    "ambient_temp_c": (
        _TEMPERATURE,
        r"amb|air|out|aussen|umgebung|\bar\b",
        rf"{_PLACES}|{_INVERTER}|dew|\bdas\b|logger|batt|^p temp",
    ),
    "module_temp_c": (rf"(?=.*({_TEMPERATURE})).*({_PLACES})", r"mod|bom", r"ref"),
    "inverter_temp_c": (rf"(?=.*({_TEMPERATURE})).*({_INVERTER})", r"inv", rf"{_PLACES}|amb"),
    "wind_speed_ms": (r"wind|vento|viento|\bws\b", r"speed|vel", r"dir|gust|rajada|chill"),
    "pm2_5_ugm3": (r"pm (2\b|25)", r"mass", r"num|count|\bnc\b"),
    "pm10_ugm3": (r"pm 10\b", r"mass", r"num|count|\bnc\b"),
    "rain_mm": (r"\brain|precip|chuva|lluvia|regen|niederschlag|pluie|prcp", r"mm", r"rate|prob"),
    "dc_voltage_v": (
        r"volt|spannung|tens[ai]|\b[vu] ?(dc|pv)\b",
        r"dc|pv|mpp",
        r"\bac\b|grid|batt",
    ),
    "dc_current_a": (r"current|strom|corrente|\bi ?(dc|pv)\b", r"dc|pv|mpp", r"\bac\b|grid|batt"),
}
_SECOND_BEST = r"\b(max|min|std|refcell|est)\b"


@dataclass
class Column:
    """A column's header and one plant's cells in it, in time order."""

    index: int
    header: str
    caption: str
    texts: list[str]
    decimal: str

    @cached_property
    def words(self) -> str:
        plain = unicodedata.normalize("NFKD", f"{self.header} {self.caption}")
        plain = plain.encode("ascii", "ignore").decode()
        words = re.findall(r"[kM]Wh?|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", plain)
        return " ".join(words).lower()

    @cached_property
    def cells(self) -> list[float | str | None]:
        """Each cell's number, None if it is blank, or its text if it stands for no number."""
        return [self._read(text) for text in self.texts]

    @cached_property
    def values(self) -> list[float]:
        return [cell for cell in self.cells if isinstance(cell, float)]

    @cached_property
    def peak(self) -> float:
        """A high value that a few absurd ones do not move."""
        return sorted(self.values)[len(self.values) * 99 // 100]

    def _read(self, text: str) -> float | str | None:
        try:
            number = parse_number(split_unit(text)[0], self.decimal)
        except ValueError:
            return text.strip()
        return (
            number
            if number is None or (number not in SENTINELS and abs(number) < 1e30)
            else text.strip()
        )


@dataclass
class ColumnGuess:
    """The columns whose sum is one measurement."""

    field: str
    columns: list[Column]
    unit: Unit | None = None
    counter: bool = False
    doubts: list[str] = dataclasses.field(default_factory=list)


def guess_columns(columns: Sequence[Column], likely_peak_w: float) -> list[ColumnGuess]:
    """Return a guess for each measurement that some column suggests.

    Power with no stated unit gets the one that brings it nearest to `likely_peak_w`.
    """
    guesses = {name: guess for name in _WORDS if (guess := _best(name, columns))}
    power, energy = guesses.get("power_w"), guesses.pop("energy_wh", None)
    if energy and not power:
        guesses = {"power_w": _as_counter_or_amounts(energy), **guesses}
    _sum_size_classes(guesses, columns)
    for guess in guesses.values():
        first = guess.columns[0]
        guess.unit = guess.unit or stated_unit(guess.field, first.header, first.caption)
        if guess.unit is None:
            guess.unit = _unit_by_values(guess, likely_peak_w)
            if guess.unit != UNITS[guess.field][0] or guess in (power, energy):
                guess.doubts.append(f"no unit is stated; values reach {first.peak:g}")
        held = len(set(first.values)) == 1 and first.peak > 1
        if guess.field == "rain_mm" and (held or is_running_total(first.values)):
            guess.counter = True
            guess.doubts.append("looks like a running total")
    return list(guesses.values())


def _best(name: str, columns: Sequence[Column]) -> ColumnGuess | None:
    suggests, confirms, excludes = _WORDS[name]

    def merit(column: Column) -> tuple[bool, ...]:
        return (
            name_key(column.header) == name_key(name),
            name != "power_w" or not re.search(r"\bp?dc\b", column.words),
            len(set(column.values)) > 1,
            not re.search(_SECOND_BEST, column.words),
            bool(re.search(confirms, column.words)),
            "total" in column.words,
        )

    fitting = [
        column
        for column in columns
        if re.search(suggests, column.words)
        and not re.search(excludes, column.words)
        and column.values
    ]
    if not fitting:
        return None
    best = max(fitting, key=merit)
    guess = ColumnGuess(name, [best])
    if name in ("power_w", "energy_wh"):
        stem = re.sub(r"\d+|\b[a-z]\b", "", best.words)
        guess.columns = [c for c in fitting if re.sub(r"\d+|\b[a-z]\b", "", c.words) == stem]
        if len(guess.columns) > 1:
            guess.doubts.append("summed; to watch each inverter, give it a table [files.plants.ID]")
    if others := [quoted(column.header) for column in fitting if column not in guess.columns]:
        guess.doubts.append(f"or {', '.join(others[:4])}")
    return guess


def _as_counter_or_amounts(energy: ColumnGuess) -> ColumnGuess:
    values = energy.columns[0].values
    rises = sum(a < b for a, b in pairwise(values))
    if 3 * sum(0 < b < a for a, b in pairwise(values)) > rises:
        energy.field = "power_w"
        energy.doubts.append("taken as the energy of each interval")
        first = energy.columns[0]
        stated = stated_unit("energy_wh", first.header, first.caption)
        name = stated.name if stated else "kWh" if first.peak < 100 else "Wh"
        energy.unit = next(unit for unit in UNITS["power_w"] if unit.name == name)
    return energy


def _sum_size_classes(guesses: dict[str, ColumnGuess], columns: Sequence[Column]) -> None:
    """PM10 includes PM2.5, so where it is the smaller, each column holds one class of sizes."""
    fine, coarse = guesses.get("pm2_5_ugm3"), guesses.get("pm10_ugm3")
    classes = {
        int(size[1]): column
        for column in columns
        if (size := re.search(r"pm (1|2|4|10)\b", column.words))
        and not re.search(_WORDS["pm10_ugm3"][2], column.words)
        and column.values
    }
    means = {size: statistics.fmean(column.values) for size, column in classes.items()}
    if fine and coarse and means.get(10, 0) < max(means.values(), default=0):
        for guess, largest in ((fine, 2), (coarse, 10)):
            guess.columns = [classes[size] for size in sorted(classes) if size <= largest]
            guess.doubts = ["taken as size classes, and summed"]


def _unit_by_values(guess: ColumnGuess, likely_peak_w: float) -> Unit:
    units = {unit.name: unit for unit in UNITS[guess.field]}
    column = guess.columns[0]
    name = ""
    if guess.field == "power_w":
        name = _nearest(sum(each.peak for each in guess.columns), likely_peak_w) + "W"
    elif guess.field == "energy_wh":
        steps = sorted(b - a for a, b in pairwise(column.values)) or [0]
        name = _nearest(4 * steps[len(steps) * 95 // 100], likely_peak_w) + "Wh"  # 4 steps an hour
    elif guess.field == "irradiance_wm2":
        name = "kW/m2" if 0.05 < column.peak < 2 else "kJ/m2" if column.peak > 2000 else ""
    elif guess.field.endswith("_temp_c"):
        hottest = 55 if guess.field == "ambient_temp_c" else 95
        name = "K" if column.peak > 220 else "°F" if column.peak > hottest else ""
    elif guess.field == "wind_speed_ms" and column.peak > 18:
        name = "km/h"
    return units.get(name, UNITS[guess.field][0])


def _nearest(peak: float, likely_w: float) -> str:
    """Return the prefix that brings a peak within a factor of about 30 of the likely one."""
    return "" if peak <= 0 or peak > likely_w / 32 else "k" if peak > likely_w / 32e3 else "M"
