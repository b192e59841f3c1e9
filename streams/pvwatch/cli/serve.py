"""`pvwatch serve`."""

from pathlib import Path
from typing import Annotated

import typer

from pvwatch.cli.options import Port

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
    port: Port = None,
) -> None:
    """Serve the web page for a replay's results."""
    from pvwatch.web import server

    server.serve(folder, host, port)
