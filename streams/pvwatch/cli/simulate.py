"""`pvwatch simulate`."""

import datetime as dt
import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

app = typer.Typer()


class ClimateName(StrEnum):
    desert = "desert"
    seasonal = "seasonal"
    rainy = "rainy"
    snowy = "snowy"


class MountName(StrEnum):
    fixed = "fixed"
    roof = "roof"
    east_west = "east-west"
    single_axis = "single-axis"


class LightName(StrEnum):
    array = "array"
    horizontal = "horizontal"
    model = "model"
    none = "none"


@app.command()
def simulate(
    out: Annotated[Path, Option(help="The folder to write.")],
    plants: Annotated[int, Option(min=1, help="How many plants; four share a site.")] = 4,
    days: Annotated[int, Option(min=1, max=36_500, help="How many days.")] = 60,
    seed: Annotated[int, Option(help="The same seed gives the same files.")] = 0,
    climate: Annotated[
        list[ClimateName] | None, Option(help="Sites take these in turn.  [default: all but snowy]")
    ] = None,
    interval_minutes: Annotated[int, Option(min=1, max=60, help="Time between readings.")] = 10,
    start: Annotated[
        dt.datetime | None,
        Option(formats=["%Y-%m-%d"], help="The first day.  [default: 2022-01-01]"),
    ] = None,
    until_now: Annotated[
        bool, Option("--until-now", help="End at the present, as a live feed would.")
    ] = False,
    faulty_share: Annotated[
        float, Option(min=0, max=1, help="The share of the plants that get one fault.")
    ] = 0,
    failure_rate_per_h: Annotated[
        float, Option(min=0, max=1, help="Random outages in an hour of daylight.")
    ] = 0,
    repair_rate_per_h: Annotated[
        float, Option(min=1e-6, max=60, help="Their repairs in an hour of daylight.")
    ] = 0.2,
    wash_every_days: Annotated[
        int | None, Option(min=1, help="Wash every plant at this interval.")
    ] = None,
    wash_removes_pct: Annotated[
        float, Option(min=0, max=100, help="The part of the dirt that a wash removes.")
    ] = 100,
    mount: Annotated[
        list[MountName] | None, Option(help="Plants take these in turn.  [default: fixed]")
    ] = None,
    light: Annotated[
        list[LightName] | None,
        Option(help="The sensor's plane, or what stands in; sites take turns.  [default: array]"),
    ] = None,
    shaded_share: Annotated[
        float, Option(min=0, max=1, help="The share of the plants that are shaded in winter.")
    ] = 0,
    curtailed_share: Annotated[
        float, Option(min=0, max=1, help="The share of the sites that are curtailed each month.")
    ] = 0,
    inverter_share: Annotated[
        float, Option(min=0.1, max=1.5, help="The inverter's limit over the nameplate.")
    ] = 0.85,
    ageing_pct_per_year: Annotated[
        float, Option(min=0, max=10, help="The output that the modules lose each year.")
    ] = 0.6,
) -> None:
    """Write a simulated fleet's files, and the truth behind them."""
    from pvwatch.simulation.climate import USUAL_CLIMATES
    from pvwatch.simulation.faults import RandomOutages
    from pvwatch.simulation.fleet import make_fleet
    from pvwatch.simulation.folder import write_folder
    from pvwatch.simulation.weather import DEFAULT_START

    if until_now and start:
        raise typer.BadParameter("give --start or --until-now, not both.")
    outages = RandomOutages(failure_rate_per_h, repair_rate_per_h) if failure_rate_per_h else None
    fleet = make_fleet(
        plants,
        days,
        seed,
        climates=[name.value for name in climate] if climate else USUAL_CLIMATES,
        start=None if until_now else start.date() if start else DEFAULT_START,
        interval_minutes=interval_minutes,
        faulty_share=faulty_share,
        outages=outages,
        wash_every_days=wash_every_days,
        wash_removes=wash_removes_pct / 100,
        mounts=[name.value for name in mount or [MountName.fixed]],
        lights=[name.value for name in light or [LightName.array]],
        shaded_share=shaded_share,
        curtailed_share=curtailed_share,
        inverter_share=inverter_share,
        ageing_per_year=ageing_pct_per_year / 100,
    )
    write_folder(fleet, out)
    folder = shlex.quote(str(out))
    print(f"Wrote {folder}: simulated data, with what really happened in truth.csv. Next:")
    print(
        f"  pvwatch replay {folder}/telemetry.csv --fleet {folder}/fleet.toml"
        f" --events {folder}/events.csv --out {folder}/results"
    )
