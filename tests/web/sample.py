"""Made-up results with one of everything that the page shows, and a way to ask for it."""

import asyncio
import contextlib
import datetime as dt
import re
import signal
import subprocess
import sys
from zoneinfo import ZoneInfo

import httpx

from pvwatch.engine.results import Advice, Alarm, Daily, Progress, Refit
from pvwatch.sinks.store import WritableStore
from pvwatch.telemetry.plant import Plant
from pvwatch.web.app import create_app

ZONE = "Asia/Kolkata"
DATES = [dt.date(2024, 1, 1) + dt.timedelta(days=n) for n in range(60)]
MARKUP = "</script><b>x</b>"


class Client:
    def __init__(self, folder):
        transport = httpx.ASGITransport(create_app(folder))
        self._client = httpx.AsyncClient(transport=transport, base_url="http://localhost")

    def get(self, route):
        return asyncio.run(self._client.get(route))


@contextlib.contextmanager
def serving(folder):
    """The address of a `pvwatch serve` that must end cleanly at Ctrl-C, with no complaint."""
    command = [sys.executable, "-m", "pvwatch", "serve", folder, "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
            server.send_signal(signal.SIGINT)
            complaints = server.communicate(timeout=30)[1]
            assert not complaints, complaints
            assert server.returncode == 0
        finally:
            server.kill()


def at(date, hour):
    return dt.datetime.combine(date, dt.time(hour), ZoneInfo(ZONE))


def history(plant, fault_kwh=0.0, dirt_kwh=0.5, outage_h=0.0):
    for n, date in enumerate(DATES):
        yield Daily(
            plant,
            date,
            observed_kwh=12.0 * (n + 1),
            coverage=1.0,
            expected_kwh=12.5 * (n + 1),
            expected_low_kwh=11.0 * (n + 1),
            expected_high_kwh=14.0 * (n + 1),
            error_pct=-4.0,
            rain_mm=35.0 if n == 10 else 0.0,
            mass_reset={10: "rain", 20: "wash"}.get(n),
            soiling_loss_pct=dirt_kwh,
            soiling_lost_kwh=dirt_kwh,
            fault_lost_kwh=fault_kwh,
            up_h=12 - outage_h,
            outage_h=outage_h,
        )
        for hour in range(7, 19):
            kwh = (n + 1.0) * (hour - 6)
            yield Progress(plant, at(date, hour), 1e3, 1e3, 500.0, kwh, 1.25 * kwh, kwh, 0.5)


def write_sample(folder, idle_plants=0):
    names = {
        "broken": "<b>x</b>",
        "dusty": "Barn roof",
        "fine": "=1+1",
        "new": None,
        "unseen": None,
    }
    names |= {f"idle-{n:04}": None for n in range(idle_plants)}
    fleet = {
        id: Plant(id=id, name=name, timezone=ZONE, capacity_kw=100, price_per_kwh=0.1, wash_cost=9)
        for id, name in names.items()
    }
    last = DATES[-1]
    with WritableStore.open(folder) as store:
        store.put_fleet(fleet)
        store.put([*history("broken", fault_kwh=10.0, outage_h=3.0), *history("fine")])
        store.put([*history("dusty", dirt_kwh=8.0), Daily("new", last)])
        store.put(
            [
                Alarm("broken", "outage", at(last, 9), None, 41.0, f"{MARKUP} makes nothing."),
                Alarm("broken", "sensor", at(DATES[3], 9), at(DATES[4], 9), None, "It was stuck."),
                Advice("dusty", last, "wash", last + dt.timedelta(days=1), 55.0, "Dirt takes 8%."),
                Refit("broken", last, {}, "failed", MARKUP, {"alpha0": 6.709419, "gamma": 9.7e-4}),
            ]
        )
        store.commit()
    return folder
