"""`pvwatch serve`."""

import signal
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli import live
from pvwatch.cli.broker import setting, takes_broker
from pvwatch.cli.options import Port

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.telemetry.records import Event

app = typer.Typer()


@app.command()
@takes_broker
def serve(
    context: typer.Context,
    broker: "Broker",
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="A results folder.")] = None,
    host: Annotated[str, setting("--host", "The address to listen on.")] = "127.0.0.1",
    port: Port = None,
    fleet: Annotated[
        Path | None, setting("--fleet", "With --broker: overrules what the workers say of plants.")
    ] = None,
    state: live.StateFolder = None,
) -> None:
    """Serve the web page for a results folder or a Kafka fleet, and keep it current.

    With PVWATCH_PASSWORD set, it asks for that, and takes washes, maintenance and
    acknowledgements. With PVWATCH_NOTIFY set, it sends each call-out and each due wash.
    """
    live.require_one_place(context, folder, "DIR")
    from pvwatch.agents.broker import secret
    from pvwatch.sinks.store import Store
    from pvwatch.web import server
    from pvwatch.web.app import Operator

    password, targets = secret("PVWATCH_PASSWORD"), live.notification_targets()
    # So that SIGTERM also ends in good order, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with live.logging_to_terminal(), ExitStack() as stack:
        if folder:
            with Store.open(folder):
                results, home, log_event = folder, folder, partial(_log_in_folder, folder)
        else:
            from pvwatch.mirror import followed

            results = stack.enter_context(followed(broker, fleet))
            home, log_event = live.state_folder(state, broker), partial(_log_on_kafka, broker)
        stack.enter_context(live.notifications(results, home, targets))
        operator = Operator(password, log_event) if password else None
        server.serve(results, host, port, operator, name=None if folder else broker.address)


def _log_in_folder(folder: Path, event: "Event") -> None:
    from pvwatch.replay.live import log_event

    log_event(folder, event)


def _log_on_kafka(broker: "Broker", event: "Event") -> None:
    from pvwatch.agents.publisher import publish
    from pvwatch.agents.topics import Layout

    publish([event], broker, Layout())
