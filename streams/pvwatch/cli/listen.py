"""`pvwatch listen`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli import live
from pvwatch.cli.broker import options_for, setting, takes_broker, takes_layout
from pvwatch.cli.options import FleetFile

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.agents.topics import Layout
    from pvwatch.listen.destination import Destination
    from pvwatch.sources.mqtt import MqttSettings

app = typer.Typer()


def _mqtt(
    url: Annotated[
        str | None, setting("--mqtt", "mqtt://HOST[:PORT], or mqtts:// for TLS.", metavar="URL")
    ] = None,
    mqtt_user: Annotated[
        str | None, setting("--mqtt-user", "Log in, with PVWATCH_MQTT_PASSWORD[_FILE].")
    ] = None,
    mqtt_ca: Annotated[Path | None, setting("--mqtt-ca", "Trust this PEM file.")] = None,
    mqtt_cert: Annotated[
        Path | None, setting("--mqtt-cert", "A client certificate and its key (PEM).")
    ] = None,
    mqtt_client_id: Annotated[
        str | None, setting("--mqtt-client-id", "Names the session. Default: one for each folder.")
    ] = None,
) -> "MqttSettings | None":
    from pvwatch.agents.broker import secret
    from pvwatch.sources.mqtt import MqttSettings

    password = secret("PVWATCH_MQTT_PASSWORD")
    if not url:
        return None
    return MqttSettings(url, mqtt_user, password, mqtt_ca, mqtt_cert, mqtt_client_id)


@app.command()
@takes_layout
@takes_broker
@options_for("mqtt", _mqtt)
def listen(
    context: typer.Context,
    fleet: FleetFile,
    mqtt: "MqttSettings | None",
    broker: "Broker",
    layout: "Layout",
    mapping: Annotated[
        Path | None,
        setting("--mapping", "A mapping file, or one of: opendtu, sbfspot, fronius, telegraf."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Run the engine here, into this folder.")
    ] = None,
    http: Annotated[
        str | None,
        setting(
            "--http",
            "Take POSTs. Off loopback it needs PVWATCH_HTTP_TOKEN[_FILE].",
            metavar="HOST:PORT",
        ),
    ] = None,
    http_rate: Annotated[int, setting("--http-rate", "Requests a second.", min=1)] = 1000,
    topics: Annotated[
        list[str] | None,
        setting(
            "--mqtt-topic", "Where pvwatch's own JSON comes. Default: pv/#, if none is mapped."
        ),
    ] = None,
    state: live.StateFolder = None,
    tick_seconds: Annotated[
        int, setting("--tick-seconds", "With --out: between checks for silent plants.", min=1)
    ] = 15,
) -> None:
    """Take live readings by MQTT or HTTP, into a results folder or on to Kafka.

    With PVWATCH_NOTIFY set, it also sends each call-out and each due wash.
    """
    live.require_one_place(context, out, "--out")
    if not (mqtt or http):
        raise typer.BadParameter("give --mqtt, --http or both.")
    from pvwatch.replay.pool import load_blas_with_one_thread

    load_blas_with_one_thread()

    from pvwatch.agents.broker import secret
    from pvwatch.listen.journal import Journal
    from pvwatch.listen.run import Listener, Settings

    token, targets = secret("PVWATCH_HTTP_TOKEN"), live.notification_targets()
    settings = Settings(fleet, mapping, mqtt, topics or (), http, token, http_rate)
    settings.check()
    home = out or live.state_folder(state, broker)
    with live.logging_to_terminal(), Journal.open(home) as journal, ExitStack() as stack:
        destination: Destination
        if out:
            from pvwatch.listen.to_folder import ToFolder

            destination = ToFolder(out, journal, tick_seconds)
        else:
            from pvwatch.listen.to_kafka import ToKafka

            destination = ToKafka(broker, layout, journal)

        def on_ready(places: list[str]) -> None:
            if targets:
                from pvwatch.mirror import followed

                results = out or stack.enter_context(followed(broker, fleet))
                stack.enter_context(live.notifications(results, home, targets))
            where = out or f"Kafka at {broker.address}"
            print(
                f"Listening on {' and '.join(places)}, into {where} (Ctrl-C stops it)", flush=True
            )

        Listener(settings, journal, destination).run(on_ready)
