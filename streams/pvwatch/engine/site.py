"""One site's state machine, which is all that a driver needs of the engine.

A plant with no site is a site of one.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from pvwatch.engine import comparison
from pvwatch.engine.alarms.book import Alarms
from pvwatch.engine.plant import PlantEngine, Tick
from pvwatch.engine.results import Alarm, Daily, Losses, Result, SiteDay
from pvwatch.engine.state import Snapshot, Today, decode, encode
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Record

__all__ = ["SiteEngine", "Tick", "retire", "site_key", "sites_of", "step"]


def site_key(plant: Plant) -> str:
    """Return the name under which a plant's records come together: its site's, or its own."""
    return plant.site or plant.id


def sites_of(plants: Iterable[Plant]) -> dict[str, list[Plant]]:
    """Return the plants by `site_key`. Each list is one engine's."""
    sites: dict[str, list[Plant]] = defaultdict(list)
    for plant in plants:
        sites[site_key(plant)].append(plant)
    return dict(sites)


class SiteEngine:
    """Steps a site's plants together. Deterministic, with no I/O and no clock.

    `snapshots` are the stored states of those plants that have one, and `state` is the site's own,
    which stays small. Both may be of any released version.

    With `live`, each reading gives its `Progress` at once, and alarms open on the day so far.
    Without, both wait for the day's close or the end mark, which is much faster. The days and
    alarms come out the same.

    Each plant's records should come in time order, but plants may interleave in any way: the site
    waits for a plant that lags, until a `Tick` or some thousand readings of another say to go on.
    When the fleet file changes a site, make a new engine from the old one's snapshots.
    """

    def __init__(
        self,
        plants: Sequence[Plant],
        snapshots: Mapping[str, Snapshot] | None = None,
        state: bytes | None = None,
        *,
        live: bool = True,
    ) -> None:
        self.plants = {plant.id: plant for plant in plants}
        self._engines = {p.id: PlantEngine(p, (snapshots or {}).get(p.id)) for p in plants}
        self._site = comparison.SiteEngine(plants, state or None)
        self._changed: set[str] = set()

    def apply(self, record: Record | Tick) -> list[Result]:
        """Take in a record of one of the plants or of the site, and return its results.

        These may concern any of the plants. An `end` event closes the open days provisionally: send
        one for each plant when the data ends. A `Tick` is for one plant that has been quiet, and
        must come only when the driver has caught up with its input.
        """
        results: list[Result] = []
        if not record.plant:
            return results
        self._changed.add(record.plant)
        for result in self._engines[record.plant].apply(record):
            if isinstance(result, SiteDay):
                for finding in self._site.apply(result):
                    results += self.apply(finding) if isinstance(finding, Event) else [finding]
            else:
                results.append(result)
                if isinstance(result, Daily):
                    results.append(_losses(result))
        return results

    def is_slow(self, record: Record | Tick) -> bool:
        """Return whether `apply` would close or amend days, at milliseconds for each plant."""
        return bool(record.plant) and self._engines[record.plant].is_slow(record)

    def newest(self, plant: str) -> dt.datetime | None:
        """Return the time of a plant's newest reading."""
        return self._engines[plant].newest

    def snapshots(self) -> dict[str, Snapshot]:
        """Return every plant's state."""
        return {plant: engine.snapshot() for plant, engine in self._engines.items()}

    def take_changed(self) -> dict[str, Snapshot]:
        """Return the state of the plants that changed since the last call, or since the start."""
        changed, self._changed = self._changed, set()
        return {plant: self._engines[plant].snapshot() for plant in changed}

    def state(self) -> bytes:
        """Return the site's own state, to be stored with its plants'. It may be empty."""
        return self._site.snapshot() if len(self.plants) > 1 else b""


def step(
    plants: Sequence[Plant],
    snapshots: Mapping[str, Snapshot],
    state: bytes | None,
    records: Sequence[Record | Tick],
) -> tuple[dict[str, Snapshot], bytes, list[list[Result]]]:
    """Apply records live, as a pure function that a driver may run in another process.

    Return the snapshots that changed, the site's state, and each record's results.
    """
    engine = SiteEngine(plants, snapshots, state)
    results = [engine.apply(record) for record in records]
    return engine.take_changed(), engine.state(), results


def retire(plant: Plant, snapshot: Snapshot, time: dt.datetime) -> tuple[Snapshot, list[Alarm]]:
    """Close the alarms of a plant that has left the fleet file, and keep what it has learnt.

    Of `plant`, only the id and the time zone are used. A second call closes nothing.
    """
    today = decode(snapshot.today, Today)
    alarms = Alarms(plant, today.book)
    for name, alarm in list(today.book.open.items()):
        alarm.detail += " Closed because the plant left the fleet file."
        alarms.close(name, time.timestamp())
    closed = [alarm for alarm in alarms.news if isinstance(alarm, Alarm)]
    return Snapshot(encode(today), snapshot.history), closed


def _losses(row: Daily) -> Losses:
    if row.expected_kwh is None or row.observed_kwh is None:
        return Losses(row.plant, row.date)
    soiling, outage = row.soiling_lost_kwh or 0.0, row.outage_lost_kwh or 0.0
    fault = max((row.fault_lost_kwh or 0.0) - outage, 0.0)
    potential = row.expected_kwh + soiling
    rest = potential - row.observed_kwh - soiling - outage - fault
    causes = 0.0, outage, 0.0, 0.0, 0.0, fault, 0.0, soiling
    return Losses(row.plant, row.date, potential, row.observed_kwh, 0.0, *causes, rest)
