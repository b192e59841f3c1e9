"""The mapping file: how to read tables that do not use pvwatch's names and units."""

import codecs
import datetime as dt
import math
import re
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from msgspec import Struct

from pvwatch.telemetry.fleet import Fleet, check_timezone
from pvwatch.telemetry.quality import PLANT_ONLY
from pvwatch.telemetry.records import MEASUREMENTS
from pvwatch.telemetry.tables.archives import InputFile
from pvwatch.telemetry.tables.units import UNITS, find_unit
from pvwatch.telemetry.text import quoted, suggestion
from pvwatch.telemetry.tomlfile import VERSION, Keys, TomlFile, load_toml
from pvwatch.telemetry.zones import find_zone

#: A column by its name or its position from 1, or several of them.
Columns = str | int | list[str | int]


class ColumnRule(Struct, frozen=True):
    """Where one measurement stands. Several columns are summed."""

    column: Columns
    #: Unset, it is the one that the header states, or else pvwatch's own.
    unit: str | None = None
    #: Rain as a running total.
    counter: bool = False
    #: A factor, applied before the unit: -1 for production that is reported as negative.
    scale: float = 1
    #: A value stands until the next, as where only changes are recorded.
    hold: bool = False


class FileRule(Struct, frozen=True, eq=False):
    """One `[[files]]` entry. With no columns, the table has pvwatch's own names."""

    match: str = "*"
    sheet: str | None = None
    encoding: str | None = None
    plant: str | None = None
    site: str | None = None
    plant_column: str | int | None = None
    plant_ids: dict[str, str] = {}
    #: In a long table: the columns that name a row's series, and the one with its value.
    name_column: Columns | None = None
    value_column: str | int | None = None
    time_column: Columns = "time"
    time_format: str | None = None
    timezone: str | None = None
    time_label: Literal["end", "start", "instant"] = "end"
    decimal: Literal[".", ","] | None = None
    missing: list[str | float] = []
    columns: dict[str, ColumnRule] = {}
    #: The columns of each plant, in a table with a column for each inverter.
    plants: dict[str, dict[str, ColumnRule]] = {}

    def named_columns(self) -> list[str | int]:
        """Return every column that holds a measurement."""
        tables = (self.columns, *self.plants.values())
        return [name for rules in tables for rule in rules.values() for name in listed(rule.column)]

    def matches(self, file: InputFile) -> bool:
        """Tell whether the pattern fits the end of the file's path or its archive's."""
        pattern = self.match.replace("\\", "/").casefold()
        depth = pattern.count("/") + 1
        tails = ("/".join(PurePosixPath(path).parts[-depth:]).casefold() for path in file.paths)
        return any(tail == pattern or fnmatchcase(tail, pattern) for tail in tails)


def listed(columns: Columns) -> list[str | int]:
    return columns if isinstance(columns, list) else [columns]


class MappingFile:
    """The entries of a mapping file, each checked for itself."""

    def __init__(self, source: Path | TomlFile) -> None:
        self._file = file = source if isinstance(source, TomlFile) else load_toml(Path(source))
        top = file.known((), file.data, ("files", "messages"))
        entries = top.get("files", [])
        if not isinstance(entries, list) or not (entries or top.get("messages")):
            raise file.error(("files",), "start each entry with a line [[files]].")
        self._rules = [_rule(file, ("files", i), entry) for i, entry in enumerate(entries)]

    def rules_for(self, file: InputFile, fleet: Fleet) -> list[FileRule]:
        """Return every entry that matches a file. What they name must be in the fleet."""
        for position, rule in enumerate(self._rules):
            if rule.matches(file):
                self._check_names(("files", position), rule, fleet)
        return [rule for rule in self._rules if rule.matches(file)]

    def _check_names(self, keys: Keys, rule: FileRule, fleet: Fleet) -> None:
        named: list[tuple[Keys, str | None]] = [(("plant",), rule.plant)]
        named += [(("plants", id_), id_) for id_ in rule.plants]
        named += [(("plant_ids", name), id_) for name, id_ in rule.plant_ids.items()]
        for key, id_ in named:
            if id_ is not None and id_ not in fleet:
                remedy = suggestion(id_, fleet, f"Use an id such as {quoted(next(iter(fleet)))}.")
                problem = f"{quoted(id_)} is not in the fleet file. {remedy}"
                raise self._file.error((*keys, *key), problem)
        if rule.site is not None and all(plant.site != rule.site for plant in fleet.values()):
            problem = f"no plant has site = {quoted(rule.site)}. Add that to the fleet file."
            raise self._file.error((*keys, "site"), problem)


