"""Faults strike two workers, then InfluxDB goes: python -m benchmarks.crashes [FAULTS [SECONDS]]

The rows on the topics and in InfluxDB must end up as those of an undisturbed replay.
"""

import itertools
import random
import sys
import time

from benchmarks.servers import flood, print_table, private_rig
from pvwatch.agents.wire import outgoing
from tests.integration.faults import FAULTS, Faults
from tests.integration.relay import relayed_kafka
from tests.integration.rig import KEYS, wait_for
from tests.integration.story import Story

#: Each fault comes with this many new days of the five plants.
DAYS_A_FAULT = 1.5
#: Repeats that pile up while InfluxDB is down, about 35 MB of them.
FLOOD = 150_000
#: Room for one batch, and what the Kafka client reads ahead.
GROWTH_LIMIT_MB = 25


def outage(rig, faults, seconds):
    """Return a worker's growth in MB while it waits for InfluxDB."""
    workers = faults.share()
    rig.drain()
    rig.influxdb.stop()
    back, piece = time.monotonic() + seconds, faults.send()
    for worker in workers:
        wait_for(lambda w=worker: w.health()["status"] == "waiting for InfluxDB", "it to say so")
    before_kb = [worker.memory_kb() for worker in workers]
    flood(rig, itertools.islice(itertools.cycle(map(outgoing, piece[-5:])), FLOOD))
    time.sleep(max(0, back - time.monotonic()))
    growth_kb = max(worker.memory_kb() - kb for worker, kb in zip(workers, before_kb, strict=True))
    rig.influxdb.start()
    return growth_kb / 1000


def main(count=200, outage_s=180):
    chosen = list(itertools.islice(itertools.cycle(FAULTS), count))
    random.Random(1).shuffle(chosen)
    options, relay = relayed_kafka()
    with private_rig(partitions=2, **options) as rig:
        story = Story(rig.folder / "story", days=round(DAYS_A_FAULT * count) + 20)
        faults = Faults(rig, relay, story, pieces=2 * count + 4)
        for number, fault in enumerate(chosen, 1):
            print(number, fault, file=sys.stderr)
            faults.strike(fault)
        growth_mb = outage(rig, faults, outage_s)
        faults.finish()
        differences = rig.settled_differences(story.replayed)
        rows = sum(len(rig.rows(table)) for table in KEYS)
    for difference in differences[:5]:
        print(difference, file=sys.stderr)
    print_table(
        [
            (
                f"Rows that differ from replay's {rows:,}, after {count} faults and the outage",
                len(differences),
                "0",
                not differences,
            ),
            ("Writes that a cut held until after the takeover", faults.writes_held, "", None),
            (
                f"Worker's growth in {outage_s} s without InfluxDB, {FLOOD:,} messages waiting",
                f"{growth_mb:.1f} MB",
                f"under {GROWTH_LIMIT_MB} MB",
                growth_mb < GROWTH_LIMIT_MB,
            ),
        ]
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
