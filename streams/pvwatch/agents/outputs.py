"""Writing to InfluxDB and to the topics, and waiting until both have it."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence

from pvwatch.agents import topics
from pvwatch.agents.context import Context
from pvwatch.agents.membership import Membership
from pvwatch.agents.wire import Incoming, Outgoing, outgoing
from pvwatch.sinks.influx import InfluxError
from pvwatch.sinks.influx_points import Point
from pvwatch.telemetry.records import Rejected

log = logging.getLogger(__name__)

LONGEST_PAUSE_S = 5
UNWRITTEN_POINTS = 10_000


class Outputs:
    """Gathers what is written at once, since it is never amended and may arrive twice or late.

    That is the readings' points, the rejections, and the messages for other partitions.
    """

    def __init__(self, context: Context, membership: Membership) -> None:
        self._context, self._membership = context, membership
        self.points: list[Point] = []
        self._messages: list[Outgoing] = []
        self._flushing = asyncio.Lock()
        self._full, self._begun = asyncio.Event(), asyncio.Event()
        #: Records that wait at their sites, and rows made since the last checkpoint began.
        self.waiting = self.rows_owed = 0
        #: Messages taken since the last flush.
        self.taken = 0

    def reject(self, rejected: Rejected) -> None:
        self._messages.append(outgoing(rejected))
        self._context.health.count(rejected=1)

    def forward(self, message: Incoming, key: str) -> None:
        self._messages.append(message.forwarded(key))

    async def linger(self, seconds: float) -> None:
        """Wait for that long, or until `flush_soon` is called."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._full.wait()

    async def room(self) -> None:
        """Wait while InfluxDB is far behind. A day's close can bring a point for each reading."""
        while len(self.points) > UNWRITTEN_POINTS:
            await self.flush_soon()

    async def flush_soon(self) -> None:
        """Return once a flush has begun, so that one batch is read while another is written."""
        self._begun.clear()
        self._full.set()
        await self._begun.wait()

    async def flush(self) -> None:
        """Return once all that was gathered before this call is written."""
        async with self._flushing:
            points, messages, taken = self.points, self._messages, self.taken
            self.points, self._messages, self.taken = [], [], 0
            self._full.clear()
            self._begun.set()
            await self.write(points, messages)
            forwarded = sum(message.topic == topics.TELEMETRY for message in messages)
            self._context.health.count(records=taken, forwarded=forwarded)

    async def write(self, points: Sequence[Point], messages: Sequence[Outgoing]) -> bool:
        """Returns whether a request went unanswered, so that it may yet arrive a second time."""
        unanswered, refused = await self._write_points(points) if points else (False, [])
        await self._membership.send([*messages, *refused])
        return unanswered

    async def _write_points(self, points: Sequence[Point]) -> tuple[bool, list[Outgoing]]:
        """Try until InfluxDB answers. Nothing more is read meanwhile, so memory stays bounded."""
        health, pause_s, unanswered = self._context.health, 0.25, False
        while True:
            try:
                refusals = await asyncio.to_thread(self._context.influx.write, points)
                break
            except InfluxError as error:
                unanswered |= error.may_arrive
                health.trouble = "waiting for InfluxDB"
                log.warning("Waiting for InfluxDB; nothing is lost. %s", error)
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
        if health.trouble:
            log.info("InfluxDB answers again")
        health.trouble = None
        health.count(points_refused=len(refusals))
        for refusal in refusals:
            log.error("Points were refused for good, and are lost: %s", refusal.reason)
        rejected = [Rejected("influxdb", None, None, each.reason, each.line) for each in refusals]
        return unanswered, [outgoing(each) for each in rejected]
