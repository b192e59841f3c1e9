"""Guessing the columns of every measurement but the plant's output."""

import re
import statistics
from collections.abc import Sequence

from pvwatch.telemetry.exports.plausibility import is_running_total
from pvwatch.telemetry.exports.proposal import words
from pvwatch.telemetry.exports.proposal.column import Column, ColumnGuess
from pvwatch.telemetry.records import LIGHT
from pvwatch.telemetry.tables.units import UNITS, find_unit
from pvwatch.telemetry.text import quoted
from pvwatch.telemetry.vendors import KnownColumn, Vendor, fits

#: A name may be missing where the unit leaves no choice.
_TOLD_BY_UNIT = ("irradiance_wm2",)


def guess_weather(columns: Sequence[Column], vendor: Vendor, preamble: str) -> list[ColumnGuess]:
    """Return a guess for each measurement that the vendor's entry or some header suggests."""
    guesses: dict[str, ColumnGuess] = {}
    free = list(columns)
    for field, places in vendor.columns.items():
        found = (_known(field, place, free, vendor, preamble) for place in places)
        if guess := next(filter(None, found), None):
            if guess.field == "irradiance_wm2" and "model_ghi_wm2" in guesses:
                continue
            guesses[field] = guess
            free = [column for column in free if column not in guess.columns]
    for field in words.WEATHER if vendor.guess_others else ():
        if field not in guesses and (guess := _best(field, free)):
            guesses[field] = guess
    _move_cabinet_temperature(guesses)
    _sum_size_classes(guesses, columns)
    for guess in guesses.values():
        first = guess.columns[0]
        guess.unit = guess.unit or first.unit(guess.field)
        if guess.unit is None:
            _unit_by_values(guess)
        stuck = len(set(first.values)) == 1 and first.peak > 1
        if guess.field == "rain_mm" and vendor.guess_others:
            guess.counter = stuck or is_running_total(first.values)
            guess.notes += ["looks like a running total"] * guess.counter
    return [guess for guess in guesses.values() if not _is_summed_light(guess)]


def _known(
    field: str, place: KnownColumn, columns: Sequence[Column], vendor: Vendor, preamble: str
) -> ColumnGuess | None:
    found = [column for column in columns if fits(place.header, column.header) and column.values]
    if not found or not fits(place.preamble, preamble):
        return None
    guess = ColumnGuess(
        field, found if place.sum else found[:1], notes=[*filter(None, [place.note])]
    )
    if own := vendor.own_unit(found[0].caption):
        guess.unit, guess.scale = find_unit(field, own.unit), own.scale
    else:
        guess.unit = found[0].unit(field) or find_unit(field, place.unit or UNITS[field][0].name)
    return guess


def _best(field: str, columns: Sequence[Column]) -> ColumnGuess | None:
    suggest, confirm, exclude = words.WEATHER[field]

    def merit(column: Column) -> tuple[bool, ...]:
        return (
            len(set(column.values)) > 1,
            not column.says(words.SECOND_BEST),
            column.says(confirm),
            column.says("total"),
        )

    fitting = [
        column
        for column in columns
        if (column.says(suggest) or (field in _TOLD_BY_UNIT and column.is_in_unit_of(field)))
        and not column.says(exclude)
        and column.can_be(field)
    ]
    if not fitting:
        return None
    best = max(fitting, key=merit)
    others = [quoted(column.header) for column in fitting if column is not best]
    return ColumnGuess(field, [best], notes=[f"or {', '.join(others[:4])}"] if others else [])


def _move_cabinet_temperature(guesses: dict[str, ColumnGuess]) -> None:
    """In an inverter's own log, with no other weather, a bare "Temperature" is the inverter's."""
    others = guesses.keys() - {"ambient_temp_c"}
    air = guesses.get("ambient_temp_c")
    own_log = bool(others) and others <= {"dc_voltage_v", "dc_current_a"}
    if air and own_log and not air.columns[0].says(words.WEATHER["ambient_temp_c"].confirm):
        air.field = "inverter_temp_c"


def _is_summed_light(guess: ColumnGuess) -> bool:
    """Tell whether it is the day's irradiation so far, which no unit turns into irradiance."""
    gathered = guess.field in LIGHT and guess.unit is not None and guess.unit.gathered
    return gathered and is_running_total(guess.columns[0].values)


def _sum_size_classes(guesses: dict[str, ColumnGuess], columns: Sequence[Column]) -> None:
    """PM10 includes PM2.5, so where it is the smaller, each column holds one class of sizes."""
    fine, coarse = guesses.get("pm2_5_ugm3"), guesses.get("pm10_ugm3")
    classes = {
        int(size[1]): column
        for column in columns
        if (size := re.search(r"pm (1|2|4|10)\b", column.words))
        and not column.says(words.WEATHER["pm10_ugm3"].exclude)
        and column.values
    }
    means = {size: statistics.fmean(column.values) for size, column in classes.items()}
    if fine and coarse and means.get(10, 0) < max(means.values(), default=0):
        for guess, largest in ((fine, 2), (coarse, 10)):
            guess.columns = [classes[size] for size in sorted(classes) if size <= largest]
            guess.notes = ["taken as size classes, and summed"]


def _unit_by_values(guess: ColumnGuess) -> None:
    peak, name = guess.columns[0].peak, ""
    if guess.field in LIGHT:
        name = "kW/m2" if 0.05 < peak < 2 else "kJ/m2" if peak > 2000 else ""
    elif guess.field.endswith("_temp_c"):
        hottest = 55 if guess.field == "ambient_temp_c" else 95
        name = "K" if peak > 220 else "°F" if peak > hottest else ""
    elif guess.field == "wind_speed_ms" and peak > 18:
        name = "km/h"
    guess.unit = find_unit(guess.field, name) or UNITS[guess.field][0]
    if name:
        # A hot cabinet or a gale gives such values too.
        remarks = guess.doubts if name in ("°F", "km/h") else guess.notes
        remarks.append(f"no unit is stated; values reach {peak:g}")
