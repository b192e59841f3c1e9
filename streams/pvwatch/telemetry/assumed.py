"""A first run with no mapping or fleet file: the proposals stand in, if nothing is in doubt."""

import datetime as dt
import shlex
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pvwatch.telemetry.exports.layout import NeedsMapping
from pvwatch.telemetry.files import RecordStream, read_records
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.tomlfile import TomlFile
from pvwatch_models.errors import InputError

if TYPE_CHECKING:
    from pvwatch.telemetry.exports.proposal import Proposal

_DOUBTS_SHOWN = 3


def read_as_proposed(
    paths: Sequence[Path], fleet: Fleet, *, now: dt.datetime, events: Path | None
) -> tuple[RecordStream, TomlFile | None]:
    """Return the files' records, and the mapping that was assumed if some are foreign."""
    try:
        return read_records(paths, fleet, now=now, events=events), None
    except NeedsMapping:
        if not all(path.is_file() for path in paths):
            raise
        proposal = _proposal(paths, fleet)
        _refuse_doubts(proposal, paths)
        mapping = _parsed("the proposed mapping", proposal.mapping_text(native_too=False))
        if "files" not in mapping.data:
            raise
    return read_records(paths, fleet, now=now, events=events, mapping=mapping), mapping


def assumed_fleet(paths: Sequence[Path], timezone: str | None) -> TomlFile:
    """Return the fleet file that the data proposes, or raise InputError for what it cannot know."""
    proposal = _proposal(paths, {})
    _refuse_doubts(proposal, paths)
    if not proposal.has_power:
        raise InputError("no power was found, so the files describe no plant. Give --fleet.")
    if not (zone := timezone or proposal.timezone):
        raise InputError(
            "the files do not state the plants' time zone. "
            "Give --timezone, such as Europe/Madrid, or a fleet file as --fleet."
        )
    return _parsed("the proposed fleet file", proposal.fleet_text(zone))


def _proposal(paths: Sequence[Path], fleet: Fleet) -> "Proposal":
    from pvwatch.telemetry.exports.proposal import Proposal

    if pipes := [path for path in paths if path.exists() and not path.is_file()]:
        raise InputError(f"{pipes[0]}: not a file that can be read twice. Give --fleet.")
    return Proposal(paths, fleet)


def _refuse_doubts(proposal: "Proposal", paths: Sequence[Path]) -> None:
    if doubts := proposal.doubts(native_too=False):
        named = shlex.join(map(str, paths)) if len(paths) < 4 else "FILE..."
        raise InputError(
            f"{' '.join(doubts[:_DOUBTS_SHOWN])} Save what `pvwatch inspect {named}` prints, "
            "settle the lines in doubt, and give it as --mapping."
        )


def _parsed(name: str, text: str) -> TomlFile:
    data = tomllib.loads(text)
    del data["version"]
    return TomlFile(Path(name), text, data)
