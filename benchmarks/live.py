"""The listener beside a bare subscriber, and the fleet's page for 10,000 plants.

python -m benchmarks.live [listen] [page]
"""

import contextlib
import datetime as dt
import json
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

import httpx
from kafka import KafkaConsumer, TopicPartition
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.servers import print_table
from deploy.services.services import Kafka, Mosquitto
from pvwatch.engine.results import Advice, Alarm, Daily, Losses
from pvwatch.sinks.store import WritableStore
from pvwatch.telemetry.plant import Plant
from tests.integration.rig import wait_for
from tests.listen.rig import Command, send

PLANTS, ROUNDS, READINGS_A_ROUND = 1000, 4, 25_000
PAGE_PLANTS, PAGE_DAYS = 10_000, 35
START = dt.datetime(2024, 6, 1, tzinfo=dt.UTC)
MAPPING = """
[[messages]]
topic = "pv/{plant}/state"
time_column = "at"
columns.power_w = { column = "ac.kw", unit = "kW" }
columns.irradiance_wm2 = "sun"
columns.module_temp_c = "temp"
"""


def messages(round):
    for count in range(round * READINGS_A_ROUND, (round + 1) * READINGS_A_ROUND):
        at = START + dt.timedelta(minutes=count // PLANTS)
        state = {"at": at.isoformat(), "ac": {"kw": 3.21}, "sun": 712.5, "temp": 41.2}
        yield f"pv/p{count % PLANTS}/state", json.dumps(state)


def bare_subscriber_s(port):
    """Return the processor time that paho takes to receive and acknowledge one round's backlog."""
    client, received = Client(CallbackAPIVersion.VERSION2, "bare", clean_session=False), []
    client.on_message = lambda *_: received.append(None)
    client.connect("127.0.0.1", port)
    client.subscribe("bare/#", 1)
    client.loop(1)
    client.disconnect()
    send(port, ((f"bare/{topic}", payload) for topic, payload in messages(0)))
    client.reconnect()
    began = time.process_time()
    while len(received) < READINGS_A_ROUND:
        client.loop(1)
    client.disconnect()
    return time.process_time() - began


def usage(process):
    """Return a process's processor seconds and resident megabytes."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(") ")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100, int(fields[21]) * 4096 / 1e6


def listen(folder, stack):
    kafka, mosquitto = Kafka(folder / "kafka"), Mosquitto(folder / "mosquitto")
    for server in (kafka, mosquitto):
        stack.callback(server.stop)
        server.start()
    plants = "".join(f"[plants.p{n}]\n" for n in range(PLANTS))
    (folder / "fleet.toml").write_text(f'[defaults]\ntimezone = "UTC"\ncapacity_kw = 5\n{plants}')
    (folder / "mapping.toml").write_text(MAPPING)
    bare_s, address = bare_subscriber_s(mosquitto.port), f"127.0.0.1:{kafka.port}"
    flags = ["--fleet", "fleet.toml", "--mapping", "mapping.toml", "--state", "state"]
    mqtt = f"mqtt://127.0.0.1:{mosquitto.port}"
    listener = Command(folder, "listen", "--mqtt", mqtt, "--broker", address, *flags)
    stack.callback(listener.kill)
    consumer = stack.enter_context(contextlib.closing(KafkaConsumer(bootstrap_servers=address)))
    parts = [TopicPartition("pv.telemetry", n) for n in range(8)]
    walls, spent, memory = [], [], []
    for round in range(ROUNDS):
        # As a backlog, so that the sender does not compete for the processor.
        listener.process.send_signal(signal.SIGSTOP)
        send(mosquitto.port, messages(round))
        began, (before_s, _) = time.monotonic(), usage(listener.process)
        listener.process.send_signal(signal.SIGCONT)
        total = (round + 1) * READINGS_A_ROUND
        wait_for(lambda n=total: sum(consumer.end_offsets(parts).values()) == n, "Kafka", 600)
        after_s, megabytes = usage(listener.process)
        walls.append(READINGS_A_ROUND / (time.monotonic() - began))
        spent.append(READINGS_A_ROUND / (after_s - before_s))
        memory.append(megabytes)
    rate, bare_rate = statistics.median(spent), READINGS_A_ROUND / bare_s
    flat = memory[-1] < 1.1 * memory[1]
    return [
        ("Readings to Kafka in a second", _range(walls), "2,000", min(walls) >= 2000),
        ("In a second of its processor time", _range(spent), "2,000", rate >= 2000),
        ("A bare subscriber's, likewise", f"{bare_rate:,.0f}", "", None),
        ("Memory after each round, MB", ", ".join(f"{m:.0f}" for m in memory), "flat", flat),
    ]


def close_days(folder, fleet, days):
    with WritableStore.open(folder) as store:
        store.put_fleet(fleet)
        for number, id in enumerate(fleet):
            for date in (START.date() + dt.timedelta(days=day) for day in days):
                lost = {"soiling_loss_pct": 2.0, "soiling_lost_kwh": 0.5, "fault_lost_kwh": 0.0}
                store.put(
                    [
                        Daily(id, date, 25.0, 1.0, expected_kwh=25.2, up_h=12, outage_h=0, **lost),
                        Losses(id, date, 25.7, 25.0, *[0.0] * 8, 0.5, 0.2),
                        Advice(id, date, "wait", None, None, "A wash does not pay yet."),
                    ]
                )
            if number % 20 == 0:
                store.put([Alarm(id, "outage", START, None, 3.0, "It makes nothing.")])
        store.commit()


def page(folder, stack):
    ids = [f"p{n}" for n in range(PAGE_PLANTS)]
    fleet = {id: Plant(id=id, timezone="UTC", capacity_kw=5, price_per_kwh=0.2) for id in ids}
    close_days(folder, fleet, range(PAGE_DAYS))
    began = time.monotonic()
    server = Command(folder, "serve", folder, "--port", 0)
    start_s = time.monotonic() - began
    stack.callback(server.kill)
    client = stack.enter_context(httpx.Client(base_url=server.url, trust_env=False, timeout=120))

    def answers_ms(going_on):
        times = []
        while len(times) < 12 or going_on():
            route = ("/", "/?q=p12", "/?sort=lost_value&page=7")[len(times) % 3]
            times.append(1000 * client.get(route).raise_for_status().elapsed.total_seconds())
        return times

    before_s, _ = usage(server.process)
    quiet = answers_ms(lambda: False)
    spent_ms = 1000 * (usage(server.process)[0] - before_s) / len(quiet)
    close_days(folder, fleet, [PAGE_DAYS])
    began = time.monotonic()
    mark = client.get("/revision").text
    midnight = answers_ms(lambda: client.get("/revision").text == mark)
    lag_s = time.monotonic() - began
    return [
        ("The fleet's page, ms", _range(quiet), "1,000", max(quiet) < 1000),
        ("Its processor time, ms", f"{spent_ms:.0f}", "1,000", spent_ms < 1000),
        ("Just after every plant's close, ms", _range(midnight), "1,000", max(midnight) < 1000),
        ("Until the ranking shows that close", f"{lag_s:.0f} s", "", None),
        ("Until `serve` is ready", f"{start_s:.0f} s", "", None),
    ]


def _range(values):
    return f"{statistics.median(values):,.0f} ({min(values):,.0f} to {max(values):,.0f})"


if __name__ == "__main__":
    rows = []
    for part in sys.argv[1:] or ["listen", "page"]:
        with (
            tempfile.TemporaryDirectory(prefix="pvwatch-") as name,
            contextlib.ExitStack() as stack,
        ):
            rows += {"listen": listen, "page": page}[part](Path(name), stack)
    print_table(rows)
