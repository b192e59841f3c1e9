"""Runs records through the engine into a results folder, whole or not at all."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pvwatch.engine.site import Tick
from pvwatch.replay.dispatch import Dispatcher, adopt_fleet
from pvwatch.replay.pool import start_jobs
from pvwatch.replay.task import Input
from pvwatch.sinks.store import WritableStore
from pvwatch.sinks.tables import exporting, refuse_others_files
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Located, Reading, Rejected
from pvwatch_models.errors import InputError

#: Bounds memory, at about 100 MB, when one day of a large fleet holds more records than this.
MAX_BATCH_RECORDS = 200_000
#: Is set in a folder whose last writer expected more data, and so marked no end.
LIVE_NOTE = "live"

_DAY_S = 86_400
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


@dataclass
class _Seen:
    sites: set[str] = field(default_factory=set)
    newest_s: float = 0
    reading: bool = False
    first_rejected: Rejected | None = None

    @property
    def newest(self) -> dt.datetime:
        return _EPOCH + dt.timedelta(seconds=self.newest_s)


def replay(
    records: Iterable[Located | Rejected | Tick],
    fleet: Mapping[str, Plant],
    out: Path,
    *,
    jobs: int = 1,
    simulated: bool = False,
) -> list[str]:
    """Carry on from what `out` holds through `records`, and write its tables anew.

    Return an account of the records that the engine set aside. The results are the same for any
    number of `jobs`. `simulated` has the page say so. If this fails or is interrupted, `out` stays
    as it was.
    """
    with start_jobs(jobs) as pool, WritableStore.open(out) as store:
        if not store.revision:
            refuse_others_files(out)
        dispatcher, seen = Dispatcher(fleet, pool, live=False), _Seen()
        for batch in _batches(records, store, seen):
            seen.sites |= dispatcher.submit(store, batch)
        _require_something_usable(seen, store)
        heard = (plant for site in seen.sites for plant in dispatcher.sites[site])
        dispatcher.submit(store, (Event(plant.id, seen.newest, "end") for plant in heard))
        dispatcher.save(store)
        adopt_fleet(store, fleet, seen.newest)
        store.put_note(LIVE_NOTE, "")
        if simulated:
            store.mark_simulated()
        with exporting(store, out):
            store.commit()
    return dispatcher.take_refusals()


def _batches(
    records: Iterable[Located | Rejected | Tick], store: WritableStore, seen: _Seen
) -> Iterator[list[Input]]:
    """Yield inputs a UTC day at a time, and store what the reader set aside."""
    batch: list[Input] = []
    for each in records:
        if isinstance(each, Rejected):
            store.put([each])
            seen.first_rejected = seen.first_rejected or each
            continue
        record = each.record if isinstance(each, Located) else each
        time_s = record.time.timestamp()
        if len(batch) >= MAX_BATCH_RECORDS or time_s // _DAY_S > seen.newest_s // _DAY_S:
            yield batch
            batch = []
        batch.append(each)
        seen.newest_s = max(seen.newest_s, time_s)
        seen.reading = seen.reading or isinstance(record, Reading)
    yield batch


def _require_something_usable(seen: _Seen, store: WritableStore) -> None:
    """Events alone will do for a folder that has results, unless the readings were refused."""
    first = seen.first_rejected
    if seen.reading or (seen.sites and store.revision and first is None):
        return
    if first is None:
        raise InputError("the input holds no readings, so nothing was written.")
    place = first.source if first.line is None else f"{first.source}, line {first.line}"
    raise InputError(f"no reading was usable, so nothing was written. {place}: {first.reason}")
