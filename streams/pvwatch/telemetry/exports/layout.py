"""A mapping entry bound to one table: which cell of a row holds what."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from pvwatch.telemetry.exports.mapping import ColumnRule, FileRule, listed
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.messages import wrongly_named
from pvwatch.telemetry.owners import find_owner, find_site, owner_key
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import MEASUREMENTS
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.tables.units import UNITS, Unit, find_unit, stated_unit
from pvwatch.telemetry.text import name_key, quoted
from pvwatch_models.errors import InputError

#: The entry for tables in pvwatch's own names.
NATIVE = FileRule()
_ASK_INSPECT = "Give --mapping an entry that matches it; `pvwatch inspect` proposes one."

_OTHER_FIELDS = ("kind", "value", "for_date", "version")
_OWN_KEYS = {name_key(n) for n in ("plant", "site", "time", *MEASUREMENTS, *_OTHER_FIELDS, "")}


class NeedsMapping(InputError):
    """A table is not in pvwatch's own names, and no mapping entry covers it."""


class Measure(NamedTuple):
    """Where one measurement stands in a row, and in what unit."""

    field: str
    columns: tuple[int, ...]
    unit: Unit
    counter: bool
    scale: float
    hold: bool


class TableLayout:
    """Raises InputError if the table lacks a column that the entry needs."""

    def __init__(self, table: Table, rule: FileRule, fleet: Fleet) -> None:
        self.table, self.rule, self.fleet = table, rule, fleet
        self._native = not rule.columns and not rule.plants
        self._shared = self._measures(self._own_columns() if self._native else rule.columns)
        self._by_plant = {
            id_: self._measures(rule.columns | columns) for id_, columns in rule.plants.items()
        }
        #: Where an event's fields and the format's version stand, in a native table.
        self.others = {n: table.column(n) for n in _OTHER_FIELDS if self._native and table.has(n)}
        self.time_columns = self._find_time()
        #: Each plant and site met so far, by its `owner_key`.
        self.owners: dict[str, Plant] = {}
        self._fixed = [self._met(owner) for owner in self._fixed_owners()]
        self._plant_column, self._site_column = (None, None) if self._fixed else self._find_owner()
        self._named: dict[str, list[str]] = {}
        measures = [m for each in (self._shared, *self._by_plant.values()) for m in each]
        self.fields = {measure.field for measure in measures}
        #: Whether some measurement depends on the row before.
        self.needs_history = any(measure.counter or measure.unit.gathered for measure in measures)
        if not self.fields and "kind" not in self.others:
            raise self._needs_mapping("no column such as power_w or kind.")
        #: Whether some value stands until the next.
        self.holds = any(measure.hold for measure in measures)
        for measure in measures:
            if measure.hold and measure.unit.gathered:
                problem = f"hold would repeat the {measure.unit.name} of an interval. Delete it."
                raise table.error(table.header_line, f"{measure.field}: {problem}")

    @cached_property
    def is_weather(self) -> bool:
        """Tell whether the table only adds to readings whose power comes from elsewhere."""
        return bool(self.fields) and not self.fields & {"power_w", "energy_wh"}

    @cached_property
    def is_modelled(self) -> bool:
        """Tell whether the table comes from a weather model."""
        measured_light = self.fields & {"irradiance_wm2", "ghi_wm2"}
        return self.is_weather and "model_ghi_wm2" in self.fields and not measured_light

    def measures(self, owner: str) -> list[Measure]:
        return self._by_plant.get(owner, self._shared)

    def owner_keys(self, cells: list[str]) -> Sequence[str]:
        """Return the keys of the plants or the site that a row speaks of, or raise Unusable."""
        if self._fixed:
            return self._fixed
        name = "" if self._plant_column is None else cells[self._plant_column].strip()
        if known := self._named.get(name):
            return known
        site = None if self._site_column is None else cells[self._site_column].strip()
        keys = [self._met(find_owner(self.fleet, self.rule.plant_ids.get(name, name), site))]
        if name:
            self._named[name] = keys
        return keys

    def plant_name(self, cells: list[str]) -> str | None:
        """Return what a row gives as its plant, known or not."""
        if self._plant_column is None:
            return self.rule.plant
        return cells[self._plant_column].strip()[:64] or None

    def ignored(self) -> list[str]:
        """Return the columns of a native table that mean nothing to pvwatch."""
        used = {*self.time_columns, self._plant_column}
        return [
            name
            for i, name in enumerate(self.table.header)
            if self._native and i not in used and name_key(name) not in _OWN_KEYS
        ]

    def overruled_units(self) -> list[tuple[str, Unit]]:
        """Return each header that states another unit than the entry does, with the entry's."""
        table, found = self.table, {}
        for measures in (self._shared, *self._by_plant.values()):
            for field, (column, *_), unit, *_ in measures:
                if stated_unit(field, table.header[column], table.units[column]) not in (
                    None,
                    unit,
                ):
                    found[table.header[column]] = unit
        return list(found.items())

    def _own_columns(self) -> dict[str, ColumnRule]:
        table = self.table
        columns = {}
        for field in MEASUREMENTS:
            annotated = [
                h for h in table.header if h.lower().startswith((f"{field} (", f"{field} ["))
            ]
            if table.has(field) or annotated:
                columns[field] = ColumnRule(field if table.has(field) else annotated[0])
        for header, field in wrongly_named([*columns, *table.header]):
            if field in ("power_w", "irradiance_wm2") and "energy_wh" not in columns:
                raise self._needs_mapping(f"column {quoted(header)} is not {field}.")
        return columns

    def _measures(self, rules: Mapping[str, ColumnRule]) -> list[Measure]:
        measures = []
        for field, rule in rules.items():
            columns = tuple(map(self.table.column, listed(rule.column)))
            header, caption = self.table.header[columns[0]], self.table.units[columns[0]]
            unit = find_unit(field, rule.unit) if rule.unit else stated_unit(field, header, caption)
            counter = rule.counter and field == "rain_mm"
            unit = unit or UNITS[field][0]
            measures.append(Measure(field, columns, unit, counter, rule.scale, rule.hold))
        return measures

    def _find_time(self) -> list[int]:
        table = self.table
        if self.rule is NATIVE and not table.has("time"):
            raise self._needs_mapping('no column "time".')
        dated = self.rule is NATIVE and table.has("date")
        if dated and not any(len(cells[table.column("time")]) > 11 for cells in table.head()):
            return [table.column("date"), table.column("time")]
        if self.rule.name_column:  # a widened table starts with its times, then its plants
            return list(range(len(listed(self.rule.time_column))))
        return [table.column(name) for name in listed(self.rule.time_column)]

    def _met(self, owner: Plant) -> str:
        self.owners[key := owner_key(owner)] = owner
        return key

    def _fixed_owners(self) -> list[Plant]:
        if self.rule.site is not None:
            return [find_site(self.fleet, self.rule.site)]
        return [self.fleet[id_] for id_ in (self.rule.plant, *self.rule.plants) if id_ is not None]

    def _find_owner(self) -> tuple[int | None, int | None]:
        """Return the columns that name a row's plant and its site."""
        table = self.table
        if self.rule.plant_column is not None:
            if self.rule.name_column:
                return len(self.time_columns), None
            return table.column(self.rule.plant_column), None
        site = table.find("site")
        if table.has("plant"):
            return table.column("plant"), site
        if site is not None and not any(m.field in ("power_w", "energy_wh") for m in self._shared):
            return None, site
        if self.rule is NATIVE:
            raise self._needs_mapping('no column "plant".')
        remedy = "In the mapping file, set plant, site or plant_column."
        raise table.error(table.header_line, f'no column "plant". {remedy}')

    def _needs_mapping(self, problem: str) -> InputError:
        error = self.table.error(self.table.header_line, f"{problem} {_ASK_INSPECT}")
        return NeedsMapping(str(error)) if self.rule is NATIVE else error
