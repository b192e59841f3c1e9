"""Kill a worker, then take InfluxDB away: python -m benchmarks.crashes [KILLS [SECONDS]]

The rows on the topics and in InfluxDB must end up as those of an undisturbed replay.
"""

import itertools
import random
import sys
import time

from benchmarks.servers import flood, print_table, private_rig
from pvwatch.agents.wire import outgoing
from tests.integration.rig import wait_for
from tests.integration.story import Story

#: Each kill comes with this many new days of the four plants.
DAYS_A_KILL = 3
RECORDS_A_DAY = 4 * 48
#: Repeats that pile up while InfluxDB is down, about 35 MB of them.
FLOOD = 150_000
#: Room for one batch, and what the Kafka client reads ahead.
GROWTH_LIMIT_MB = 25


def kill_repeatedly(rig, fleet, records, kills):
    chance = random.Random(1)
    for moment in itertools.islice(
        itertools.cycle(["random", "refit", "random", "unstored"]), kills
    ):
        worker = rig.worker(fleet, "--session-seconds", 2)
        if moment == "unstored":
            worker.ready()
            rig.drain()
            rig.kill_before_checkpoint(worker, records)
            continue
        piece = list(itertools.islice(records, DAYS_A_KILL * RECORDS_A_DAY))
        if moment == "refit":
            worker.ready()
            rig.send(piece)
            worker.refitting()
        else:
            rig.send(piece)
            # From the moment it joins the group, through recovery, to the end of its work.
            wait_for(lambda w=worker: "Starting" in w.log(), "the worker to start")
            time.sleep(chance.uniform(0, 6))
        worker.kill()


def outage(rig, fleet, records, seconds):
    """Return the worker's growth in MB while it waits for InfluxDB."""
    worker = rig.worker(fleet).ready()
    rig.drain()
    rig.influxdb.stop()
    back = time.monotonic() + seconds
    piece = list(itertools.islice(records, DAYS_A_KILL * RECORDS_A_DAY))
    rig.send(piece)
    wait_for(lambda: worker.health()["status"] == "waiting for InfluxDB", "the worker to say so")
    before_kb = worker.memory_kb()
    flood(rig, itertools.islice(itertools.cycle(map(outgoing, piece[-4:])), FLOOD))
    rig.send(records)
    time.sleep(max(0, back - time.monotonic()))
    growth_mb = (worker.memory_kb() - before_kb) / 1000
    rig.influxdb.start()
    rig.drain()
    return growth_mb


def main(kills=50, outage_s=180):
    with private_rig(partitions=2) as rig:
        story = Story(rig.folder / "story", days=DAYS_A_KILL * (kills + 4))
        records = iter(story.records)
        kill_repeatedly(rig, story.fleet, records, kills)
        growth_mb = outage(rig, story.fleet, records, outage_s)
        differences = rig.differences(story.replayed)
        rows = sum(len(rig.rows(table)) for table in ("daily", "alarms", "advice"))
    for difference in differences[:5]:
        print(difference, file=sys.stderr)
    print_table(
        [
            (
                f"Rows that differ from replay's {rows:,}, after {kills} kills and the outage",
                len(differences),
                "0",
                not differences,
            ),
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
