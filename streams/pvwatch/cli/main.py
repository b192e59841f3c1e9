"""The entry point: gathers the commands, and turns our errors into one line and an exit status."""

import io
import sys
from typing import Annotated

import typer

from pvwatch.cli import (
    availability,
    backtest,
    demo,
    event,
    fit,
    grafana,
    inspect,
    listen,
    module,
    publish,
    replay,
    report,
    schedule,
    serve,
    simulate,
    status,
    weather,
    worker,
)
from pvwatch_models.errors import InputError, PvwatchError

app = typer.Typer(
    help="Which PV plant is losing energy, is it dirt or a fault, and when does a wash pay?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# In the order of the help: files first, then the live service, then the models.
for command in (
    demo,
    inspect,
    replay,
    listen,
    serve,
    report,
    schedule,
    backtest,
    weather,
    publish,
    worker,
    event,
    status,
    grafana,
    simulate,
    fit,
    availability,
    module,
):
    app.add_typer(command.app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"pvwatch {version('pvwatch')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A plant's name may hold letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pvwatch")
    except PvwatchError as error:
        print(f"pvwatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
