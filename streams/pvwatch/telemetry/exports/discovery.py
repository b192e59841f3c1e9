"""Which tables a path holds, and which mapping entries read each."""

from collections.abc import Iterator
from pathlib import Path

from pvwatch.telemetry.exports.layout import NATIVE, TableLayout
from pvwatch.telemetry.exports.mapping import FileRule, MappingFile, listed
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.tables.archives import InputFile, input_files
from pvwatch.telemetry.tables.long import widen
from pvwatch.telemetry.tables.sheet import Sheet
from pvwatch.telemetry.tables.sheets import sheets
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.text import name_key, quoted
from pvwatch_models.errors import InputError


def find_layouts(
    path: Path, fleet: Fleet, mapping: MappingFile | None
) -> tuple[list[TableLayout], list[str]]:
    """Return a layout for each table and entry, and a warning for each table that was skipped.

    Beside tables of telemetry, an archive or a workbook may hold notes that have no times.
    """
    layouts, warnings, without_times = [], [], []
    for file in input_files(path):
        rules = mapping.rules_for(file, fleet) if mapping else []
        for table, rule in _tables(file, rules or [NATIVE]):
            if not table.header:
                warnings.append(f"{table.name} is empty.")
                continue
            try:
                layouts.append(_layout(table, rule, fleet))
            except InputError as error:
                if all(isinstance(n, int) or table.has(n) for n in listed(rule.time_column)):
                    raise
                without_times.append(error)
    if without_times and not layouts:
        raise without_times[0]
    return layouts, [*warnings, *(f"skipped {error}" for error in without_times)]


def _layout(table: Table, rule: FileRule, fleet: Fleet) -> TableLayout:
    if not rule.name_column or rule.value_column is None:
        return TableLayout(table, rule, fleet)
    owners = [rule.plant_column] if rule.plant_column else [*filter(table.has, ("plant", "site"))]
    keys = [table.column(name) for name in (*listed(rule.time_column), *owners)]
    names = [table.column(name) for name in listed(rule.name_column)]
    wanted = [str(name) for name in rule.named_columns()]
    wide = widen(table, keys, names, table.column(rule.value_column), wanted)
    return TableLayout(wide, rule, fleet)


def _tables(file: InputFile, rules: list[FileRule]) -> Iterator[tuple[Table, FileRule]]:
    found = {encoding: sheets(file, encoding) for encoding in {rule.encoding for rule in rules}}
    native = set()
    for rule in rules:
        long = [*listed(rule.name_column), rule.value_column] if rule.name_column else []
        names = (*listed(rule.time_column), *(long or rule.named_columns()))
        for sheet in _chosen(file, found[rule.encoding], rule):
            table = Table(sheet, [str(name) for name in (*names, "plant")])
            # A broad pattern such as *.csv also catches pvwatch's own files.
            owned = table.has("plant") or table.has("site")
            own = owned and table.has("time") and (rule.columns or rule.plants)
            if not (own and (table.has("kind") or not all(table.has(str(n)) for n in names[:1]))):
                yield table, rule
            elif sheet.name not in native:
                native.add(sheet.name)
                yield table, NATIVE


def _chosen(file: InputFile, found: list[Sheet], rule: FileRule) -> list[Sheet]:
    if rule.sheet is None:
        return found
    if named := [s for s in found if s.tab is None or name_key(s.tab) == name_key(rule.sheet)]:
        return named
    tabs = ", ".join(quoted(sheet.tab) for sheet in found)
    raise InputError(f"{file.name}: no sheet {quoted(rule.sheet)}. Set sheet to one of: {tabs}.")
