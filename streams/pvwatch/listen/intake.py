"""Turns messages into records in the journal, and only then lets their sources acknowledge them."""

import logging
import queue
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from pvwatch.listen.journal import Journal
from pvwatch.sources.decoder import Decoder
from pvwatch.sources.joining import JOIN_S
from pvwatch.sources.message import Message, Receipt
from pvwatch.telemetry.records import Located, Rejected

log = logging.getLogger(__name__)

#: So many messages wait in memory at most, and share one write to the disk.
BATCH_MESSAGES = 1000
#: With this many records undelivered, about 1 GB, no more messages are taken.
MAX_WAITING_RECORDS = 5_000_000
#: Of one reason from one topic in an hour. A misconfigured logger must not fill the disk.
KEPT_REJECTIONS = 1000
_PARTICULARS = re.compile(r'".*"|\d+')
_CLOCK_S = 0.5
#: After a start, the broker's backlog comes first: it may hold the rest of a reading.
_BACKLOG_S = 3


class _Arrival(NamedTuple):
    message: Message
    time: float
    on_stored: Callable[[Receipt], None]


class Intake:
    """Runs in a thread of its own. `stored` is set whenever the journal has gained records."""

    def __init__(self, journal: Journal, decoder: Decoder) -> None:
        self._journal, self.decoder = journal, decoder
        self._arrivals: queue.Queue[_Arrival] = queue.Queue(BATCH_MESSAGES)
        self._stopping = threading.Event()
        self._rejections: Counter[tuple[str, str]] = Counter()
        self._hour = 0.0
        self.stored = threading.Event()

    def receive(self, message: Message, on_stored: Callable[[Receipt], None]) -> None:
        """Queue a message. One that comes while we stop is not acknowledged, so comes again."""
        arrival = _Arrival(message, time.time(), on_stored)
        while not self._stopping.is_set():
            try:
                return self._arrivals.put(arrival, timeout=_CLOCK_S)
            except queue.Full:
                continue
        return None

    def run(self) -> None:
        """Store messages until `stop`, and then those that still wait."""
        clock_due = time.monotonic() + _BACKLOG_S
        while not (self._stopping.is_set() and self._arrivals.empty()):
            while self._journal.waiting() > MAX_WAITING_RECORDS and not self._stopping.wait(1):
                pass
            self._store(self._next_batch())
            if time.monotonic() >= clock_due and self._arrivals.empty():
                self._store_due(time.time())
                clock_due = time.monotonic() + _CLOCK_S
        self._store_due(time.time() + JOIN_S)

    def stop(self) -> None:
        self._stopping.set()

    def _next_batch(self) -> list[_Arrival]:
        try:
            first = self._arrivals.get(timeout=_CLOCK_S)
        except queue.Empty:
            return []
        return [first, *(self._arrivals.get() for _ in range(self._arrivals.qsize()))]

    def _store(self, arrivals: Sequence[_Arrival]) -> None:
        if not arrivals:
            return
        receipts, kept, decoder = [], [], self.decoder
        with self._journal.transaction():
            for message, arrived, _ in arrivals:
                if self._journal.is_repeat(message):
                    receipts.append(Receipt(0, []))
                    continue
                items, usable = decoder.decode(message, arrived, self._journal.count(message))
                kept += self._within_limit(items)
                reasons = [item.reason for item in items if isinstance(item, Rejected)]
                receipts.append(Receipt(usable, reasons))
            self._journal.append(kept)
            self._journal.put_joins(decoder.take_changed())
        self.stored.set()
        for arrival, receipt in zip(arrivals, receipts, strict=True):
            arrival.on_stored(receipt)

    def _store_due(self, now: float) -> None:
        decoder = self.decoder
        if items := decoder.due(now):
            with self._journal.transaction():
                self._journal.append(items)
                self._journal.put_joins(decoder.take_changed())
            self.stored.set()

    def _within_limit(self, items: Iterable[Located | Rejected]) -> list[Located | Rejected]:
        return [item for item in items if isinstance(item, Located) or self._count(item)]

    def _count(self, rejected: Rejected) -> bool:
        """Count a rejection, log the first of its kind, and return whether to keep it."""
        hour = time.monotonic() // 3600
        if hour != self._hour or len(self._rejections) > 10 * KEPT_REJECTIONS:
            self._hour, self._rejections = hour, Counter()
        kind = rejected.source, _PARTICULARS.sub("", rejected.reason)
        self._rejections[kind] += 1
        if self._rejections[kind] == 1:
            log.warning("Set aside from %r: %s", rejected.source, rejected.reason)
        elif self._rejections[kind] == KEPT_REJECTIONS:
            log.warning("Keeping no more this hour like %r: %s", rejected.source, rejected.reason)
        return self._rejections[kind] <= KEPT_REJECTIONS
