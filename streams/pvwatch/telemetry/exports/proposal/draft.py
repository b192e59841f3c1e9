"""One table's proposed entry: its columns, its clock, and the plants that it speaks of."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from pvwatch.telemetry.exports.feed import DAILY_TABLE
from pvwatch.telemetry.exports.proposal import names, production
from pvwatch.telemetry.exports.proposal.clock import clock_settings
from pvwatch.telemetry.exports.proposal.column import Column, ColumnGuess
from pvwatch.telemetry.exports.proposal.decimals import choose_decimal_marks
from pvwatch.telemetry.exports.proposal.entry import ProposedEntry, Setting, column_names
from pvwatch.telemetry.exports.proposal.sample import TableSample
from pvwatch.telemetry.exports.proposal.weather import guess_weather
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.records import LIGHT, MEASUREMENTS
from pvwatch.telemetry.tables.units import UNITS
from pvwatch.telemetry.text import name_key, quoted

#: With no fleet file to go by, a table of many plants is more often a solar farm than roofs.
_LIKELY_FARM_INVERTER_W = 400e3
#: Output over this share of the capacity is more than the plant can make.
_MAX_PEAK_SHARE = 1.25
_OF_ONE_INVERTER = ("dc_voltage_v", "dc_current_a", "inverter_temp_c", "power_limit_w")
_AMOUNTS = ("rain_mm", "snowfall_cm")


class Draft:
    """Works out an entry. Whose a table of one plant is, is left to the caller, who sees all."""

    def __init__(self, sample: TableSample, file_name: str, fleet: Fleet) -> None:
        self.sample, self.file_name, self._fleet = sample, file_name, fleet
        self.entry = entry = ProposedEntry(sample.table)
        #: The plant of the fleet that the whole table must be about.
        self.plant = next(iter(fleet)) if len(fleet) == 1 else names.match_plant(file_name, fleet)
        #: The output's highest power for each plant; under "" for a table that names none.
        self.peaks_w: dict[str, float] = {}
        self.output: ColumnGuess | None = None
        #: The lines that say whose the rows are. Empty while that is still to be settled.
        self.owner: list[Setting] | None = None
        self._ids = self._read_plant_column()
        self._marks, decimal = choose_decimal_marks(sample, self._fits_capacity)
        columns = sample.columns(self._marks)
        if sample.is_native:
            self._keep_own_names(columns)
        else:
            self._guess(columns)
        guesses = [*entry.columns, *entry.plants.values()]
        self._guess_hold(guesses)
        light = [guess.columns[0] for guess in guesses if guess.field in ("power_w", *LIGHT)]
        plant = fleet.get(self.plant or "") or next(iter(fleet.values()), None)
        entry.settings = [
            *sample.settings,
            *clock_settings(sample, light[0] if light else None, plant),
            *decimal,
            *self._missing(guesses),
        ]
        used = {column for guess in guesses for column in guess.columns}
        entry.unused = [column.header for column in columns if column not in used]
        if sample.step_s >= 23 * 3600 and any(guess.field != "rain_mm" for guess in guesses):
            entry.doubts.append(DAILY_TABLE.removesuffix("."))

    @property
    def size_in_doubt(self) -> bool:
        """Tell whether the output's unit or decimal mark is open, so that it shows no capacity."""
        outputs = [*filter(None, [self.output]), *self.entry.plants.values()]
        open_mark = any(each.key == "decimal" and each.doubt for each in self.entry.settings)
        return not self.sample.is_native and (open_mark or any(each.doubts for each in outputs))

    def _read_plant_column(self) -> dict[str, str]:
        """Propose `plant_column`, and return the id for each name in it."""
        sample, fleet = self.sample, self._fleet
        if sample.plant_column is None:
            self.owner = [] if sample.is_native else None
            return {}
        found = [name for name in sample.by_plant if name]
        matched = names.match_plants(found, fleet) if fleet else None
        ids = dict(zip(found, matched or map(names.plant_id, found), strict=True))
        unknown = [quoted(name) for name in found if fleet and not matched and name not in fleet]
        doubt = f"{', '.join(unknown[:3])}: give each its id in plant_ids" if unknown else ""
        column = column_names(sample.table, [sample.plant_column])
        self.owner = [Setting("plant_column", column, doubt=doubt)]
        if renamed := {name: id_ for name, id_ in ids.items() if name != id_}:
            self.owner.append(Setting("plant_ids", renamed))
        if found:
            self.plant = ids[found[0]]
        return ids

    def _capacity_w(self, plant: str | None) -> float | None:
        return 1000 * self._fleet[plant].capacity_kw if plant in self._fleet and plant else None

    def _read_output(self, meter: production.Meter, capacity_w: float | None) -> ColumnGuess:
        likely_w = _LIKELY_FARM_INVERTER_W if len(self._ids) > 1 else None
        if self._fleet:
            likely_w = 1000 * statistics.median(each.capacity_kw for each in self._fleet.values())
        sample = self.sample
        return production.guess_output(meter, sample.vendor, capacity_w, likely_w, sample.step_s)

    def _fits_capacity(self, marks: Sequence[str]) -> bool:
        found = production.find_production(self.sample.columns(marks), self.sample.vendor)
        capacity_w = self._capacity_w(self.plant)
        if not (capacity_w and found.whole and found.whole[0].unit("power_w")):
            return False
        guess = self._read_output(found.whole, capacity_w)
        return production.fits_capacity(production.peak_w(guess, self.sample.step_s), capacity_w)

    def _keep_own_names(self, columns: Sequence[Column]) -> None:
        if self.sample.table.has("kind"):
            return
        fields = {name_key(field): field for field in MEASUREMENTS}
        for column in columns:
            if field := fields.get(name_key(column.header)):
                guess = ColumnGuess(field, [column], column.unit(field) or UNITS[field][0])
                self.entry.columns.append(guess)
                if field in ("power_w", "energy_wh") and column.values and not self.output:
                    guess.scale = self._read_output([column], None).scale
                    self._set_output(guess)

    def _guess(self, columns: Sequence[Column]) -> None:
        sample, entry = self.sample, self.entry
        found = production.find_production(columns, sample.vendor)
        others = [column for column in columns if column not in found.whole]
        entry.columns = guess_weather(others, sample.vendor, "\n".join(sample.table.preamble))
        if found.inverters:
            entry.columns = [each for each in entry.columns if each.field not in _OF_ONE_INVERTER]
        if not found.whole:
            self._say_no_power(columns)
            return
        entry.doubts += found.doubts
        whole = self._read_output(found.whole, self._capacity_w(self.plant))
        if found.inverters and self.owner is None and not self._is_one_plant(whole):
            self._split(found.inverters)
            return
        whole.notes += found.notes
        if len(whole.columns) > 1:
            by_capacity = found.inverters and self.owner is None
            whole.notes.append("summed, which fits the capacity" if by_capacity else "summed")
        entry.columns.insert(0, whole)
        self._set_output(whole)

    def _set_output(self, guess: ColumnGuess) -> None:
        self.output = guess
        indexes = [column.index for column in guess.columns]
        for name, id_ in self._ids.items() or [("", "")]:
            columns = [c for c in self.sample.columns(self._marks, name) if c.index in indexes]
            own = replace(guess, columns=[column for column in columns if column.values])
            self.peaks_w[id_] = production.peak_w(own, self.sample.step_s)

    def _is_one_plant(self, whole: ColumnGuess) -> bool:
        capacity_w = self._capacity_w(self.plant)
        peak = production.peak_w(whole, self.sample.step_s)
        return capacity_w is not None and peak <= _MAX_PEAK_SHARE * capacity_w

    def _split(self, inverters: Sequence[production.Meter]) -> None:
        headers = [meter[0].header for meter in inverters]
        proposed = names.ids_from_headers(headers)
        matched = names.match_plants(proposed, self._fleet) or names.match_plants(
            headers, self._fleet
        )
        if self._fleet and not matched:
            self.entry.doubts.append(
                "it has a column for each inverter. Put each under its id in the fleet file, "
                "or list them all in one power_w to sum them"
            )
        self.owner = []
        # One inverter may be dead, and then shows no unit of its own.
        guesses = {
            id_: self._read_output(meter, self._capacity_w(id_))
            for id_, meter in zip(matched or proposed, inverters, strict=True)
        }
        liveliest = max(guesses.values(), key=lambda guess: guess.columns[0].peak)
        for id_, guess in guesses.items():
            if not guess.columns[0].peak:
                guess = replace(liveliest, columns=guess.columns)
            self.entry.plants[id_] = guess
            self.peaks_w[id_] = production.peak_w(guess, self.sample.step_s)

    def _say_no_power(self, columns: Sequence[Column]) -> None:
        entry = self.entry
        example = 'add a line like power_w = { column = "P", unit = "kW" }'
        if fed_in := production.exported(columns):
            entry.doubts.append(
                f"no power is mapped. {quoted(fed_in[0].header)} is the production only if nothing "
                f"is used on the site; if so, {example}"
            )
        elif any(guess.field not in _OF_ONE_INVERTER for guess in entry.columns):
            entry.notes.append("No power is mapped: this file is read as weather.")
        else:
            entry.doubts.append(f"no power is mapped, as no header names production; {example}")

    def _guess_hold(self, guesses: Sequence[ColumnGuess]) -> None:
        for guess in guesses:
            amount = (guess.field in _AMOUNTS and not guess.counter) or (
                guess.unit and guess.unit.gathered
            )
            if amount:
                continue
            guess.hold = self.sample.vendor.hold
            if not guess.hold and guess.field == "power_w" and _only_changes(guess.columns[0]):
                guess.notes.append("if a blank means no change, add hold = true")

    def _missing(self, guesses: Sequence[ColumnGuess]) -> list[Setting]:
        """Declare the marks for no value that the vendor uses, the file names or its cells show."""
        # In a column of negative production, -999 is an ordinary value.
        seen = {
            cell
            for guess in guesses
            for column in guess.columns
            for cell in column.cells
            if isinstance(cell, str) and (guess.scale > 0 or not cell[-1:].isdigit())
        }
        stated = [*self.sample.vendor.missing, *filter(None, [self.sample.stated.missing])]
        marks = list(dict.fromkeys([*stated, *sorted(seen)[:8]]))
        return [Setting("missing", marks)] if marks else []


def _only_changes(column: Column) -> bool:
    """Tell whether a column is often blank after a zero, and never repeats its last value."""
    after_zero = sum(a == 0 and b is None for a, b in pairwise(column.cells))
    often_blank = 5 * column.cells.count(None) > len(column.cells)
    return often_blank and after_zero > 1 and all(a != b for a, b in pairwise(column.values))
