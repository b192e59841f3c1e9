"""What the benchmarks on real servers share."""

import asyncio
import contextlib
import logging
import tempfile
from pathlib import Path

from aiokafka import AIOKafkaProducer

from deploy.services.services import InfluxDB, Kafka
from pvwatch.agents.topics import ensure_topics, partition_for
from tests.integration.rig import Rig


@contextlib.contextmanager
def private_rig(partitions, **kafka):
    """Yield a Rig on servers of its own, so that no run inherits another's series or segments."""
    # A new topic has no leader for a moment, and aiokafka would report each retry.
    logging.getLogger("aiokafka").setLevel(logging.ERROR)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pvwatch-")))
        servers = Kafka(folder / "kafka", **kafka), InfluxDB(folder / "influxdb")
        for server in servers:
            stack.callback(server.stop)
            server.start()
        yield stack.enter_context(contextlib.closing(Rig(*servers, folder, partitions)))


def flood(rig, messages):
    """Send messages several times faster than `publish`, which would take most of a benchmark."""
    partitions = ensure_topics(rig.broker, rig.layout)

    async def send():
        options = {"bootstrap_servers": rig.broker.address, "max_batch_size": 1 << 19}
        async with AIOKafkaProducer(**options, linger_ms=50) as producer:
            for message in messages:
                topic, key = rig.broker.topic(message.topic), message.key
                await producer.send(
                    topic, message.value, key.encode(), partition_for(key, partitions)
                )

    asyncio.run(send())


def print_table(rows):
    """Each row is a measure, its figure, its target, and whether that is met, if it has one."""
    print("| Measure | Figure | Target | Met |\n|---|---|---|---|")
    for measure, figure, target, met in rows:
        verdict = {None: "", True: "yes", False: "NO"}[met]
        print(f"| {measure} | {figure} | {target} | {verdict} |", flush=True)
