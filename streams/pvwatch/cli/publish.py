"""pvwatch publish"""

import datetime as dt
from typing import TYPE_CHECKING

import typer

from pvwatch.cli.broker import takes_broker, takes_layout
from pvwatch.cli.history import Database, FilesOrNone, require_one_source, takes_database
from pvwatch.cli.options import EventsFile, FleetFile, MappingFile

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.agents.topics import Layout

app = typer.Typer()


@app.command()
@takes_layout
@takes_broker
@takes_database
def publish(
    fleet: FleetFile,
    broker: "Broker",
    layout: "Layout",
    database: Database | None,
    files: FilesOrNone = None,
    events: EventsFile = None,
    mapping: MappingFile = None,
) -> None:
    """Send files, or a history from InfluxDB, to Kafka in time order, and mark their end."""
    require_one_source(files, database)
    from pvwatch.agents import publisher, topics
    from pvwatch.telemetry.files import read_records
    from pvwatch.telemetry.fleet import load_fleet
    from pvwatch_models.errors import InputError

    plants = load_fleet(fleet)
    now = dt.datetime.now(dt.UTC)
    records = (
        database.read(plants, mapping, events)
        if database
        else read_records(files or [], plants, now=now, events=events, mapping=mapping)
    )
    sent = publisher.publish(publisher.with_ends(records, plants), broker, layout, plants)
    for line in records.account():
        typer.echo(line, err=True)
    rejected = broker.topic(topics.REJECTED)
    where = f"which this sender may not write to {rejected}" if sent.unsent else f"on {rejected}"
    set_aside = f"{sent.rejected:,} set aside, {where}"
    for each in sent.unsent:
        typer.echo(f"{each.source}, line {each.line}: {each.reason}", err=True)
    if not sent.records:
        raise InputError(f"The input holds no usable record ({set_aside}).")
    typer.echo(f"Sent {sent.records:,} records to {broker.topic(topics.TELEMETRY)}; {set_aside}.")
