"""The listener: sources fill the journal, and a destination empties it."""

import logging
import signal
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from pvwatch.listen.destination import Destination
from pvwatch.listen.intake import Intake
from pvwatch.listen.journal import Entry, Journal
from pvwatch.sources.decoder import Decoder
from pvwatch.sources.http import HttpSource, resolve
from pvwatch.sources.joining import Join
from pvwatch.sources.mqtt import MqttSettings, MqttSource
from pvwatch.sources.rules import load_rules
from pvwatch.telemetry.fleet import Fleet, load_fleet
from pvwatch.telemetry.owners import find_owner
from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.records import Located, Rejected
from pvwatch_models.errors import InputError, PvwatchError

log = logging.getLogger(__name__)

#: Records handed to the destination at once.
BATCH_RECORDS = 5000
#: On SIGTERM, the journal is emptied for this long. The rest waits there for the next start.
DRAIN_S = 20
RETRY_S = 2


@dataclass(frozen=True)
class Settings:
    fleet_file: Path
    mapping_file: Path | None = None
    mqtt: MqttSettings | None = None
    #: MQTT filters on which messages in pvwatch's own format come.
    topics: Sequence[str] = ()
    #: HOST:PORT.
    http: str | None = None
    http_token: str | None = field(default=None, repr=False)
    #: Requests a second.
    http_rate: int = 1000

    def check(self) -> None:
        """Raise InputError for a wrong file or address, before anything is made."""
        self.decoder({})
        if self.http:
            resolve(self.http, has_token=bool(self.http_token))

    def decoder(self, joins: dict[str, Join]) -> Decoder:
        """Read the fleet and mapping files, or raise InputError."""
        fleet = load_fleet(self.fleet_file)
        rules = load_rules(self.mapping_file, fleet) if self.mapping_file else []
        try:
            return Decoder(fleet, rules, joins, self.topics)
        except ValueError as error:
            raise InputError(f"--mqtt-topic: {error}") from None

    def stamp(self) -> list[tuple[int, int]]:
        """Return a mark that changes with either file."""
        files = filter(None, (self.fleet_file, self.mapping_file))
        stats = [path.stat() for path in files if path.is_file()]
        return [(stat.st_mtime_ns, stat.st_size) for stat in stats]


class Listener:
    def __init__(self, settings: Settings, journal: Journal, destination: Destination) -> None:
        self._settings, self._journal, self._destination = settings, journal, destination
        self._loaded = self._seen = settings.stamp()
        self._seen_at = time.monotonic()
        self._intake = Intake(journal, settings.decoder(journal.joins()))
        self._mqtt: MqttSource | None = None
        self._trouble: str | None = None

    def run(self, on_ready: Callable[[list[str]], None]) -> None:
        """Work until SIGTERM or Ctrl-C. `on_ready` is told where messages are now taken from."""
        with _until_signal() as stop, _explaining_journal(), ExitStack() as sources:
            self._destination.open(self._intake.decoder.fleet)
            intake = sources.enter_context(ThreadPoolExecutor(1)).submit(self._intake.run)
            sources.callback(self._intake.stop)
            on_ready(self._start_sources(sources, intake))
            while not (stop.is_set() or intake.done()):
                self._work(stop)
            sources.close()
            intake.result()
            self._drain()

    def _drain(self) -> None:
        deadline = time.monotonic() + DRAIN_S
        while not self._trouble and time.monotonic() < deadline and self._deliver():
            pass
        if waiting := self._journal.waiting():
            log.warning("%d records wait in the journal for the next start", waiting)
        self._destination.close()

    def _start_sources(self, stack: ExitStack, intake: Future[None]) -> list[str]:
        settings, receive, places = self._settings, self._intake.receive, []
        if settings.mqtt:
            filters, name = self._intake.decoder.filters, f"pvwatch{self._journal.identity[:16]}"
            self._mqtt = MqttSource(settings.mqtt, name, filters, receive)
            # In reverse: store what has come, acknowledge it, and only then disconnect.
            for step in (self._mqtt.stop, intake.exception, self._intake.stop):
                stack.callback(step)
            self._mqtt.start()
            places.append(f"{settings.mqtt.url} ({', '.join(filters)})")
        if settings.http:
            http = HttpSource(settings.http, settings.http_token, settings.http_rate, receive)
            stack.callback(http.stop)
            http.start()
            places.append(http.url)
        return places

    def _work(self, stop: threading.Event) -> None:
        try:
            self._follow_files()
            self._intake.stored.clear()
            delivered = self._deliver()
            self._destination.keep_time(caught_up=delivered < BATCH_RECORDS)
        except InputError:
            raise
        except PvwatchError as error:
            if str(error) != self._trouble:
                log.warning("Waiting, and nothing is lost: %s", error)
            self._trouble = str(error)
            stop.wait(RETRY_S)
            return
        if self._trouble:
            log.info("Delivering again")
            self._trouble = None
        if not delivered:
            self._intake.stored.wait(0.5)
        elif delivered < BATCH_RECORDS:
            stop.wait(self._destination.pause_s)

    def _deliver(self) -> int:
        entries = self._journal.oldest(BATCH_RECORDS)
        if entries:
            fleet = self._intake.decoder.fleet
            self._destination.deliver([_still_known(entry, fleet) for entry in entries])
            self._journal.drop_through(entries[-1].position)
        return len(entries)

    def _follow_files(self) -> None:
        stamp = self._settings.stamp()
        if stamp != self._seen:
            self._seen, self._seen_at = stamp, time.monotonic()
        # Half a file can be valid too, so let whoever writes it finish.
        if stamp == self._loaded or time.monotonic() - self._seen_at < 1:
            return
        try:
            decoder = self._settings.decoder(self._intake.decoder.joins)
        except InputError as error:
            log.error("Keeping the old fleet and mapping: %s", error)
        else:
            self._destination.open(decoder.fleet)
            self._intake.decoder = decoder
            if self._mqtt:
                self._mqtt.subscribe(decoder.filters)
            log.info("Loaded the changed files: %d plants", len(decoder.fleet))
        self._loaded = stamp


def _still_known(entry: Entry, fleet: Fleet) -> Entry:
    """Set a record aside if its plant has left the fleet file while it waited."""
    item = entry.item
    if isinstance(item, Located):
        try:
            find_owner(fleet, item.record.plant, item.record.site)
        except Unusable as reason:
            text, plant = msgspec.json.encode(item.record).decode(), item.record.plant or None
            return Entry(entry.position, Rejected(item.source, item.line, plant, str(reason), text))
    return entry


@contextmanager
def _until_signal() -> Iterator[threading.Event]:
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        # A handler may interrupt the very thread that holds the event's lock.
        threading.Thread(target=stop.set).start()

    before = {each: signal.signal(each, on_signal) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


@contextmanager
def _explaining_journal() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise PvwatchError(
            f"The listener's journal failed: {error}. Check the free space, and start it again."
            " Whatever was not stored was not acknowledged either."
        ) from None
