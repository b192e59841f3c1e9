"""A site's waiting records as one pure function, which runs in another process."""

import datetime as dt
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pvwatch.engine.results import Result
from pvwatch.engine.site import SiteEngine, Tick
from pvwatch.engine.state import Snapshot
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Record

#: A step takes no further record after this long, so that other sites get the process.
TURN_S = 2.0


class Stepped(NamedTuple):
    #: The snapshots that changed, and the time of those plants' newest readings.
    snapshots: dict[str, Snapshot]
    newest: dict[str, dt.datetime | None]
    state: bytes
    #: Those of each record that was applied: the first, and as many more as there was time for.
    results: list[list[Result]]


def apply(
    plants: Sequence[Plant],
    snapshots: Mapping[str, Snapshot],
    state: bytes | None,
    records: Sequence[Record | Tick],
) -> Stepped:
    """Stop short of a record on which the engine fails, and raise only if that is the first."""
    engine, deadline = SiteEngine(plants, snapshots, state), time.monotonic() + TURN_S
    results: list[list[Result]] = []
    for record in records:
        try:
            results.append(engine.apply(record))
        except Exception:
            if not results:
                raise
            return apply(plants, snapshots, state, records[: len(results)])
        if time.monotonic() > deadline:
            break
    changed = engine.take_changed()
    return Stepped(changed, {id: engine.newest(id) for id in changed}, engine.state(), results)
