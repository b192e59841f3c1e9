"""Open-Meteo's hourly tables over HTTP. See open-meteo.com/en/docs."""

import datetime as dt
import http.client
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec

from pvwatch.weather.allowance import DAY_S, HOUR_S, Allowance, Clock
from pvwatch.weather.places import Place
from pvwatch_models.errors import InputError, PvwatchError

#: The known values of each variable, by the timestamp of their hour's end.
Hours = dict[int, dict[str, float]]

LIGHT = "shortwave_radiation"
WEATHER = (LIGHT, "temperature_2m", "wind_speed_10m", "precipitation", "snowfall")
DUST = ("pm2_5", "pm10")
#: The service refuses to look for dust before this.
FIRST_DUST = dt.date(2013, 1, 1)
TIMEOUT_S = 30
#: A year of every variable takes under a megabyte.
MAX_BYTES = 8 << 20
#: The waits before each further try: after a failure, and after being told of a minute's limit.
RETRIES_S, LIMITED_RETRIES_S = (1, 3), (5, 15, 45)
_PATIENCE_S = 120


class Refused(PvwatchError):
    """The service will not answer this request, however often it is asked."""


class Unavailable(PvwatchError):
    """The service may answer later, after `wait_s` if it said so."""

    def __init__(self, message: str, wait_s: float = 0, *, limited: bool = False) -> None:
        super().__init__(message)
        self.wait_s, self.limited = wait_s, limited


@dataclass(frozen=True)
class Service:
    """With no `url` it is Open-Meteo's own: the free one, or with a key the paid one."""

    url: str | None = None
    key: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.url is None:
            return
        with suppress(ValueError):
            parts = urllib.parse.urlsplit(self.url)
            plain = self.url.isascii() and " " not in self.url and parts.port != 0
            extras = parts.username or parts.query or parts.fragment
            if parts.scheme in ("http", "https") and parts.hostname and plain and not extras:
                return
        raise InputError(
            "--weather-url must be like https://weather.example.org:8080, with no login or query."
            " A key goes in PVWATCH_WEATHER_KEY."
        )

    def address(self, host: str, path: str) -> str:
        own = f"https://{'customer-' if self.key else ''}{host}.open-meteo.com"
        return f"{(self.url or own).rstrip('/').removesuffix('/v1')}/v1/{path}"


class _Table(msgspec.Struct):
    hourly: dict[str, list[float | str | None]]
    utc_offset_seconds: int = 0


class _Error(msgspec.Struct):
    reason: str


class OpenMeteo:
    """Dates are UTC's. Each method raises Refused or Unavailable."""

    def __init__(self, service: Service, allowance: Allowance, clock: Clock) -> None:
        self._service, self.allowance, self._clock = service, allowance, clock

    def archive(self, place: Place, first: dt.date, last: dt.date) -> Hours:
        query = {"start_date": first, "end_date": last, "wind_speed_unit": "ms"}
        return self._get("archive-api", "archive", place, WEATHER, (last - first).days + 1, query)

    def recent(self, place: Place, past_days: int, forecast_days: int) -> Hours:
        """Return the days before today, and from today on."""
        query = {"past_days": past_days, "forecast_days": forecast_days, "wind_speed_unit": "ms"}
        return self._get("api", "forecast", place, WEATHER, past_days + forecast_days, query)

    def satellite(self, place: Place, first: dt.date, last: dt.date) -> Hours:
        query = {"start_date": first, "end_date": last, "models": "satellite_radiation_seamless"}
        return self._get("satellite-api", "archive", place, [LIGHT], (last - first).days + 1, query)

    def dust(self, place: Place, first: dt.date, last: dt.date) -> Hours:
        if (first := max(first, FIRST_DUST)) > last:
            return {}
        query, days = {"start_date": first, "end_date": last}, (last - first).days + 1
        return self._get("air-quality-api", "air-quality", place, DUST, days, query)

    def _get(
        self,
        host: str,
        path: str,
        place: Place,
        variables: Sequence[str],
        days: int,
        query: Mapping[str, object],
    ) -> Hours:
        where = {"latitude": place.latitude, "longitude": place.longitude}
        query = {**where, "hourly": ",".join(variables), "timezone": "GMT", **query}
        address, tries = self._service.address(host, path), 0
        while True:
            # The service counts a call for each ten variables over two weeks, and at least one.
            self.allowance.spend(max(1, len(variables) / 10 * days / 14))
            try:
                return _hours(self._download(address, query), variables, address)
            except Unavailable as failure:
                waits_s = LIMITED_RETRIES_S if failure.limited else RETRIES_S
                if tries >= len(waits_s) or failure.wait_s > _PATIENCE_S:
                    raise
                self._clock.sleep(failure.wait_s or waits_s[tries])
                tries += 1

    def _download(self, address: str, query: Mapping[str, object]) -> bytes:
        key = {"apikey": self._service.key} if self._service.key else {}
        url = f"{address}?{urllib.parse.urlencode({**query, **key}, safe=',')}"
        request = urllib.request.Request(url, headers={"User-Agent": "pvwatch"})
        try:
            try:
                with urllib.request.urlopen(request, timeout=TIMEOUT_S) as response:
                    return bytes(response.read(MAX_BYTES))
            except urllib.error.HTTPError as error:
                with error:
                    raise self._failure(address, error) from None
        except (OSError, http.client.HTTPException) as error:
            reason = self._printable(str(getattr(error, "reason", error)))
            raise Unavailable(f"Cannot reach {address}: {reason}.") from None

    def _failure(self, address: str, error: urllib.error.HTTPError) -> PvwatchError:
        reason = error.reason
        with suppress(msgspec.DecodeError):
            reason = msgspec.json.decode(error.read(MAX_BYTES), type=_Error).reason
        message = f"{address} answers {error.code}: {self._printable(reason)}."
        if error.code < 500 and error.code not in (408, 429):
            return Refused(message)
        asked = error.headers.get("Retry-After", "")
        wait_s = float(asked) if asked.isdecimal() else 0
        if error.code == 429 and not wait_s and reason.startswith(("Hourly", "Daily")):
            wait_s = HOUR_S
        return Unavailable(message, min(wait_s, DAY_S), limited=error.code == 429)

    def _printable(self, text: str) -> str:
        """Return the server's words on one short line, without our key."""
        if key := self._service.key:
            text = text.replace(key, "***").replace(urllib.parse.quote_plus(key), "***")
        return "".join(each if each.isprintable() else " " for each in text[:200]).rstrip(". ")


def _hours(body: bytes, variables: Sequence[str], address: str) -> Hours:
    try:
        table = msgspec.json.decode(body, type=_Table)
        hours: Hours = {}
        columns = [table.hourly[name] for name in variables]
        for time, *values in zip(table.hourly["time"], *columns, strict=True):
            local = dt.datetime.fromisoformat(str(time)).replace(tzinfo=dt.UTC)
            hours[int(local.timestamp()) - table.utc_offset_seconds] = {
                name: value
                for name, value in zip(variables, values, strict=True)
                if isinstance(value, float)
            }
    except (msgspec.DecodeError, KeyError, ValueError):
        raise Unavailable(f"{address} answers with something other than hourly weather.") from None
    return hours
