"""`pvwatch weather`."""

import datetime as dt
import signal
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli import live
from pvwatch.cli.broker import setting, takes_broker, takes_layout
from pvwatch.cli.options import FleetFile
from pvwatch_models.errors import PvwatchError

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.agents.topics import Layout
    from pvwatch.weather.run import Run

app = typer.Typer()

_DATE = ["%Y-%m-%d"]


@app.command()
@takes_layout
@takes_broker
def weather(
    context: typer.Context,
    fleet: FleetFile,
    broker: "Broker",
    layout: "Layout",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv or .jsonl file. What it lacks is added to it."),
    ] = None,
    start: Annotated[
        dt.datetime | None,
        typer.Option(
            formats=_DATE, help="The first local day.  [default: two weeks before the end]"
        ),
    ] = None,
    end: Annotated[
        dt.datetime | None,
        typer.Option(formats=_DATE, help="The last.  [default: now, with the rain forecast]"),
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Go on, hour after hour.")] = False,
    satellite: Annotated[
        bool, setting("--satellite", "Light from satellites: better, but not in North America.")
    ] = False,
    url: Annotated[
        str | None,
        setting("--weather-url", "A server of your own. Default: Open-Meteo's.", metavar="URL"),
    ] = None,
    calls_per_day: Annotated[
        int | None,
        setting("--calls-per-day", "0 is no limit. Default: 10000, or with a key 0.", min=0),
    ] = None,
    state: live.StateFolder = None,
) -> None:
    """Fetch each site's weather, dust and rain forecast from Open-Meteo.

    This sends the sites' coordinates to that service. It is free for non-commercial use only;
    paying users set PVWATCH_WEATHER_KEY[_FILE].
    """
    live.require_one_place(context, out, "--out")
    _check_dates(start, end, follow)

    from pvwatch.agents.broker import secret
    from pvwatch.weather.allowance import FREE_CALLS_PER_DAY, Allowance, Clock
    from pvwatch.weather.fetch import Fetcher, Request
    from pvwatch.weather.open_meteo import OpenMeteo, Service
    from pvwatch.weather.outputs import ToFile, ToKafka
    from pvwatch.weather.run import Run

    service, clock = Service(url or None, secret("PVWATCH_WEATHER_KEY")), Clock()
    if calls_per_day is None:
        calls_per_day = 0 if service.key else FREE_CALLS_PER_DAY
    client = OpenMeteo(service, Allowance(calls_per_day, clock), clock)
    request = Request(start.date() if start else None, end.date() if end else None, satellite)
    output = ToFile(out) if out else ToKafka(broker, layout, live.state_folder(state, broker))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with closing(output), live.logging_to_terminal():
        run = Run(fleet, Fetcher(client, output, request, clock), output, clock)
        try:
            run.follow() if follow else _once(run)
        except KeyboardInterrupt:
            if not follow:
                raise PvwatchError("Stopped. The same command carries on from here.") from None


def _check_dates(start: dt.datetime | None, end: dt.datetime | None, follow: bool) -> None:
    from pvwatch.telemetry.quality import MAX_AGE_YEARS

    now = dt.datetime.now(dt.UTC).replace(tzinfo=None)
    if end and follow:
        raise typer.BadParameter("give --end or --follow, not both.")
    if start and end and start > end:
        raise typer.BadParameter("--start is after --end.")
    if start and start > now + dt.timedelta(hours=14):
        raise typer.BadParameter("--start is in the future.")
    first_year = now.year - MAX_AGE_YEARS + 1
    if any(date and not first_year <= date.year <= now.year + 1 for date in (start, end)):
        raise typer.BadParameter(f"--start and --end must lie in {first_year} to {now.year + 1}.")


def _once(run: "Run") -> None:
    from pvwatch.weather.fetch import Tally
    from pvwatch.weather.open_meteo import Unavailable
    from pvwatch.weather.run import refusals_of, summary_of

    tally = Tally()
    try:
        run.once(tally)
    except Unavailable as failure:
        raise PvwatchError(f"{failure} Run this again later: it carries on from here.") from None
    if tally.readings or tally.forecasts or not tally.refusals:
        typer.echo(summary_of(tally, len(run.places) - len(tally.refusals)))
        typer.echo("Weather data by Open-Meteo.com, under CC BY 4.0. Dust by Copernicus CAMS.")
    if tally.refusals:
        raise PvwatchError(refusals_of(tally))
