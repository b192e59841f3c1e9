"""`pvwatch backtest`."""

import datetime as dt
import json
import sys
from dataclasses import asdict
from statistics import geometric_mean
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli.options import EventsFile, Files, FleetFile, MappingFile

if TYPE_CHECKING:
    from pvwatch.backtest import Backtest

app = typer.Typer()


@app.command()
def backtest(
    files: Files,
    fleet_file: FleetFile,
    events: EventsFile = None,
    mapping: MappingFile = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Score each predictor on your files, beside a baseline.

    Each day is predicted from its own weather and earlier days. The first 21 days with data, dim
    days and days with a fault are not scored.
    """
    from pvwatch.replay.pool import load_blas_with_one_thread

    load_blas_with_one_thread()

    from pvwatch.backtest import backtest
    from pvwatch.telemetry.files import read_records
    from pvwatch.telemetry.fleet import load_fleet
    from pvwatch.telemetry.records import Located
    from pvwatch_models.errors import InputError

    fleet = load_fleet(fleet_file)
    stream = read_records(files, fleet, now=dt.datetime.now(dt.UTC), events=events, mapping=mapping)
    plants = backtest((each.record for each in stream if isinstance(each, Located)), fleet)
    print(*stream.account(), sep="\n", file=sys.stderr)
    if not any(plant.days for plant in plants):
        raise InputError(
            "no day can be scored: a backtest needs more than 21 days with power and irradiance. "
            "Give it a longer history."
        )
    if as_json:
        print(json.dumps({plant.plant: asdict(plant) for plant in plants}, indent=2))
    else:
        _print_table(plants)


def _print_table(plants: list["Backtest"]) -> None:
    from pvwatch.backtest import COLUMNS

    def cell(value: float | None, digits: int = 2) -> str:
        return "-" if value is None else f"{value:.{digits}f}"

    rows = [["plant", "days", *COLUMNS, "vs baseline", "in interval %"]]
    for each in plants:
        errors = [cell(each.errors_pct.get(name)) for name in COLUMNS]
        rows.append([each.plant, str(each.days), *errors, cell(each.ratio), cell(each.held_pct, 0)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print("Mean absolute daily error, in percent\n")
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
    ratios = [each.ratio for each in plants if each.ratio]
    if len(ratios) > 1:
        print(f"\nAgainst the baseline, as a geometric mean: {geometric_mean(ratios):.2f}")
