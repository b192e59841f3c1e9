"""The entry point: gathers the commands, and turns our errors into one line and an exit status."""

import importlib
import io
import pkgutil
import sys

import typer

import pvwatch.cli
from pvwatch_models.errors import InputError, PvwatchError

app = typer.Typer(
    help="Which PV plant is losing energy, is it dirt or a fault, and when does a wash pay?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in pkgutil.iter_modules(pvwatch.cli.__path__):
    if module.name != "main":
        commands = getattr(importlib.import_module(f"pvwatch.cli.{module.name}"), "app", None)
        if commands is not None:
            app.add_typer(commands)


@app.callback()
def _root() -> None:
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
