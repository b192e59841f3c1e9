"""Writing to InfluxDB: synchronously, because the client's batching drops data after retries."""

import base64
import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from typing import Any, Literal, TypeVar
from urllib.parse import urlsplit

import urllib3
from influxdb_client.client.exceptions import InfluxDBError
from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from pvwatch.sinks.influx_points import Point
from pvwatch_models.errors import InputError, PvwatchError

log = logging.getLogger(__name__)

#: The batch that InfluxDB's manual recommends.
LINES_PER_WRITE = 5000
PLANTS_PER_QUERY = 200
TIMEOUT_S = 15
#: The measurements whose rows the engine amends, sometimes to fewer known values.
AMENDED = frozenset({"daily", "alarm", "advice", "refit"})
#: Answers that blame the points, so that no retry can help.
_REFUSALS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)


class InfluxError(PvwatchError):
    """InfluxDB cannot take points for now. `status` is None when it gave no answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class InfluxSettings:
    url: str
    api: Literal["v1", "v2"] = "v2"
    database: str = "pvwatch"
    org: str = "pvwatch"
    #: An API token, or `user:password` for InfluxDB 1.
    token: str | None = field(default=None, repr=False)
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise InputError("--influx-url must hold no password. Set PVWATCH_INFLUX_TOKEN.")
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"--influx-url {self.url!r} is not like http://127.0.0.1:8086.")


@dataclass(frozen=True)
class Refusal:
    """Points that InfluxDB will never take: its reason, and the line where it is known."""

    reason: str
    line: str


class Influx:
    def __init__(self, settings: InfluxSettings) -> None:
        self.settings = settings
        self._client = InfluxDBClient(
            settings.url.rstrip("/"),
            token=settings.token or "",
            org=settings.org,
            timeout=TIMEOUT_S * 1000,
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
            retries=False,
        )
        self._http: Any = self._client.api_client
        if settings.api == "v1" and ":" in (settings.token or ""):
            # Before 1.8, InfluxDB knows no Token scheme.
            basic = base64.b64encode(str(settings.token).encode()).decode()
            self._http.default_headers["Authorization"] = f"Basic {basic}"
        self._writer: Any = self._client.write_api(write_options=SYNCHRONOUS)
        self._told_of_stale_fields = False

    def write(self, points: Sequence[Point]) -> list[Refusal]:
        """Write points, each replacing any earlier one, and return those refused for good.

        Creates the database when it is missing. After an InfluxError, write the same points again.
        """
        amended = {_key(p): p for p in points if p.measurement in AMENDED}
        lines = [p.line() for p in points if p.fields and p.measurement not in AMENDED]
        lines += [p.line() for p in amended.values()]
        self._delete_outdated(list(amended.values()))
        return [
            refusal for chunk in _chunks(lines, LINES_PER_WRITE) for refusal in self._write(chunk)
        ]

    def query(self, influxql: str) -> list[dict[str, Any]]:
        """Run one statement; return its rows with their tags, and times in epoch milliseconds."""
        answer = self._post(
            "/query",
            query_params=[("db", self.settings.database), ("epoch", "ms")],
            header_params={"Content-Type": "application/x-www-form-urlencoded"},
            post_params=[("q", influxql)],
        )
        result = (json.loads(answer).get("results") or [{}])[0]
        if "error" in result:
            raise InfluxError(f"InfluxDB refused a query: {result['error']}", HTTPStatus.OK)
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for series in result.get("series", [])
            for values in series.get("values", [])
        ]

    def _write(self, lines: Sequence[str]) -> list[Refusal]:
        try:
            self._send_creating_database("\n".join(lines))
        except InfluxError as error:
            if error.status not in _REFUSALS or "HTTPS server" in str(error):
                raise
            if len(lines) == 1:
                return [Refusal(str(error), lines[0])]
            if "partial write" in str(error):
                return [Refusal(str(error), "")]
            # Nothing was written, so halve the batch until the bad lines stand alone.
            half = len(lines) // 2
            return self._write(lines[:half]) + self._write(lines[half:])
        return []

    def _send_creating_database(self, body: str) -> None:
        try:
            self._send(body)
        except InfluxError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            if "database not found" in str(error):
                self.query(f"CREATE DATABASE {json.dumps(self.settings.database)}")
            elif "bucket" in str(error):
                self._create_bucket()
            elif "organization" in str(error):
                raise InfluxError(f"{error}. Set --influx-org.", error.status) from None
            else:
                remedy = "Check --influx-url; before version 1.8, also pass --influx-api v1."
                raise InfluxError(f"{error}. {remedy}", error.status) from None
            self._send(body)

    def _send(self, body: str) -> None:
        database = self.settings.database
        if self.settings.api == "v1":
            self._post(
                "/write",
                query_params=[("db", database), ("precision", "ms")],
                header_params={"Content-Type": "text/plain; charset=utf-8"},
                body=body.encode(),
            )
            return
        with _explained(self.settings.url):
            self._writer.write(database, record=body, write_precision="ms")

    def _create_bucket(self) -> None:
        try:
            with _explained(self.settings.url):
                self._client.buckets_api().create_bucket(bucket_name=self.settings.database)
        except (InfluxError, InfluxDBError) as error:
            # Another worker may have been quicker. No other failure is the points' fault.
            if "already exists" not in str(error):
                raise InfluxError(
                    f"Cannot create bucket {self.settings.database}: {error}"
                ) from None

    def _post(self, path: str, **request: Any) -> bytes:
        with _explained(self.settings.url):
            response = self._http.call_api(
                path, "POST", _preload_content=False, _return_http_data_only=True, **request
            )
            return bytes(response.data)

    def _delete_outdated(self, points: list[Point]) -> None:
        """Delete stored points that a write would not cover: InfluxDB merges fields."""
        try:
            for measurement in {p.measurement for p in points}:
                alike = [p for p in points if p.measurement == measurement]
                for chunk in _chunks(alike, PLANTS_PER_QUERY):
                    for stale in self._outdated(chunk):
                        tags = [f"{k} = '{v}'" for k, v in stale.tags.items() if k != "site"]
                        where = " AND ".join([*tags, f"time = {stale.time_ms}ms"])
                        self.query(f'DELETE FROM "{measurement}" WHERE {where}')
        except InfluxError as error:
            if error.status is None or error.status >= HTTPStatus.BAD_GATEWAY:
                raise
            if not self._told_of_stale_fields:
                log.warning("Amended rows may keep values that are no longer known: %s", error)
            self._told_of_stale_fields = True

    def _outdated(self, points: Sequence[Point]) -> Iterator[Point]:
        measurement, times = points[0].measurement, [p.time_ms for p in points]
        plants = " OR ".join({f"plant = '{p.tags['plant']}'" for p in points})
        by_key = {_key(p): p for p in points}
        for stored in self.query(
            f'SELECT * FROM "{measurement}" '
            f"WHERE ({plants}) AND time >= {min(times)}ms AND time <= {max(times)}ms"
        ):
            new = by_key.get((measurement, stored["plant"], stored.get("kind"), stored.pop("time")))
            if new is None:
                continue
            known = {name for name, value in stored.items() if value is not None}
            if known - {*new.tags, *new.fields} or stored.get("site") != new.tags.get("site"):
                yield new


def _key(point: Point) -> tuple[str, str, str | None, int]:
    return point.measurement, point.tags["plant"], point.tags.get("kind"), point.time_ms


_T = TypeVar("_T")


def _chunks(items: Sequence[_T], size: int) -> Iterator[Sequence[_T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


@contextmanager
def _explained(url: str) -> Iterator[None]:
    """Turn the client's exceptions into one line."""
    try:
        yield
    except ApiException as error:
        body = error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body
        said = " ".join(str(body or error.reason).split())[:400]
        if not error.status:
            raise InfluxError(
                f"No TLS with InfluxDB at {url}: {said}. Check --influx-ca."
            ) from None
        if error.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            said += ". Check PVWATCH_INFLUX_TOKEN"
        message = f"InfluxDB at {url} answered {error.status}: {said}"
        raise InfluxError(message, error.status) from None
    except (urllib3.exceptions.HTTPError, OSError) as error:
        cause = error.__cause__ or error
        message = f"Cannot reach InfluxDB at {url} ({cause}). Start it, or set --influx-url."
        raise InfluxError(message) from None
