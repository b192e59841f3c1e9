"""Stands in for a logger: python logger.py HOST PORT.

It sends a simulated roof's last two weeks by MQTT. On the last morning the inverter trips.
"""

import datetime as dt
import json
import math
import random
import sys
from zoneinfo import ZoneInfo

from paho.mqtt import publish

DAYS, STEP = 14, dt.timedelta(minutes=15)
ZONE = ZoneInfo("Europe/Madrid")


def states():
    chance, now = random.Random(1), dt.datetime.now(ZONE)
    # The latest 14:00 that has passed.
    last = (now - dt.timedelta(hours=14)).replace(hour=14, minute=0, second=0, microsecond=0)
    time = (last - dt.timedelta(days=DAYS)).replace(hour=0).astimezone(dt.UTC)
    while (time := time + STEP) <= last:
        height = max(0, math.sin(math.pi * (time.hour + time.minute / 60 - 6.25) / 12))
        sun = 950 * height * chance.uniform(0.8, 1)
        tripped = time > last - dt.timedelta(hours=3)
        kw = 0 if tripped else 4.4 * sun / 1000 * chance.gauss(1, 0.01)
        at = time.astimezone(ZONE).isoformat()
        yield {"at": at, "ac": {"kw": round(kw, 3)}, "sun": round(sun)}


if __name__ == "__main__":
    messages = [("pv/roof/state", json.dumps(state), 1, False) for state in states()]
    publish.multiple(messages, sys.argv[1], int(sys.argv[2]))
    print(f"Sent {len(messages):,} messages.")
