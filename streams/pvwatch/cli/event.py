"""pvwatch event"""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pvwatch.cli.broker import setting, takes_broker, takes_layout
from pvwatch_models.errors import InputError

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.agents.topics import Layout
    from pvwatch.telemetry.plant import Plant

app = typer.Typer()

Kind = Literal["wash", "rain", "rain_forecast", "maintenance", "acknowledge"]


@app.command()
@takes_layout
@takes_broker
def event(
    kind: Annotated[Kind, typer.Argument(help="What happened.")],
    plant: Annotated[str, typer.Argument(help="The plant's id, or with --site a site's.")],
    broker: "Broker",
    layout: "Layout",
    time: Annotated[
        str | None, typer.Option(help="When, like 2024-05-01T09:30+02:00. Default: now.")
    ] = None,
    value: Annotated[
        float | None, typer.Option(help="Millimetres of rain, or hours of maintenance.")
    ] = None,
    for_date: Annotated[
        dt.datetime | None, typer.Option(formats=["%Y-%m-%d"], help="A forecast's local day.")
    ] = None,
    site: Annotated[bool, typer.Option("--site", help="For every plant of that site.")] = False,
    fleet: Annotated[
        Path | None, setting("--fleet", "Checks PLANT, and lets --time be in its local time.")
    ] = None,
) -> None:
    """Send one event, such as a wash, to the workers."""
    from pvwatch.agents.publisher import publish
    from pvwatch.telemetry.fleet import load_fleet
    from pvwatch.telemetry.owners import find_plant, find_site
    from pvwatch.telemetry.plant import Plant
    from pvwatch.telemetry.quality import Unusable, check_time, checked_event

    now = dt.datetime.now(dt.UTC).replace(microsecond=0)
    try:
        known = (find_site if site else find_plant)(load_fleet(fleet), plant) if fleet else None
        when = _parse_time(time, known) if time else now
        check_time(when, now)
        # With no fleet file, it falls to the worker to reject an unknown plant.
        names = ("", plant) if site else (plant, None)
        subject = known or Plant(id=names[0], site=names[1], timezone="UTC", capacity_kw=1)
        record = checked_event(subject, when, kind, value, for_date and for_date.date())
    except Unusable as reason:
        raise InputError(
            f"Nothing was sent: {str(reason).replace('for_date', '--for-date')}"
        ) from None
    publish([record], broker, layout, {known.id: known} if known else None)
    typer.echo(f"Sent {kind} for {record.plant or record.site} at {when.isoformat()}.")


def _parse_time(text: str, plant: "Plant | None") -> dt.datetime:
    from zoneinfo import ZoneInfo

    try:
        time = dt.datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"--time {text!r} is not like 2024-05-01T09:30+02:00.") from None
    if time.tzinfo:
        return time
    if plant is None:
        raise InputError(f"--time {text!r} needs an offset, such as Z or +02:00, or else --fleet.")
    return time.replace(tzinfo=ZoneInfo(plant.timezone))
