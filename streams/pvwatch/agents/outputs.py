"""Writing results to InfluxDB and to the topics, and waiting until both have them."""

import asyncio
import logging
from collections.abc import Sequence

from pvwatch.agents.context import Context
from pvwatch.agents.membership import Membership
from pvwatch.agents.router import Output
from pvwatch.agents.wire import Outgoing, outgoing
from pvwatch.engine.results import Advice, Alarm, Daily, Progress, Refit, Withdrawn
from pvwatch.sinks.influx import AMENDED, InfluxError, Refusal
from pvwatch.sinks.influx_points import Point, result_point
from pvwatch.telemetry.records import Rejected

log = logging.getLogger(__name__)

LONGEST_PAUSE_S = 5


async def write(outputs: Sequence[Output], context: Context, membership: Membership) -> None:
    points, sends = _sorted(outputs, context)
    refusals = await _write_points(points, context, membership) if points else []
    for refusal in refusals:
        log.error("Points were refused for good, and are lost: %s", refusal.reason)
        sends.append(outgoing(Rejected("influxdb", None, None, refusal.reason, refusal.line)))
    context.health.count(points_refused=len(refusals))
    if sends:
        await membership.confirm()
    deliveries = [await membership.send(message) for message in sends]
    await asyncio.gather(*deliveries)


def _sorted(outputs: Sequence[Output], context: Context) -> tuple[list[Point], list[Outgoing]]:
    points, sends, fleet = [], [], context.fleet.plants
    for output in outputs:
        if isinstance(output, Progress):
            points.append(result_point(output, fleet[output.plant]))
        elif isinstance(output, Point):
            points.append(output)
        elif isinstance(output, Outgoing):
            sends.append(output)
        elif isinstance(output, Refit):
            points.append(result_point(output, fleet[output.plant]))
            context.health.count(refit_failures=output.nlme_status == "failed")
        else:
            sends.append(outgoing(output))
            context.health.count(rejected=isinstance(output, Rejected))
            if isinstance(output, Daily | Advice | Alarm | Withdrawn):
                named = output.alarm.plant if isinstance(output, Withdrawn) else output.plant
                # A site may close the alarm of a plant that has just left the fleet.
                if plant := fleet.get(named):
                    points.append(result_point(output, plant))
    return points, sends


async def _write_points(
    points: Sequence[Point], context: Context, membership: Membership
) -> list[Refusal]:
    """Try until InfluxDB answers. Nothing more is read meanwhile, so memory stays bounded."""
    health, pause_s = context.health, 0.25
    while True:
        if any(point.measurement in AMENDED for point in points):
            await membership.confirm()
        try:
            refusals = await asyncio.to_thread(context.influx.write, points)
        except InfluxError as error:
            health.trouble = "waiting for InfluxDB"
            log.warning("Waiting for InfluxDB; nothing is lost. %s", error)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
        else:
            if health.trouble:
                log.info("InfluxDB answers again")
            health.trouble = None
            return refusals
