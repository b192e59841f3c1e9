"""The worker's log: one JSON object a line, on stderr."""

import asyncio
import datetime as dt
import json
import logging
import sys
import threading
from collections.abc import Iterable

log = logging.getLogger(__name__)

#: In an outage the Kafka client says the same thing ten times a second.
REPEAT_S = 30


class JsonFormatter(logging.Formatter):
    """Also blanks out the secrets, should a library ever quote one."""

    def __init__(self, secrets: Iterable[str | None]) -> None:
        super().__init__()
        self._secrets = [secret for secret in secrets if secret]

    def format(self, record: logging.LogRecord) -> str:
        time = dt.datetime.fromtimestamp(record.created, dt.UTC)
        entry = {
            "time": time.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self._blanked(record.getMessage()),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[1]:
            entry["exception"] = self._blanked(self.formatException(record.exc_info))
        return json.dumps(entry)

    def _blanked(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


class Repeats(logging.Filter):
    """Lets each line of code warn once in a while, for each plant."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, int, str | None], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        place = record.pathname, record.lineno, getattr(record, "fields", {}).get("plant")
        if record.created - self._said.get(place, 0) < REPEAT_S:
            return False
        self._said[place] = record.created
        return True


def configure(secrets: Iterable[str | None]) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(secrets))
    handler.addFilter(Repeats())
    # A new cluster says this to its first consumer, once, while it creates its offsets topic.
    handler.addFilter(lambda record: "CoordinatorNotAvailable" not in record.getMessage())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("pvwatch").setLevel(logging.INFO)
    # Faust logs the start and stop of its services under the module that subclasses them.
    logging.getLogger("pvwatch.agents.faust_internals").setLevel(logging.WARNING)
    logging.getLogger("mode.timers").setLevel(logging.ERROR)
    logging.captureWarnings(True)
    threading.excepthook = sys.unraisablehook = _log_uncaught


def _log_uncaught(caught: "threading.ExceptHookArgs | sys.UnraisableHookArgs") -> None:
    """Log what a thread or a destructor raised. Python would print it raw, secrets and all."""
    # Stopped while the broker is down, the Kafka client's thread ends by its own cancellation.
    if not isinstance(caught.exc_value, asyncio.CancelledError | SystemExit):
        log.error("An error in the background", exc_info=caught.exc_value)
