"""A results folder that takes records as they come, with no end to the data."""

import datetime as dt
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from pvwatch.engine.site import Tick
from pvwatch.replay.dispatch import Dispatcher, adopt_fleet, current_fleet
from pvwatch.replay.pool import InProcess
from pvwatch.replay.run import LIVE_NOTE, replay
from pvwatch.replay.task import Input
from pvwatch.sinks.database import Busy
from pvwatch.sinks.store import Store, WritableStore
from pvwatch.sinks.tables import exporting, refuse_others_files
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Located, Rejected
from pvwatch_models.errors import InputError

#: How long a logged event waits for the folder's other writer.
_PATIENCE_S = 20


class LiveFolder:
    """Keeps the engines in memory, and holds the folder only while it writes.

    So a replay or the page may write in between. The engines are then loaded anew.
    """

    def __init__(self, folder: Path, fleet: Mapping[str, Plant]) -> None:
        self._folder, self._fleet = folder, fleet
        self._dispatcher: Dispatcher | None = None
        self._revision: str | None = None

    def apply(
        self, items: Iterable[Located | Rejected | Tick], notes: Mapping[str, str] | None = None
    ) -> list[str]:
        """Store the items' results, the engines' state and `notes`: all of them, or none.

        Return an account of the records that the engine set aside.
        """
        with self._writing() as (store, dispatcher):
            inputs: list[Input] = []
            for item in items:
                if isinstance(item, Rejected):
                    store.put([item])
                else:
                    inputs.append(item)
            dispatcher.submit(store, inputs)
            dispatcher.save(store)
            for name, value in (notes or {}).items():
                store.put_note(name, value)
        return dispatcher.take_refusals()

    def export(self) -> None:
        """Write the CSV tables anew."""
        # As a writer, so that a replay cannot write the same files at the same time.
        with WritableStore.open(self._folder) as store, exporting(store, self._folder):
            pass

    @contextmanager
    def _writing(self) -> Iterator[tuple[WritableStore, Dispatcher]]:
        with WritableStore.open(self._folder) as store:
            # Should the block fail, the engines are ahead of the store, and must not be used again.
            dispatcher, self._dispatcher = self._dispatcher, None
            if dispatcher is None or store.revision != self._revision:
                if not store.revision:
                    refuse_others_files(self._folder)
                dispatcher = Dispatcher(self._fleet, [InProcess()], live=True)
                adopt_fleet(store, self._fleet, dt.datetime.now(dt.UTC).replace(microsecond=0))
                store.put_note(LIVE_NOTE, "yes")
            yield store, dispatcher
            self._revision = store.commit()
            self._dispatcher = dispatcher


def log_event(folder: Path, event: Event) -> None:
    """Apply one event to a results folder, live or not. Raise Busy if it stays in use."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return _apply_event(folder, Located("page", 0, event))
        except Busy:
            if time.monotonic() > deadline:
                raise


def _apply_event(folder: Path, event: Located) -> None:
    with Store.open(folder) as store:
        fleet, live = current_fleet(store), store.note(LIVE_NOTE)
    if event.record.plant not in fleet:
        raise InputError(f"{event.record.plant} has left the fleet file.")
    refusals = LiveFolder(folder, fleet).apply([event]) if live else replay([event], fleet, folder)
    if refusals:
        raise InputError(refusals[0])
