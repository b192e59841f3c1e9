"""Finding the columns of the plant's output, or of each inverter's, among all that look alike."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from pvwatch.telemetry.exports.plausibility import is_negative
from pvwatch.telemetry.exports.proposal import words
from pvwatch.telemetry.exports.proposal.column import Column, ColumnGuess
from pvwatch.telemetry.tables.units import Unit, find_unit
from pvwatch.telemetry.text import quoted
from pvwatch.telemetry.vendors import Vendor, fits

#: The phases or strings of one meter, whose sum is its output.
Meter = list[Column]

#: Two meters of the same power differ by the inverter's loss at most.
_SAME_WITHIN = 0.05
#: With no capacity to go by, a plant is more often a roof than anything else.
_LIKELY_ROOF_W = 20e3
#: A peak within these shares of the capacity fits it, from a dark week to the edge of a cloud.
_FITTING_PEAK = (0.02, 1.5)
_LABEL = r"\d+|\b[a-z]\b|\b(east|west|north|south|ost|sud|nord|oeste?|este?|ouest|oost|zuid)\b"


@dataclass
class Production:
    """What a table holds of output: the whole, each inverter's, or both."""

    total: Meter = field(default_factory=list)
    inverters: list[Meter] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def whole(self) -> Meter:
        return self.total or [column for meter in self.inverters for column in meter]


def find_production(columns: Sequence[Column], vendor: Vendor) -> Production:
    """Return the columns of output. Consumption, batteries and theoretical yields are never it."""
    if known := [c for c in columns if vendor.production and fits(vendor.production, c.header)]:
        candidates = [column for column in known if column.values]
    else:
        candidates = [c for c in columns if vendor.guess_others and _may_be_output(c)]
        candidates = [column for column in candidates if not _crosses_meter(column, columns)]
    if not candidates:
        return Production()
    has_battery = any(column.says(words.BATTERY) for column in columns)
    best_class = max(map(_class, candidates))
    meters = _meters([column for column in candidates if _class(column) == best_class])
    meters.sort(key=lambda meter: _merit(meter[0], has_battery), reverse=True)
    found = _choose(meters, has_battery)
    if not known and not found.whole[0].says(words.SOLAR) and _never_rests(found.whole[0]):
        found.doubts.append("never falls to zero, so it may not be production")
    if not known and found.whole[0].says(words.GRID) and not found.whole[0].says(words.SOLAR):
        found.doubts.append("is the production only if nothing is used on the site")
    if others := [quoted(c.header) for c in candidates if c not in found.whole][:4]:
        found.notes += [] if found.inverters else [f"or {', '.join(others)}"]
    return found


def exported(columns: Sequence[Column]) -> list[Column]:
    """Return the columns of what is fed into the grid."""
    return [c for c in columns if _may_be_output(c) and _crosses_meter(c, columns)]


def guess_output(
    meter: Meter, vendor: Vendor, capacity_w: float | None, likely_w: float | None, step_s: float
) -> ColumnGuess:
    """Return how to read a meter: as power, as the energy of each interval, or as a counter.

    A unit that the file does not state is the one that fits `capacity_w`, or else `likely_w`.
    """
    first = meter[0]
    guess = ColumnGuess("power_w", meter)
    if is_negative(first.values):
        guess.scale = -1
        guess.notes.append("production is negative in this file")
    is_energy = _is_energy(first)
    if is_energy and _is_counter(first):
        guess.field = "energy_wh"
    elif is_energy:
        guess.notes.append("taken as the energy of each interval")
    stated = first.unit("energy_wh" if is_energy else "power_w")
    guess.unit = find_unit(guess.field, stated.name if stated else vendor.production_unit or "")
    if guess.unit is None:
        guess.unit = Unit("Wh", gathered=guess.field == "power_w") if is_energy else Unit("W")
        peak = peak_w(guess, step_s)
        prefix = _nearest_prefix(peak, capacity_w or likely_w or _LIKELY_ROOF_W)
        guess.unit = find_unit(guess.field, prefix + guess.unit.name)
        settled = capacity_w is not None and fits_capacity(peak_w(guess, step_s), capacity_w)
        reached = sum(column.peak for column in meter)
        (guess.notes if settled else guess.doubts).append(
            f"no unit is stated; values reach {reached:g}" + ", which fits the capacity" * settled
        )
    return guess


def peak_w(guess: ColumnGuess, step_s: float) -> float:
    """Return about the highest power that a guess reads from its columns."""
    unit = guess.unit or Unit("W")
    if guess.field == "power_w":
        peak = sum(column.peak for column in guess.columns)
    else:
        peak = sum(map(_high_rise, guess.columns))
    per_interval = unit.gathered or guess.field == "energy_wh"
    return peak * unit.factor * (3600 / step_s if per_interval else 1)


def fits_capacity(peak: float, capacity_w: float) -> bool:
    return _FITTING_PEAK[0] < peak / capacity_w < _FITTING_PEAK[1]


def _may_be_output(column: Column) -> bool:
    named = column.says(f"{words.POWER}|{words.ENERGY}|{words.PRODUCTION}")
    if not column.written_unit:
        bare = re.fullmatch(r"(sensor )?(pv|solar|inv|inverter|wr)( \d+)?", column.words)
        weather = column.says(r"temp|volt(?!ai)|status|state\b|hours|time\b")
        named = (named or bool(bare)) and not weather
    fitting = column.is_in_unit_of("power_w") or (named and column.can_be("power_w"))
    return fitting and bool(column.values) and not column.says(words.NOT_PRODUCTION)


