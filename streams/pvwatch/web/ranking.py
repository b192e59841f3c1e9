"""The fleet's ranking, kept up plant by plant: working out thousands anew takes seconds."""

import contextlib
import threading
from collections.abc import Collection
from pathlib import Path

from pvwatch.sinks.database import FILE_NAME
from pvwatch.sinks.standing import Standing, ranked, standing
from pvwatch.sinks.store import Store
from pvwatch_models.errors import PvwatchError

#: A request waits for up to this many changed plants, which take about a fifth of a second.
WAITED_PLANTS = 300


class Ranking:
    """After a large change, as at midnight, requests get the last ranking until it is redone."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._catching_up = False
        self._standings: dict[str, Standing] = {}
        self._ranked: list[Standing] = []
        self._revision: str | None = None
        self._serial = self._inode = 0
        #: How often it has caught up in the background, which a page that is open must hear of.
        self.catch_ups = 0

    def current(self, store: Store) -> list[Standing]:
        """Return the fleet, worst first."""
        with self._lock:
            if not self._catching_up and store.revision != self._revision:
                stale = self._stale(store)
                if self._ranked and len(stale) > WAITED_PLANTS:
                    self._catching_up = True
                    threading.Thread(target=self._catch_up, daemon=True).start()
                else:
                    self._update(store, stale)
            return self._ranked

    def _catch_up(self) -> None:
        try:
            # The next request meets the same error, and shows it.
            with contextlib.suppress(PvwatchError), Store.open(self._folder) as store:
                self._update(store, self._stale(store))
        finally:
            self._catching_up = False
            self.catch_ups += 1

    def _stale(self, store: Store) -> Collection[str]:
        serial, changed = store.changed_since(self._serial)
        if not 0 < self._serial <= serial or self._inode != self._file_inode():
            return self._standings.keys() | store.plants().keys()
        return changed

    def _update(self, store: Store, stale: Collection[str]) -> None:
        for id in stale:
            if plant := store.plant(id):
                self._standings[id] = standing(store, plant)
            else:
                self._standings.pop(id, None)
        self._ranked = ranked(self._standings[id] for id in sorted(self._standings))
        self._serial, _ = store.changed_since(1 << 62)
        self._revision, self._inode = store.revision, self._file_inode()

    def _file_inode(self) -> int:
        """Return what tells the database from another that was put in its place."""
        try:
            return (self._folder / FILE_NAME).stat().st_ino
        except OSError:
            return 0
