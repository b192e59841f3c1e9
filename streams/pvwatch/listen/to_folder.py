"""A listener that runs the engine itself: its clock, and its CSV tables."""

import datetime as dt
import time
from collections.abc import Sequence
from pathlib import Path

from pvwatch.engine.site import Tick
from pvwatch.listen.journal import Entry, Journal
from pvwatch.replay.live import LiveFolder
from pvwatch.sinks.store import Store
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.records import Located

#: With the time that it takes to write them, the tables are then current within a minute.
EXPORT_S = 20
#: Before it stops, a listener that has heard nothing for this long takes itself to be caught up.
_QUIET_S = 2


class ToFolder:
    """The folder notes the last entry that it took, together with that entry's effect."""

    pause_s = 1.0

    def __init__(self, folder: Path, journal: Journal, tick_s: float) -> None:
        self._path, self._journal, self._tick_s = folder, journal, tick_s
        self._note = f"listen {journal.identity}"
        self._started = _now()
        self._heard: dict[str, dt.datetime] = {}
        self._tick_due = time.monotonic() + tick_s
        self._export_due = 0.0
        self._exported: str | None = None

    def open(self, fleet: Fleet) -> None:
        folder = LiveFolder(self._path, fleet)
        folder.apply([])
        self._folder, self._fleet = folder, fleet
        with Store.open(self._path) as store:
            self._position = int(store.note(self._note) or 0)

    def deliver(self, entries: Sequence[Entry]) -> None:
        items = [entry.item for entry in entries if entry.position > self._position]
        last = max(entries[-1].position, self._position)
        self._folder.apply(items, {self._note: str(last)})
        self._position = last
        plants = (item.record.plant for item in items if isinstance(item, Located))
        self._heard |= dict.fromkeys(plants, _now())

    def keep_time(self, *, caught_up: bool) -> None:
        if caught_up and time.monotonic() >= self._tick_due:
            self._tick(self._tick_s)
            self._tick_due = time.monotonic() + self._tick_s
        if time.monotonic() >= self._export_due:
            self._export()
            self._export_due = time.monotonic() + EXPORT_S

    def close(self) -> None:
        last = max(self._heard.values(), default=None)
        if last and (_now() - last).total_seconds() >= _QUIET_S and not self._journal.waiting():
            self._tick(_QUIET_S)
        self._export()

    def _tick(self, quiet_s: float) -> None:
        """Tell the time to each plant that has been quiet, so that days close and silence shows."""
        now = _now()
        heard = {plant: self._heard.get(plant, self._started) for plant in self._fleet}
        quiet = [plant for plant in heard if (now - heard[plant]).total_seconds() >= quiet_s]
        if quiet:
            self._folder.apply(Tick(plant, now, heard[plant], resume=True) for plant in quiet)

    def _export(self) -> None:
        with Store.open(self._path) as store:
            revision = store.revision
        if revision != self._exported:
            self._folder.export()
            self._exported = revision


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)
