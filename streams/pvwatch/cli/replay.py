"""`pvwatch replay`."""

import datetime as dt
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from pvwatch.cli.history import Database, FilesOrNone, require_one_source, takes_database
from pvwatch.cli.options import EventsFile, MappingFile, Timezone
from pvwatch_models.errors import InputError

app = typer.Typer()

#: How `pvwatch simulate` begins its fleet file.
_SIMULATED = "# Simulated by pvwatch"


@app.command()
@takes_database
def replay(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder.")],
    database: Database | None,
    files: FilesOrNone = None,
    fleet_file: Annotated[
        Path | None,
        typer.Option(
            "--fleet",
            envvar="PVWATCH_FLEET",
            help="The fleet file (TOML).  [default: DIR/fleet.toml, proposed from the files]",
        ),
    ] = None,
    timezone: Timezone = None,
    events: EventsFile = None,
    mapping: MappingFile = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=256,
            help="Processes to use; any number gives the same results."
            "  [default: the cores, if the fleet can use them]",
        ),
    ] = None,
) -> None:
    """Run files, or a history from InfluxDB, through the engine, and write the result tables.

    With no --mapping, foreign files are read as `pvwatch inspect` proposes, if nothing is in doubt.
    Run again with newer files and the same DIR, it carries on.
    """
    require_one_source(files, database)
    from pvwatch.replay.pool import default_jobs, load_blas_with_one_thread

    load_blas_with_one_thread()

    from pvwatch.replay import run
    from pvwatch.replay.summary import print_summary, with_progress
    from pvwatch.telemetry.assumed import assumed_fleet, read_as_proposed
    from pvwatch.telemetry.files import read_records
    from pvwatch.telemetry.fleet import fleet_from
    from pvwatch.telemetry.tomlfile import load_toml

    kept_fleet = out / "fleet.toml"
    is_proposed = not (fleet_file or kept_fleet.exists())
    if is_proposed and (database or mapping):
        raise InputError("give the plants' fleet file as --fleet.")
    if is_proposed:
        described = assumed_fleet(files or [], timezone)
        _say_assumed(f"this fleet file, to be kept as {kept_fleet}", described.text)
    else:
        described = load_toml(fleet_file or kept_fleet)
    fleet, now = fleet_from(described), dt.datetime.now(dt.UTC)
    jobs, simulated = jobs or default_jobs(fleet), described.text.startswith(_SIMULATED)
    if database or mapping:
        stream = (
            database.read(fleet, mapping, events)
            if database
            else read_records(files or [], fleet, now=now, events=events, mapping=mapping)
        )
    else:
        stream, assumed = read_as_proposed(files or [], fleet, now=now, events=events)
        if assumed:
            _say_assumed("this mapping", assumed.text)
    try:
        with with_progress(stream) as records:
            refusals = run.replay(records, fleet, out, jobs=jobs, simulated=simulated)
    except KeyboardInterrupt:
        print(f"pvwatch: interrupted. Any earlier results in {out} are whole.", file=sys.stderr)
        raise
    if is_proposed:
        kept_fleet.write_text(f"{described.text}\n", encoding="utf-8")
    print_summary(out)
    where = f"The tables are in {out}. To see them: pvwatch serve {shlex.quote(str(out))}"
    print("", *stream.account(), *refusals, where, sep="\n", file=sys.stderr)


def _say_assumed(what: str, text: str) -> None:
    lines = [line for line in text.splitlines()[1:] if line]
    print(f"Assumed {what}:", *lines, sep="\n  ", file=sys.stderr)
