"""The parts of a worker that outlive a rebalance."""

import datetime as dt
from dataclasses import dataclass, field

from pvwatch.agents.broker import Broker
from pvwatch.agents.fleet_file import FleetFile
from pvwatch.agents.health import Health
from pvwatch.agents.reader import Reader
from pvwatch.agents.stepper import Stepper
from pvwatch.agents.topics import partition_for
from pvwatch.sinks.influx import Influx


@dataclass(frozen=True)
class Context:
    broker: Broker
    partitions: int
    reader: Reader
    influx: Influx
    fleet: FleetFile
    stepper: Stepper
    health: Health
    tick_s: float
    started: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.UTC))

    def partition_of(self, key: str) -> int:
        return partition_for(key, self.partitions)
