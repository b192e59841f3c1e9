"""Writing to InfluxDB: synchronously, because the client's batching drops data after retries."""

import base64
import json
import logging
from collections.abc import Callable, Iterator, Sequence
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
from msgspec.structs import replace

from pvwatch.sinks.influx_points import AMENDED, BLANK, Point
from pvwatch_models.errors import InputError, PvwatchError

log = logging.getLogger(__name__)

#: The batch that InfluxDB's manual recommends.
LINES_PER_WRITE = 5000
POINTS_PER_QUERY = 200
TIMEOUT_S = 15
#: Names the fields of an amended row that were blanked.
UNKNOWN = "unknown"
#: Answers that blame the points, so that no retry can help.
_REFUSALS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)
_TAGS = ("plant", "site", "kind")

#: A point's measurement, time and tags.
_Key = tuple[object, ...]


class InfluxError(PvwatchError):
    """InfluxDB cannot take points for now. `status` is None when it gave no answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status

    @property
    def may_arrive(self) -> bool:
        """Whether the request was sent and not answered, so that it may yet take effect."""
        refused = isinstance(self.__context__, urllib3.exceptions.NewConnectionError)
        return self.status in (None, HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT) and (
            not refused
        )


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
        #: Where version 2's writes go. Queries name the database, which the server maps to one.
        self._bucket = settings.database

    def open(self, probe: Point) -> None:
        """Write a point and read it back as Grafana would, or raise an error with the remedy.

        A server that was upgraded from version 1 maps a database to the bucket DATABASE/POLICY.
        """
        database = self.settings.database
        if self.settings.api == "v2" and (policy := self._default_policy()):
            for self._bucket in (database, f"{database}/{policy}"):
                if self._shows(probe, self._send):
                    return
            self._bucket = database
            raise InfluxError(
                f"InfluxDB maps the database {database}, which Grafana reads, to neither of the "
                f"buckets {database} and {database}/{policy}, or the token may not write there. "
                "See `influx v1 dbrp list`, and check --influx-database and PVWATCH_INFLUX_TOKEN."
            )
        if not self._shows(probe, self._send_creating_database):
            raise InfluxError(
                f"A point written to {database} cannot be read back from the database of that "
                "name, where Grafana looks. Let PVWATCH_INFLUX_TOKEN read as well as write, and on "
                "InfluxDB 2 map the bucket with `influx v1 dbrp create`."
            )

    def write(self, points: Sequence[Point]) -> list[Refusal]:
        """Write points, each replacing any earlier one, and return those refused for good.

        Creates the database when it is missing. After an InfluxError, write the same points again.
        """
        amended = list({_key(p): p for p in points if p.measurement in AMENDED}.values())
        amended = self._with_blanks(amended)
        lines = [p.line() for p in points if p.fields and p.measurement not in AMENDED]
        lines += [p.line() for p in amended if p.measurement != "alarm"]
        # An alarm may stay open for longer than the bucket keeps the time at which it opened.
        alarms = self._write_all([p.line() for p in amended if p.measurement == "alarm"])
        return self._write_all(lines) + [r for r in alarms if "retention policy" not in r.reason]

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

    def _default_policy(self) -> str | None:
        try:
            policies = self.query(
                f"SHOW RETENTION POLICIES ON {json.dumps(self.settings.database)}"
            )
        except InfluxError as error:
            if error.status is None:
                raise
            return None
        return next((str(each["name"]) for each in policies if each.get("default")), None)

    def _shows(self, probe: Point, send: Callable[[str], None]) -> bool:
        try:
            send(probe.line())
        except InfluxError as error:
            no_bucket = error.status == HTTPStatus.NOT_FOUND and "bucket" in str(error)
            if no_bucket or (error.status == HTTPStatus.FORBIDDEN and send == self._send):
                return False
            raise InfluxError(_with_remedy(error), error.status) from None
        try:
            return bool(
                self.query(f"SELECT * FROM {probe.measurement} WHERE time = {probe.time_ms}ms")
            )
        except InfluxError as error:
            if error.status is None:
                raise
            return False

    def _write_all(self, lines: Sequence[str]) -> list[Refusal]:
        return [each for chunk in _chunks(lines, LINES_PER_WRITE) for each in self._write(chunk)]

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
            if error.status == HTTPStatus.NOT_FOUND and "database not found" in str(error):
                self.query(f"CREATE DATABASE {json.dumps(self.settings.database)}")
            elif error.status == HTTPStatus.NOT_FOUND and "bucket" in str(error):
                self._create_bucket()
            else:
                error.args = (_with_remedy(error),)
                raise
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
            self._writer.write(self._bucket, record=body, write_precision="ms")

    def _create_bucket(self) -> None:
        try:
            with _explained(self.settings.url):
                self._client.buckets_api().create_bucket(bucket_name=self._bucket)
        except (InfluxError, InfluxDBError) as error:
            # Another worker may have been quicker. No other failure is the points' fault.
            if "already exists" not in str(error):
                raise InfluxError(
                    f"Cannot create the bucket {self._bucket}, so create it yourself: {error}"
                ) from None

    def _post(self, path: str, **request: Any) -> bytes:
        with _explained(self.settings.url):
            response = self._http.call_api(
                path, "POST", _preload_content=False, _return_http_data_only=True, **request
            )
            return bytes(response.data)

    def _with_blanks(self, points: list[Point]) -> list[Point]:
        """Blank the stored fields that a write would not cover. No DELETE is safe everywhere."""
        stored: dict[_Key, dict[str, Any]] = {}
        try:
            for measurement in {p.measurement for p in points}:
                alike = [p for p in points if p.measurement == measurement]
                for chunk in _chunks(sorted(alike, key=lambda p: p.time_ms), POINTS_PER_QUERY):
                    stored |= self._stored(chunk)
        except InfluxError as error:
            if error.status is None or error.status >= HTTPStatus.BAD_GATEWAY:
                raise
            if not self._told_of_stale_fields:
                log.warning("Amended rows may keep values that are no longer known: %s", error)
            self._told_of_stale_fields = True
        return [_blanked(p, stored[_key(p)]) if _key(p) in stored else p for p in points]

    def _stored(self, points: Sequence[Point]) -> dict[_Key, dict[str, Any]]:
        measurement, first, last = points[0].measurement, points[0].time_ms, points[-1].time_ms
        plants = " OR ".join({f"plant = '{p.tags['plant']}'" for p in points})
        rows = self.query(
            f'SELECT * FROM "{measurement}" '
            f"WHERE ({plants}) AND time >= {first}ms AND time <= {last}ms"
        )
        return {(measurement, r.pop("time"), *(r.pop(tag, None) for tag in _TAGS)): r for r in rows}


def _key(point: Point) -> _Key:
    return point.measurement, point.time_ms, *map(point.tags.get, _TAGS)


def _blanked(point: Point, stored: dict[str, Any]) -> Point:
    stale = {
        name: "" if isinstance(value, str) else BLANK
        for name, value in stored.items()
        if value is not None and name not in point.fields
    }
    if not stale:
        return point
    names = ",".join(sorted(stale.keys() - {UNKNOWN}))
    return replace(point, fields={**point.fields, **stale, UNKNOWN: names})


def _with_remedy(error: InfluxError) -> str:
    if error.status != HTTPStatus.NOT_FOUND or "--influx-" in str(error):
        return str(error)
    if "organization" in str(error):
        return f"{error}. Set --influx-org."
    return f"{error}. Check --influx-url; before version 1.8, also pass --influx-api v1."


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
