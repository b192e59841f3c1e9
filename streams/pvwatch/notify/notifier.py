"""Follows a results folder, and posts each site's news once."""

import datetime as dt
import logging
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from pvwatch.engine.site import site_key
from pvwatch.notify.news import history_of, news_of
from pvwatch.notify.outbox import Outbox
from pvwatch.notify.targets import Target
from pvwatch.notify.wording import letter
from pvwatch.sinks.sidecar import InUse
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import PvwatchError

log = logging.getLogger(__name__)

#: A site's first news waits this long for that of its other plants.
GATHER_S = 10.0
POLL_S = 1.0
#: How long a stop waits for a message that is being sent.
_FINISH_S = 5


class Notifier:
    """Posts to the outbox what the results have gained since its last look."""

    def __init__(self, outbox: Outbox, targets: Sequence[str]) -> None:
        self._outbox, self._targets = outbox, targets
        self._serial: int | None = None
        #: For each site with news: when it was first seen, and the plants that have some.
        self._gathering: dict[str, tuple[float, dict[str, Plant]]] = {}

    def look(self, store: Store, now: dt.datetime) -> None:
        outbox = self._outbox
        if outbox.is_new():
            outbox.begin(n for p in store.plants().values() for n in history_of(store, p, now))
        serial, changed = store.changed_since(self._serial or 0)
        if self._serial is None or serial < self._serial:
            changed = set(store.plants())
            outbox.forget_old()
        for plant in filter(None, map(store.plant, changed)):
            if news_of(store, plant, outbox.told(plant.id), now):
                _, plants = self._gathering.setdefault(site_key(plant), (now.timestamp(), {}))
                plants[plant.id] = plant
        self._serial = serial
        for site, (since, plants) in sorted(self._gathering.items()):
            if now.timestamp() - since >= GATHER_S:
                each = (news_of(store, plants[id], outbox.told(id), now) for id in sorted(plants))
                if news := [item for items in each for item in items]:
                    outbox.post(news, letter(news, plants), self._targets)
                del self._gathering[site]


@contextmanager
def notifying(results: Path, state: Path, targets: Sequence[Target]) -> Iterator[None]:
    """Notify of the folder `results` while the block runs, remembering in the folder `state`.

    Of several processes with one `state`, one notifies, and the others stand by.
    """
    stop = threading.Event()
    outbox = _try_outbox(state)
    if outbox is None:
        log.info("Another pvwatch sends the notifications. This one takes over if it stops.")
    thread = threading.Thread(target=_run, args=(outbox, results, state, targets, stop))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _try_outbox(state: Path) -> Outbox | None:
    try:
        return Outbox(state)
    except InUse:
        return None


def _run(
    outbox: Outbox | None,
    results: Path,
    state: Path,
    targets: Sequence[Target],
    stop: threading.Event,
) -> None:
    while outbox is None:
        if stop.wait(POLL_S):
            return
        outbox = _try_outbox(state)
    senders = [
        threading.Thread(target=target.send_queued, args=(outbox, stop), daemon=True)
        for target in targets
    ]
    with closing(outbox):
        for sender in senders:
            sender.start()
        _follow(Notifier(outbox, [target.key for target in targets]), results, stop)
        deadline = time.monotonic() + _FINISH_S
        for sender in senders:
            sender.join(max(0, deadline - time.monotonic()))


def _follow(notifier: Notifier, results: Path, stop: threading.Event) -> None:
    trouble = None
    while not stop.is_set():
        try:
            with Store.open(results) as store:
                notifier.look(store, dt.datetime.now(dt.UTC))
        except (PvwatchError, sqlite3.Error) as error:
            if str(error) != trouble:
                log.warning("Notifications wait: %s", error)
            trouble = str(error)
        stop.wait(POLL_S)
