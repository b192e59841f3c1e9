"""Proposing a mapping and a fleet file for foreign files.

What the data settles is assumed, with the reason beside it. What it leaves open is marked as in
doubt, and a line that would keep the reader from stopping at that doubt is only a comment.
"""

import glob
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from pvwatch.telemetry.exports.mapping import FileRule
from pvwatch.telemetry.exports.proposal.draft import Draft
from pvwatch.telemetry.exports.proposal.entry import ProposedEntry, Setting
from pvwatch.telemetry.exports.proposal.fleet import fleet_lines, stated_timezone
from pvwatch.telemetry.exports.proposal.names import DATE_IN_NAME
from pvwatch.telemetry.exports.proposal.owners import assign_owners
from pvwatch.telemetry.exports.proposal.sample import TableSample
from pvwatch.telemetry.fleet import Fleet, timezone_problem
from pvwatch.telemetry.tables.archives import InputFile, input_files
from pvwatch.telemetry.tables.sheets import sheets
from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.vendors import stated_by
from pvwatch_models.errors import InputError

#: Of a series of exports, this many are looked into.
_SAMPLED_FILES = 40


class _Found(NamedTuple):
    path: Path
    file: InputFile
    #: What a pattern for it is made from: its own name, or its archive's if it is alone in it.
    name: str
    table: Table
    #: Set where a workbook's sheets differ.
    sheet: str | None


class Proposal:
    """A mapping for some files. `fleet` may be empty; its ids and capacities settle doubts."""

    def __init__(self, paths: Sequence[Path], fleet: Fleet) -> None:
        found = [each for path in dict.fromkeys(paths) for each in _tables(path)]
        self._drafts: list[Draft] = []
        first_lines = []
        covered = set()
        for pattern, series in _series(found):
            first = series[0]
            spread = series[:: -(-len(series) // _SAMPLED_FILES)]
            sample = TableSample([each.table for each in spread])
            if sample.by_plant:
                sheet = [Setting("sheet", first.sheet)] if first.sheet else []
                first_lines.append([Setting("match", pattern), *sheet])
                self._drafts.append(Draft(sample, _owner_name(first, found), fleet))
                covered |= {each.path for each in series}
        if lacking := [path for path in paths if path not in covered]:
            raise InputError(
                f"{lacking[0]}: found no table with a column of times and rows under its header. "
                "Check the file, or write its mapping by hand."
            )
        assign_owners(self._drafts, fleet)
        for lines, draft in zip(first_lines, self._drafts, strict=True):
            draft.entry.settings[:0] = [*lines, *(draft.owner or ())]
        #: The plants' time zone, if a file states it.
        self.timezone = stated_timezone(self._drafts)
        self.has_power = any(draft.peaks_w for draft in self._drafts)

    def doubts(self, *, native_too: bool = True) -> list[str]:
        """Return what the data leaves open, each after the name of its table."""
        entries = self._entries(native_too)
        return [f"{each.table.name}: {doubt}." for each in entries for doubt in each.all_doubts()]

    def mapping_text(self, *, native_too: bool = True) -> str:
        """Return the mapping file. Tables in pvwatch's names need no entry, but may have one."""
        entries = ("\n".join(entry.lines()) for entry in self._entries(native_too))
        return "\n\n".join(("version = 1", *entries))

    def fleet_text(self, timezone: str | None) -> str:
        """Return a fleet file for the plants of the mapping."""
        if timezone and (problem := timezone_problem(timezone)):
            raise InputError(problem)
        return "\n".join(fleet_lines(self._drafts, timezone))

    def unknown_fleet_keys(self, timezone: str | None) -> list[str]:
        """Return the keys that `fleet_text` leaves to be filled in."""
        unsure = any(draft.size_in_doubt for draft in self._drafts)
        return ["timezone"] * (not timezone) + ["capacity_kw"] * unsure

    def _entries(self, native_too: bool) -> list[ProposedEntry]:
        return [draft.entry for draft in self._drafts if native_too or not draft.sample.is_native]


def propose_mapping(path: Path, fleet: Fleet) -> str:
    """Return the text of a mapping for one file."""
    return Proposal([path], fleet).mapping_text()


def _tables(path: Path) -> Iterator[_Found]:
    files = input_files(path)
    for file in files:
        name = PurePosixPath(file.paths[-1]).name if len(files) > 1 else path.name
        tables = [Table(sheet) for sheet in sheets(file)]
        differ = len({tuple(table.header) for table in tables}) > 1
        for table in tables:
            yield _Found(path, file, name, table, table.sheet.tab if differ else None)


def _owner_name(first: _Found, found: Sequence[_Found]) -> str:
    """Return the name that tells most of whose a table is: an archive's, if it holds one series."""
    names = {DATE_IN_NAME.sub("", each.name) for each in found if each.path == first.path}
    return first.path.name if len(names) == 1 else first.name


def _series(found: Sequence[_Found]) -> Iterator[tuple[str, list[_Found]]]:
    """Group the tables that one entry can read, each group with a pattern that fits no others."""
    groups: dict[tuple[str, object], list[_Found]] = defaultdict(list)
    for each in found:
        pattern = DATE_IN_NAME.sub("*", glob.escape(each.name))
        folder = each.path.parent, PurePosixPath(each.file.paths[-1]).parent
        zone = stated_by(each.table).timezone
        groups[pattern, (each.sheet, folder, zone, *each.table.header)].append(each)
    names = Counter(name for name, _ in {(each.name, each.file.name) for each in found})
    for (pattern, _), group in groups.items():
        own, rule = {each.file.name for each in group}, FileRule(match=pattern)
        if not any(rule.matches(each.file) for each in found if each.file.name not in own):
            yield pattern, group
            continue
        for each in {each.file.name: each for each in group}.values():
            path = "/".join(PurePosixPath(each.file.paths[-1]).parts[-2:])
            yield glob.escape(path if names[each.name] > 1 else each.name), [each]
