"""`pvwatch schedule`."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from pvwatch.cli.broker import takes_broker
from pvwatch.cli.results import LiveFleetFile, ResultsFolder, opened_results

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker

app = typer.Typer()


@app.command()
@takes_broker
def schedule(
    context: typer.Context,
    broker: "Broker",
    folder: ResultsFolder = None,
    fleet: LiveFleetFile = None,
    washes_per_day: Annotated[
        int | None,
        Option(
            min=1,
            max=1_000_000,
            help="How many plants the crew can wash in a day.  [default: 2, or any number with"
            " --kw-per-day]",
        ),
    ] = None,
    kw_per_day: Annotated[
        float | None,
        Option(help="How many kW of modules it can wash in a day. A larger plant takes several."),
    ] = None,
    weekdays: Annotated[str, Option(help="The days it works, as in mon,wed-sat.")] = "mon-fri",
    start: Annotated[
        dt.datetime | None,
        Option(formats=["%Y-%m-%d"], help="Its first day.  [default: after the newest advice]"),
    ] = None,
    site: Annotated[
        list[str] | None, Option(help="Plan this site alone. May be given several times.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the plan as CSV.")] = None,
    ics: Annotated[Path | None, Option(metavar="FILE", help="Also write it as iCalendar.")] = None,
) -> None:
    """Plan the four weeks of washes that gain most."""
    from pvwatch.schedule import formats
    from pvwatch.schedule.plan import Crew, parse_weekdays, schedule_from
    from pvwatch.sinks.tables import save

    crew = Crew(washes_per_day, parse_weekdays(weekdays), kw_per_day)
    with opened_results(context, folder, broker, fleet, ["advice"]) as store:
        plan = schedule_from(store, crew, start.date() if start else None, site or ())
    if csv:
        save(csv, formats.as_csv(plan))
    if ics:
        save(ics, formats.as_icalendar(plan, dt.datetime.now(dt.UTC)))
    formats.print_schedule(plan)
