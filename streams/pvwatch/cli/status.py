"""pvwatch status"""

from typing import TYPE_CHECKING

import typer

from pvwatch.cli.broker import takes_broker

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker

app = typer.Typer()


@app.command()
@takes_broker
def status(broker: "Broker") -> None:
    """Show lag, plants seen, rejected messages and open alarms."""
    from pvwatch.agents import queries

    found = queries.status(broker)
    typer.echo(f"Workers:      {found.workers:,}")
    typer.echo(f"Lag:          {found.lag:,} messages")
    typer.echo(f"Plants seen:  {found.plants_seen:,}")
    typer.echo(f"Rejected:     {found.rejected:,}")
    typer.echo(f"Open alarms:  {len(found.open_alarms):,}")
    for alarm in found.open_alarms:
        typer.echo(f"  {alarm.plant}  {alarm.kind}  {alarm.opened:%Y-%m-%d %H:%M}  {alarm.detail}")
