"""`pvwatch replay`."""

import datetime as dt
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from pvwatch.cli.history import Database, FilesOrNone, require_one_source, takes_database
from pvwatch.cli.options import EventsFile, FleetFile, MappingFile

app = typer.Typer()

#: How `pvwatch simulate` begins its fleet file.
_SIMULATED = b"# Simulated by pvwatch"


@app.command()
@takes_database
def replay(
    fleet_file: FleetFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder.")],
    database: Database | None,
    files: FilesOrNone = None,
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

    Run again with newer files and the same DIR, it carries on.
    """
    require_one_source(files, database)
    from pvwatch.replay.pool import default_jobs, load_blas_with_one_thread

    load_blas_with_one_thread()

    from pvwatch.replay import run
    from pvwatch.replay.summary import print_summary, with_progress
    from pvwatch.telemetry.files import read_records
    from pvwatch.telemetry.fleet import load_fleet

    fleet = load_fleet(fleet_file)
    jobs = jobs or default_jobs(fleet)
    simulated = fleet_file.is_file() and fleet_file.read_bytes().startswith(_SIMULATED)
    now = dt.datetime.now(dt.UTC)
    stream = (
        database.read(fleet, mapping, events)
        if database
        else read_records(files or [], fleet, now=now, events=events, mapping=mapping)
    )
    try:
        with with_progress(stream) as records:
            refusals = run.replay(records, fleet, out, jobs=jobs, simulated=simulated)
    except KeyboardInterrupt:
        print(f"pvwatch: interrupted. Any earlier results in {out} are whole.", file=sys.stderr)
        raise
    print_summary(out)
    where = f"The tables are in {out}. To see them: pvwatch serve {shlex.quote(str(out))}"
    print("", *stream.account(), *refusals, where, sep="\n", file=sys.stderr)
