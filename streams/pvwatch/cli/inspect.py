"""`pvwatch inspect`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pvwatch.cli.options import Timezone
from pvwatch_models.errors import InputError

app = typer.Typer()


@app.command()
def inspect(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Tables: CSV, xlsx, Parquet, JSON, or zips of them."
        ),
    ],
    fleet: Annotated[
        Path | None, typer.Option(help="A fleet file, whose ids and capacities settle doubts.")
    ] = None,
    fleet_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write a proposed fleet file.")
    ] = None,
    timezone: Timezone = None,
) -> None:
    """Print a proposed mapping for foreign files, and propose a fleet file.

    Save the mapping, read its comments, and give it to replay or publish as --mapping.
    """
    from pvwatch.telemetry.exports.proposal import Proposal
    from pvwatch.telemetry.fleet import load_fleet

    if fleet and fleet_out:
        raise InputError("give --fleet to use a fleet file, or --fleet-out to write one; not both.")
    proposal = Proposal(files, load_fleet(fleet) if fleet else {})
    text, zone = proposal.mapping_text(), timezone or proposal.timezone
    remarks = [f"In doubt: {doubt}" for doubt in proposal.doubts()]
    if fleet_out:
        if not proposal.has_power:
            raise InputError("no power was found in these files, so they describe no plant.")
        if not zone and sys.stdin.isatty():
            zone = typer.prompt("The plants' time zone, such as Europe/Madrid", err=True)
        _write_new(fleet_out, proposal.fleet_text(zone))
        open_keys = " and ".join(proposal.unknown_fleet_keys(zone))
        remarks.append(f"Wrote {fleet_out}." + f" Fill in {open_keys}." * bool(open_keys))
    elif not fleet and proposal.has_power:
        lines = filter(None, proposal.fleet_text(zone).splitlines())
        text += "\n\n# A fleet file for this data, which --fleet-out FILE writes:"
        text += "".join(f"\n#   {line}" for line in lines)
    typer.echo(text.encode())
    for remark in remarks:
        typer.echo(remark, err=True)


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(f"{text}\n")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give --fleet-out a new file.") from None
