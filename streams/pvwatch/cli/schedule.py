"""`pvwatch schedule`."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from pvwatch.engine.results import Advice

app = typer.Typer()


@app.command()
def schedule(
    folder: Annotated[
        Path | None, Argument(metavar="DIR", help="A replay's results folder.")
    ] = None,
    broker: Annotated[
        str | None,
        Option(
            envvar="PVWATCH_BROKER",
            metavar="HOST:PORT",
            help="With no DIR, read the advice from Kafka. Its other settings come from the same"
            " PVWATCH_* variables as a worker's.",
        ),
    ] = None,
    washes_per_day: Annotated[
        int, Option(min=1, max=1_000_000, help="How many plants the crew can wash in a day.")
    ] = 2,
    weekdays: Annotated[str, Option(help="The days it works, as in mon,wed-sat.")] = "mon-fri",
    start: Annotated[
        dt.datetime | None,
        Option(formats=["%Y-%m-%d"], help="Its first day.  [default: after the newest advice]"),
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the plan as CSV.")] = None,
    ics: Annotated[Path | None, Option(metavar="FILE", help="Also write it as iCalendar.")] = None,
) -> None:
    """Plan the four weeks of washes that gain most."""
    from pvwatch.schedule import formats
    from pvwatch.schedule.plan import Crew, make_schedule, parse_weekdays

    crew = Crew(washes_per_day, parse_weekdays(weekdays))
    if folder:
        advice = _from_folder(folder)
    elif broker:
        advice = _from_topics(broker)
    else:
        raise typer.BadParameter("give a replay's DIR, or --broker.")
    plan = make_schedule(advice, crew, start.date() if start else None)
    if csv:
        formats.save(csv, formats.as_csv(plan))
    if ics:
        formats.save(ics, formats.as_icalendar(plan, dt.datetime.now(dt.UTC)))
    formats.print_schedule(plan)


def _from_folder(folder: Path) -> "list[Advice]":
    from pvwatch.engine.results import Advice
    from pvwatch.sinks.store import Store

    with Store.open(folder) as store:
        return [advice for plant in store.plants() for advice in store.latest(Advice, plant)]


def _from_topics(address: str) -> "list[Advice]":
    from pvwatch.agents.broker import Broker
    from pvwatch.agents.queries import latest_advice

    return latest_advice(Broker.from_environment(address))
