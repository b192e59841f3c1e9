"""A worker's life: checking the servers, running the agents, reporting, and stopping."""

import asyncio
import contextlib
import ctypes
import datetime as dt
import gc
import logging
import os
import signal
import socket
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from pvwatch.agents import health as endpoints
from pvwatch.agents import logs
from pvwatch.agents.app import Agents
from pvwatch.agents.broker import Broker
from pvwatch.agents.context import Context
from pvwatch.agents.fleet_file import FleetFile
from pvwatch.agents.health import Health
from pvwatch.agents.reader import Reader
from pvwatch.agents.stepper import Stepper
from pvwatch.agents.topics import Layout, check_rights, ensure_topics
from pvwatch.sinks.influx import Influx, InfluxError, InfluxSettings
from pvwatch.sinks.influx_points import Point, point
from pvwatch_models.errors import InputError, PvwatchError

log = logging.getLogger(__name__)

REPORT_S = 10
#: Leaving the group politely saves the others a session's wait, but needs a broker that answers.
LEAVE_S = 8


@dataclass(frozen=True)
class WorkerSettings:
    fleet: Path
    broker: Broker
    layout: Layout
    influx: InfluxSettings
    http_host: str
    http_port: int | None
    name: str | None
    jobs: int
    tick_s: float
    session_s: float


class _Ending(NamedTuple):
    failure: PvwatchError | None
    #: Whether Faust stopped, and so left the group.
    left: bool


def run(settings: WorkerSettings) -> None:
    """Work until SIGTERM or SIGINT. Servers must answer at the start; later, it waits for them."""
    _share_one_heap()
    fleet, health, influx = FleetFile(settings.fleet), Health(), Influx(settings.influx)
    port = endpoints.serve(health, settings.http_host, settings.http_port).server_port
    name = settings.name or f"{socket.gethostname()}:{port}"
    partitions = ensure_topics(settings.broker, settings.layout)
    check_rights(settings.broker)
    influx.open(_service_point(name, health, health.totals))
    logs.configure([settings.broker.password, settings.influx.token])
    url = f"http://{settings.http_host}:{port}/health"
    log.info("Starting", extra={"fields": {"worker": name, "health": url}})

    async def main() -> None:
        with contextlib.closing(Stepper(settings.jobs, health)) as stepper:
            broker, tick_s = settings.broker, settings.tick_s
            reader = Reader(broker, health)
            context = Context(broker, partitions, reader, influx, fleet, stepper, health, tick_s)
            ending = await _work(Agents(context, settings.session_s), context, name)
        if not ending.failure:
            log.info("Stopped")
        if not ending.left:
            _exit_now(ending.failure)
        if ending.failure:
            raise ending.failure

    asyncio.run(main())


def _exit_now(failure: PvwatchError | None) -> NoReturn:
    """Exit as the command would. Without a broker, Faust's tasks and threads never end."""
    if failure:
        print(f"pvwatch: {failure}", file=sys.stderr, flush=True)
    # Frees the refit processes' semaphores, which would else be reported as leaked.
    gc.collect()
    os._exit(0 if failure is None else 2 if isinstance(failure, InputError) else 1)


def _share_one_heap() -> None:
    """Keep glibc from giving each thread a heap of its own.

    A plant's history arrives on the Kafka thread, is decoded on the main one and is renewed on the
    pool's. With a heap each, all three would keep room for the whole fleet.
    """
    m_arena_max = -8
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).mallopt(m_arena_max, 1)


async def _work(agents: Agents, context: Context, name: str) -> _Ending:
    app, stop = agents.app, asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def faust_runs() -> None:
        await app.start()
        await app.wait_for_stopped(stop.wait())

    running, watching = asyncio.create_task(faust_runs()), asyncio.create_task(agents.watch())
    others = [asyncio.create_task(each) for each in (stop.wait(), _report(name, context))]
    endings: list[asyncio.Future[Any]] = [running, watching, agents.failure, *others]
    await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
    # It asks on the Kafka thread's loop, which Faust closes as it stops.
    watching.cancel()
    failure = running.exception() if running.done() else None
    await agents.release()
    left, _ = await asyncio.wait([asyncio.create_task(app.stop())], timeout=LEAVE_S)
    failure = agents.failure.result() if agents.failure.done() else failure or app.crash_reason
    failure = agents.explained(failure)
    if isinstance(failure, PvwatchError):
        return _Ending(failure, bool(left))
    if agents.failure.done() or not stop.is_set():
        log.error("The worker failed", exc_info=failure)
        told = PvwatchError(f"The worker failed: {failure!r}. Nothing is lost; start it again.")
        return _Ending(told, bool(left))
    return _Ending(None, bool(left))


async def _report(name: str, context: Context) -> None:
    """Write the service's figures, apart from the main loop so that a stall shows."""
    health = context.health
    reported = dict(health.totals)
    while True:
        await asyncio.sleep(min(REPORT_S, context.tick_s))
        totals = dict(health.totals)
        report = _service_point(name, health, reported)
        # The main loop tells of an outage, and the counts carry over to the next point.
        with contextlib.suppress(InfluxError):
            await asyncio.to_thread(context.influx.write, [report])
            reported = totals


def _service_point(name: str, health: Health, reported: dict[str, float]) -> Point:
    counts = {counter: total - reported[counter] for counter, total in health.totals.items()}
    return point("service", {"worker": name}, dt.datetime.now(dt.UTC), health.gauges() | counts)
