"""pvwatch worker"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pvwatch.cli.broker import options_for, setting, takes_broker, takes_layout
from pvwatch.cli.options import FleetFile

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.agents.topics import Layout
    from pvwatch.sinks.influx import InfluxSettings

app = typer.Typer()


def _influx(
    url: Annotated[
        str, setting("--influx-url", "InfluxDB. Its token is PVWATCH_INFLUX_TOKEN[_FILE].")
    ] = "http://127.0.0.1:8086",
    api: Annotated[
        Literal["v1", "v2"], setting("--influx-api", "v1 for InfluxDB before 1.8.")
    ] = "v2",
    database: Annotated[str, setting("--influx-database", "The database or bucket.")] = "pvwatch",
    org: Annotated[str, setting("--influx-org", "The organization, in InfluxDB 2.")] = "pvwatch",
    influx_ca: Annotated[
        Path | None, setting("--influx-ca", "Trust this PEM file.", exists=True, dir_okay=False)
    ] = None,
) -> "InfluxSettings":
    from pvwatch.agents.broker import secret
    from pvwatch.sinks.influx import InfluxSettings

    return InfluxSettings(url, api, database, org, secret("PVWATCH_INFLUX_TOKEN"), influx_ca)


@app.command()
@takes_layout
@options_for("influx", _influx)
@takes_broker
def worker(
    fleet: FleetFile,
    broker: "Broker",
    layout: "Layout",
    influx: "InfluxSettings",
    http_host: Annotated[str, setting("--http-host", "Of /health and /metrics.")] = "127.0.0.1",
    http_port: Annotated[
        int | None, setting("--http-port", "Default: the first free from 9464.", min=0, max=65535)
    ] = None,
    name: Annotated[str | None, setting("--name", "In InfluxDB. Default: host and port.")] = None,
    jobs: Annotated[
        int | None, setting("--jobs", "Refit processes. Default: one a core, up to 4.", min=1)
    ] = None,
    tick_seconds: Annotated[
        int, setting("--tick-seconds", "Least time between checks for silent plants.", min=1)
    ] = 60,
    session_seconds: Annotated[
        int, setting("--session-seconds", "Until a dead worker's plants move on.", min=1)
    ] = 20,
) -> None:
    """Run the engine on Kafka's stream, into InfluxDB. Start more workers for more plants."""
    from pvwatch.replay.pool import load_blas_with_one_thread

    load_blas_with_one_thread()
    from pvwatch.agents.worker import WorkerSettings, run

    run(
        WorkerSettings(
            fleet=fleet,
            broker=broker,
            layout=layout,
            influx=influx,
            http_host=http_host,
            http_port=http_port,
            name=name,
            jobs=jobs or min(4, os.cpu_count() or 1),
            tick_s=tick_seconds,
            session_s=session_seconds,
        )
    )
