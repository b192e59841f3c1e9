"""`pvwatch inspect`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table: CSV, xlsx, Parquet, JSON Lines, zip.")
    ],
    fleet: Annotated[
        Path | None, typer.Option(help="A fleet file, whose capacities settle the unit of power.")
    ] = None,
) -> None:
    """Print a proposed mapping for a foreign file.

    Save it, read its comments, and give it to replay or publish as --mapping.
    """
    from pvwatch.telemetry.exports.proposal import propose_mapping
    from pvwatch.telemetry.fleet import load_fleet

    typer.echo(propose_mapping(file, load_fleet(fleet) if fleet else {}).encode())
