"""`pvwatch demo`."""

import shlex
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from pvwatch.cli.options import Port

app = typer.Typer()


@app.command()
def demo(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A new folder for the results.  [default: a temporary one]"
        ),
    ] = None,
    port: Port = None,
) -> None:
    """Run a simulated fleet, and in a terminal serve its page."""
    from pvwatch.replay.pool import default_jobs, load_blas_with_one_thread

    if out and out.is_dir() and any(out.iterdir()):
        raise typer.BadParameter(f"{out} is not empty. Name a new folder.", param_hint="--out")
    print("Simulating a fleet, and streaming it through the engine...", file=sys.stderr)
    load_blas_with_one_thread()

    from pvwatch.replay.run import replay
    from pvwatch.replay.summary import print_summary
    from pvwatch.simulation.story import Story

    story = Story()
    out = out or Path(tempfile.mkdtemp(prefix="pvwatch-demo-"))
    replay(story.records(), story.fleet, out, jobs=default_jobs(story.fleet), simulated=True)
    print_summary(out)
    folder = shlex.quote(str(out))
    print("\nThe data is simulated. The findings are the engine's, from the telemetry alone.")
    print(f"To plan the washes: pvwatch schedule {folder}")
    print(f"To see the page:    pvwatch serve {folder}")
    if sys.stdout.isatty():
        from pvwatch.web.server import serve

        serve(out, "127.0.0.1", port)
