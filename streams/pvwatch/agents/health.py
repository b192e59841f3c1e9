"""How a worker is doing, for /health, /metrics and the `service` measurement."""

import contextlib
import json
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import generate_latest

from pvwatch_models.errors import PvwatchError

#: Longer than a rebalance, and than the slowest step that is allowed.
STALLED_S = 120
#: Tried in turn when no port is given, so that several workers can share a machine.
DEFAULT_PORTS = range(9464, 9564)

COUNTERS = {
    "records": "Messages taken from Kafka.",
    "forwarded": "Those of them that were sent on to their site's partition.",
    "rejected": "Records or fields set aside.",
    "refits": "Slow steps, such as a day's close with its refit.",
    "refit_seconds": "Time spent in slow steps.",
    "refit_failures": "Fits that failed, and steps in which the engine failed.",
    "points_refused": "Writes in which InfluxDB refused points for good.",
}
GAUGES = {
    "lag": "Messages waiting in this worker's partitions.",
    "partitions": "Partitions of the telemetry topic that this worker holds.",
    "plants": "Plants of the fleet in those partitions.",
    "stalled_s": "Seconds since the worker last made progress, or found nothing to do.",
}


class Health:
    def __init__(self) -> None:
        self.totals = dict.fromkeys(COUNTERS, 0.0)
        self.lag = self.partitions = self.plants = 0
        #: Why no work can be done for now.
        self.trouble: str | None = "starting"
        self._progressed = time.monotonic()
        #: Since when messages have waited and none was applied, however busy the worker is.
        self.blocked_since: float | None = None

    def count(self, **amounts: float) -> None:
        for name, amount in amounts.items():
            self.totals[name] += amount

    def progressed(self) -> None:
        self._progressed = time.monotonic()

    @property
    def stalled_s(self) -> float:
        since = min(self._progressed, self.blocked_since or self._progressed)
        return round(time.monotonic() - since, 3)

    def gauges(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in GAUGES}

    def status(self) -> str:
        return self.trouble or ("stalled" if self.stalled_s > STALLED_S else "ok")

    def collect(self) -> Iterator[Metric]:
        for name, total in self.totals.items():
            yield CounterMetricFamily(f"pvwatch_{name}", COUNTERS[name], total)
        for name, value in self.gauges().items():
            yield GaugeMetricFamily(f"pvwatch_{name}", GAUGES[name], value)
        yield GaugeMetricFamily("pvwatch_healthy", "As /health says.", self.status() == "ok")


def serve(health: Health, host: str, port: int | None) -> ThreadingHTTPServer:
    """Serve the two endpoints from a thread, which answers even while the loop is stuck."""
    registry = CollectorRegistry()
    registry.register(health)
    ProcessCollector(registry=registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            # A probe that gives up is no fault, and its traceback would break the JSON log.
            with contextlib.suppress(ConnectionError):
                super().handle()

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self.answer(HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(registry))
            elif path == "/health":
                status = health.status()
                code = HTTPStatus.OK if status == "ok" else HTTPStatus.SERVICE_UNAVAILABLE
                body = {"status": status, **health.gauges(), **health.totals}
                self.answer(code, "application/json", json.dumps(body).encode())
            else:
                self.answer(HTTPStatus.NOT_FOUND, "text/plain", b"Try /health or /metrics.\n")

        def answer(self, code: HTTPStatus, content_type: str, body: bytes) -> None:
            self.send_response(code)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *arguments: object) -> None:
            pass

    for candidate in DEFAULT_PORTS if port is None else [port]:
        try:
            server = ThreadingHTTPServer((host, candidate), Handler)
        except OSError as error:
            failure = f"Cannot serve /health on {host}:{candidate}: {error.strerror}."
        else:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            return server
    raise PvwatchError(f"{failure} Set --http-host or --http-port.")
