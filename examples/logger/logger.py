"""Stands in for a logger: python logger.py HOST PORT.

It sends a simulated roof's last ten days by MQTT. On the last morning the inverter trips.
"""

import datetime as dt
import json
import math
import random
import sys
from zoneinfo import ZoneInfo

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

DAYS, STEP = 10, dt.timedelta(minutes=15)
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
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect(sys.argv[1], int(sys.argv[2]))
    client.loop_start()
    messages = [client.publish("pv/roof/state", json.dumps(state), qos=1) for state in states()]
    messages[-1].wait_for_publish()
    client.disconnect()
    print(f"Sent {len(messages):,} messages.")