def _rule(file: TomlFile, keys: Keys, entry: object) -> FileRule:
    values = file.known(keys, entry, FileRule.__struct_fields__)
    values["columns"] = column_rules(file, (*keys, "columns"), values.get("columns", {}))
    values["plants"] = {
        id_: column_rules(file, (*keys, "plants", id_), columns)
        for id_, columns in file.table((*keys, "plants"), values.get("plants", {})).items()
    }
    if not isinstance(values.get("missing", []), list):
        values["missing"] = [values["missing"]]
    if values.get("time_label", "end") not in ("end", "start", "instant"):
        raise file.error(
            (*keys, "time_label"), 'must be "end" or "start", or "instant" for samples.'
        )
    rule = file.convert(keys, values, FileRule)
    owners = [key for key in ("plant", "site", "plant_column") if key in values]
    if len(owners) + bool(rule.plants) > 1:
        raise file.error(keys, "keep only one of plant, site, plant_column and plants.")
    if rule.site and rule.columns.keys() & PLANT_ONLY:
        raise file.error((*keys, "site"), "a site shares only weather. For power, use plant.")
    if not listed(rule.time_column):
        raise file.error((*keys, "time_column"), "is empty. Name the column of the times.")
    if bool(rule.name_column) != (rule.value_column is not None):
        raise file.error(keys, "name_column and value_column work only together. Give both.")
    if rule.timezone is not None and not find_zone(rule.timezone):
        check_timezone(file, (*keys, "timezone"), rule.timezone)
    _check_spellings(file, keys, rule)
    return rule


def _check_spellings(file: TomlFile, keys: Keys, rule: FileRule) -> None:
    try:
        codecs.lookup(rule.encoding or "utf-8")
        b"a".decode(rule.encoding or "utf-8", "ignore")
    except (LookupError, ValueError):
        problem = 'unknown. Use a name such as "cp1251" or "gbk".'
        raise file.error((*keys, "encoding"), problem) from None
    if rule.time_format not in (None, "%s"):
        probe, pattern = dt.datetime(2020, 11, 23, tzinfo=dt.UTC), str(rule.time_format)
        try:
            whole = dt.datetime.strptime(probe.strftime(pattern), pattern).date() == probe.date()
        except (ValueError, re.error):
            whole = False
        if not whole:
            problem = 'must spell year, month and day in strptime codes, as "%d/%m/%Y %H:%M" does.'
            raise file.error((*keys, "time_format"), problem)


def column_rules(file: TomlFile, keys: Keys, table: object) -> dict[str, ColumnRule]:
    """Return the checked rules of a table that has a key for each measurement."""
    rules = {}
    entries = dict(file.table(keys, table))
    # Where one mapping is appended to another, its first line lands in this table.
    file.check_version((*keys, "version"), entries.pop("version", VERSION))
    for field, entry in file.known(keys, entries, MEASUREMENTS).items():
        values: dict[str, Any] = entry if isinstance(entry, dict) else {"column": entry}
        rules[field] = rule = file.convert((*keys, field), values, ColumnRule)
        if not listed(rule.column):
            raise file.error((*keys, field), "names no column. Name one, or delete the line.")
        if rule.unit is not None and not find_unit(field, rule.unit):
            known = ", ".join(unit.name for unit in UNITS[field])
            raise file.error((*keys, field), f"unit {quoted(rule.unit)} is not one of: {known}.")
        if rule.counter and field not in ("rain_mm", "energy_wh"):
            problem = "counter is for rain_mm. Map an energy counter to energy_wh."
            raise file.error((*keys, field), problem)
        if rule.hold and field in ("rain_mm", "snowfall_cm") and not rule.counter:
            raise file.error((*keys, field), "hold would repeat an amount. Delete it.")
        if rule.scale == 0 or not math.isfinite(rule.scale):
            raise file.error((*keys, field), "scale must be a number other than 0, such as -1.")
    return rules