def _crosses_meter(column: Column, columns: Sequence[Column]) -> bool:
    """Tell whether a column is export. "Grid" alone is, where the site also uses power."""
    if column.says(words.EXPORT):
        return True
    uses_power = any(each.says(f"{words.CONSUMPTION}|{words.BATTERY}") for each in columns)
    return uses_power and column.says(words.GRID) and not column.says(words.SOLAR)


def _is_energy(column: Column) -> bool:
    if unit := column.unit("power_w"):
        return unit.gathered
    if column.says(words.POWER):
        return False
    return column.says(words.ENERGY) or _is_counter(column)


def _is_counter(column: Column) -> bool:
    """Tell a meter's total, which falls only when it is reset, from the energy of each interval."""
    pairs = list(pairwise(map(abs, column.values)))
    return 3 * sum(0 < b < a for a, b in pairs) <= sum(a < b for a, b in pairs)


def _never_rests(column: Column) -> bool:
    """Tell whether power goes on through what must be a night, as a household's does."""
    values = column.values
    return len(values) >= 24 and not _is_energy(column) and min(map(abs, values)) > column.peak / 8


def _class(column: Column) -> tuple[bool, ...]:
    """Rank the kinds of column. Only those of the best kind are compared with each other."""
    return (
        not column.says(words.SECOND_BEST),
        column.says(words.SOLAR) or not (_never_rests(column) or column.says(words.GRID)),
        not _is_energy(column),
        not column.says(words.DC),
    )


def _merit(column: Column, has_battery: bool) -> tuple[bool, ...]:
    # Behind a battery, the inverter's AC output is no longer what the array makes.
    solar, ac = column.says(words.SOLAR), column.says(words.AC)
    return (
        len(set(column.values)) > 1,
        solar and has_battery,
        column.says(r"\b[pw]?ac\b"),
        solar,
        ac,
        column.says(r"\bp?pv\b"),
        column.says(words.LIFETIME if _is_energy(column) else words.TOTAL),
        column.says(r"\b(avg|average|mean)\b"),
    )


def _meters(columns: Sequence[Column]) -> list[Meter]:
    """Return each column alone or, where there are only phases or strings, their groups."""
    part = rf"{words.PART}|\b(pv|pac) \d+\b" if _are_strings(columns) else words.PART
    if whole := [column for column in columns if not column.says(part)]:
        return [[column] for column in whole]
    groups: dict[str, Meter] = defaultdict(list)
    for column in columns:
        groups[re.sub(part, "", column.words)].append(column)
    return list(groups.values())


def _are_strings(columns: Sequence[Column]) -> bool:
    """Tell whether PV1 and PV2 stand beside an inverter's own output, and so are its inputs."""
    return any(column.says(words.AC) or column.says(words.TOTAL) for column in columns)


def _choose(meters: Sequence[Meter], has_battery: bool) -> Production:
    """Pick from meters in order of merit: one, or several inverters and perhaps their total."""
    best = meters[0]
    alike: dict[str, list[Meter]] = defaultdict(list)
    for meter in sorted(meters, key=lambda meter: meter[0].index):
        alike[_stem(meter[0])].append(meter)
    for group in sorted(alike.values(), key=lambda group: best not in group):
        if len(group) > 1:
            parts = [column for meter in group for column in meter]
            totals = [m for m in meters if m not in group and _agree(m, parts)]
            if best in group or best in totals:
                return Production(totals[0] if totals else [], group)
    rest = sorted(meters[1:], key=lambda meter: meter[0].index)
    if len(rest) > 1 and _agree(best, [column for meter in rest for column in meter]):
        return Production(best, rest)
    rivals = [
        meter
        for meter in rest
        if _merit(meter[0], has_battery) == _merit(best[0], has_battery)
        and not (_agree(meter, best) and not meter[0].says(words.INVERTER))
    ]
    unnamed = [meter for meter in (best, *rivals) if not meter[0].says(words.INVERTER)]
    if len(unnamed) == 1 and all(_peak(unnamed[0]) >= _peak(each) for each in (best, *rivals)):
        return Production(unnamed[0])  # the plant's own meter, beside some of its inverters
    if not rivals:
        return Production(best)
    named = all(meter[0].says(words.INVERTER) for meter in (best, *rivals))
    doubts = (
        [] if named else ["several columns could be the production, and are taken as inverters"]
    )
    return Production([], [best, *rivals], doubts=doubts)


def _peak(meter: Meter) -> float:
    return sum(column.peak * (column.unit("power_w") or Unit("W")).factor for column in meter)


def _stem(column: Column) -> str:
    """Return a header with its labels made alike, so that INV 1 and INV 2 give the same."""
    return re.sub(_LABEL, "#", column.words)


def _agree(one: Meter, other: Meter) -> bool:
    """Tell whether two sums of columns are the same power."""
    sums = []
    for meter in one, other:
        factors = [(column.unit("power_w") or Unit("W")).factor for column in meter]
        rows = zip(*(column.cells for column in meter), strict=True)
        sums.append(
            [
                sum(
                    f * cell
                    for f, cell in zip(factors, row, strict=True)
                    if isinstance(cell, float)
                )
                for row in rows
            ]
        )
    apart = sum(abs(a - b) for a, b in zip(*sums, strict=True))
    return apart <= _SAME_WITHIN * sum(map(abs, sums[0]))


def _high_rise(counter: Column) -> float:
    rises = sorted(b - a for a, b in pairwise(map(abs, counter.values)) if b > a) or [0]
    return rises[len(rises) * 9 // 10]


def _nearest_prefix(peak: float, capacity_w: float) -> str:
    """Return the largest prefix that keeps a peak under three times the capacity."""
    return "" if peak <= 0 or peak > capacity_w / 333 else "k" if peak > capacity_w / 333e3 else "M"
