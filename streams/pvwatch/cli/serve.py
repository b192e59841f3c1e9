"""`pvwatch serve`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def serve(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A replay's results folder.")],
    host: Annotated[
        str,
        typer.Option(
            envvar="PVWATCH_HOST", help="The address to listen on. The page asks for no password."
        ),
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(
            envvar="PVWATCH_PORT",
            min=0,
            max=65_535,
            help="The port to listen on.  [default: 8000, or any free one if that is taken]",
        ),
    ] = None,
) -> None:
    """Serve the web page for a replay's results."""
    from pvwatch.web import server

    server.serve(folder, host, port)
