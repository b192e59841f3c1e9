"""A loopback server that answers as Open-Meteo's documentation says that it does."""

import datetime as dt
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

WEATHER = {"shortwave_radiation", "temperature_2m", "wind_speed_10m", "precipitation", "snowfall"}
SATELLITE = "satellite_radiation_seamless"


class Refusal(Exception):
    pass


def usual(name, time):
    """Return weather from which a test can tell the variable and the hour."""
    return {
        "shortwave_radiation": 10.0 * time.hour,
        "temperature_2m": time.day + 0.5,
        "wind_speed_10m": 5.0,
        "precipitation": 1.5 if time.hour == 3 else 0.0,
        "snowfall": 0.0,
        "pm2_5": 12.0,
        "pm10": 30.0,
    }[name]


class StandIn:
    """`value(name, time)` gives the weather. `trouble(path, query)` may give another answer.

    That is a status, a body and any headers. With a status of None, the server hangs up.
    """

    def __init__(self, now=time.time):
        self.now, self.value, self.trouble = now, usual, lambda path, query: None
        #: The time, path and query of each request.
        self.requests = []
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                address = urlsplit(self.path)
                status, body, *headers = stand_in.answer(
                    address.path, dict(parse_qsl(address.query))
                )
                if status is None:
                    return
                self.send_response(status)
                for header in headers:
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def paths(self):
        return [path.removeprefix("/v1/") for _, path, _ in self.requests]

    def answer(self, path, query):
        self.requests.append((self.now(), path, query))
        if other := self.trouble(path, query):
            return other
        if path not in ("/v1/forecast", "/v1/archive", "/v1/air-quality"):
            return 404, error("Not Found")
        try:
            return 200, self._table(path, query)
        except Refusal as refusal:
            return 400, error(str(refusal))

    def _table(self, path, query):
        names = query["hourly"].split(",")
        if unknown := set(names) - ({"pm2_5", "pm10"} if "air" in path else WEATHER):
            raise Refusal(f"Cannot initialize WeatherVariable from invalid String value {unknown}")
        now = dt.datetime.fromtimestamp(self.now(), dt.UTC).replace(tzinfo=None)
        first, days = self._dates(path, query, now.date())
        start = dt.datetime.combine(first, dt.time())
        times = [start + dt.timedelta(hours=hour) for hour in range(24 * days)]
        hourly = {name: [self._value(path, query, name, t, now) for t in times] for name in names}
        return {
            "latitude": float(query["latitude"]),
            "longitude": float(query["longitude"]),
            "utc_offset_seconds": 0,
            "timezone": "GMT",
            "hourly": {"time": [f"{each:%Y-%m-%dT%H:%M}" for each in times], **hourly},
        }

    def _dates(self, path, query, today):
        if path == "/v1/forecast":
            past, coming = int(query.get("past_days", 0)), int(query.get("forecast_days", 7))
            if not (0 <= past <= 92 and 0 <= coming <= 16):
                raise Refusal("Past days or forecast days is invalid.")
            return today - dt.timedelta(days=past), past + coming
        first, last = (dt.date.fromisoformat(query[key]) for key in ("start_date", "end_date"))
        oldest = dt.date(2013 if "air" in path else 1940, 1, 1)
        if not oldest <= first <= last <= today:
            raise Refusal(
                f"Parameter 'start_date' is out of allowed range from {oldest} to {today}"
            )
        return first, (last - first).days + 1

    def _value(self, path, query, name, time, now):
        value = self.value(name, time)
        if value is None or ("air" in path and time < dt.datetime(2022, 8, 1)):
            return None
        if query.get("models") == SATELLITE:
            return value + 1 if time < now - dt.timedelta(hours=3) else None
        if path == "/v1/archive" and time > now - dt.timedelta(days=5):
            return None
        return 3.6 * value if "wind" in name and query.get("wind_speed_unit") != "ms" else value


def error(reason):
    return {"error": True, "reason": reason}
