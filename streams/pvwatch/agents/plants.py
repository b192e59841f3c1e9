"""One plant in a worker: its engine's snapshot, and all that the worker stores beside it."""

import datetime as dt
import zlib
from collections.abc import Iterator, Mapping
from typing import Literal, Self

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from pvwatch.agents import open_alarms, wire
from pvwatch.agents.journal import damaged
from pvwatch.agents.outbox import Outbox, Row
from pvwatch.engine.results import Alarm, Geometry, Refit, Withdrawn
from pvwatch.engine.site import retire
from pvwatch.engine.state import Snapshot
from pvwatch.sinks.influx_points import Plotted, Point, plant_tags, result_point
from pvwatch.telemetry.plant import Plant

LEFT = "Closed because the plant left the fleet file."


class Checkpoint(Struct, kw_only=True, omit_defaults=True, gc=False):
    """The part of a plant's state that changes all the time. Its history is stored apart."""

    today: bytes = b""
    #: Ties it to its history.
    history_crc: int = 0
    #: The last offset applied, by the partition from which the message came.
    offsets: dict[int, int] = {}
    #: The time of the newest reading, and when a reading last arrived.
    newest: dt.datetime | None = None
    heard: dt.datetime | None = None
    #: `left` the fleet file, or `released` for the partition of its new site to take.
    status: Literal["here", "left", "released"] = "here"
    #: Of the description that was last announced.
    description_crc: int = 0
    site: str | None = None
    #: Each earlier site, after the last time for which the plant had rows there.
    former_sites: tuple[tuple[dt.datetime, str | None], ...] = ()
    alarms: open_alarms.Alarms = ()
    outbox: Outbox = field(default_factory=Outbox)


class HeldPlant:
    __slots__ = ("changed", "checkpoint", "history", "history_changed", "id", "partition", "remind")

    def __init__(
        self, id: str, partition: int, checkpoint: Checkpoint | None = None, history: bytes = b""
    ) -> None:
        self.id, self.partition = id, partition
        self.checkpoint, self.history = checkpoint or Checkpoint(), history
        #: Whether there is anything new to store.
        self.changed = self.history_changed = False
        #: Whether its open alarms are due to be written again.
        self.remind = False

    @classmethod
    def restored(cls, id: str, partition: int, values: Mapping[str, bytes]) -> Self:
        """Return the plant as the journal's values have it."""
        try:
            checkpoint = msgspec.msgpack.decode(values[f"plant/{id}/today"], type=Checkpoint)
        except msgspec.DecodeError as error:
            raise damaged(f"plant/{id}", str(error)) from None
        history = values.get(f"plant/{id}/history", b"")
        if zlib.crc32(history) != checkpoint.history_crc:
            raise damaged(f"plant/{id}", "its history is missing, or of another day")
        checkpoint.outbox.contest(checkpoint.outbox.owed.values(), dt.datetime.now(dt.UTC))
        return cls(id, partition, checkpoint, history)

    def take_changes(self) -> Iterator[tuple[str, bytes]]:
        """Yield the journal's values that have changed."""
        if self.history_changed:
            self.checkpoint.history_crc = zlib.crc32(self.history)
            yield f"plant/{self.id}/history", self.history
        if self.changed or self.history_changed:
            yield f"plant/{self.id}/today", msgspec.msgpack.encode(self.checkpoint)
        self.changed = self.history_changed = False

    @property
    def snapshot(self) -> Snapshot | None:
        return Snapshot(self.checkpoint.today, self.history) if self.checkpoint.today else None

    def keep(self, snapshot: Snapshot) -> None:
        if snapshot.today != self.checkpoint.today:
            self.checkpoint.today, self.changed = snapshot.today, True
        if snapshot.history != self.history:
            self.history, self.history_changed = snapshot.history, True

    def describe(self, plant: Plant) -> None:
        """Follow the fleet file, and announce what it changed."""
        stored, crc = self.checkpoint, zlib.crc32(msgspec.json.encode(plant))
        if stored.status == "here" and stored.description_crc == crc:
            return
        times = [alarm.alarm(self.id).opened for alarm in stored.alarms]
        last_row = max(filter(None, [stored.newest, *times]), default=None)
        if plant.site != stored.site and last_row:
            stored.former_sites += ((last_row, stored.site),)
        stored.status, stored.description_crc, stored.site = "here", crc, plant.site
        self.announce(plant)

    def announce(self, plant: Plant | None) -> None:
        seen = wire.Seen(self.id, self.checkpoint.newest, plant, self.partition, left=not plant)
        self._owe(Row("seen", wire.outgoing(seen), None))

    def retire(self, now: dt.datetime) -> None:
        """Close the alarms of a plant that has left the fleet file, and keep what it has learnt."""
        plant = Plant(id=self.id, timezone="UTC", capacity_kw=1, site=self.checkpoint.site)
        if self.snapshot:
            self.keep(retire(plant, self.snapshot, now)[0])
        # From our own list: the fleet file took with it the time zone, and so the alarms' keys.
        for alarm in [each.alarm(self.id) for each in self.checkpoint.alarms if each.open]:
            closed = max(now.replace(microsecond=0).astimezone(alarm.opened.tzinfo), alarm.opened)
            self.add(replace(alarm, closed=closed, detail=f"{alarm.detail} {LEFT}"), plant)
        self.checkpoint.status = "left"
        self.announce(None)

    def add(self, result: Plotted | Geometry, plant: Plant) -> None:
        """Owe a result's row."""
        if isinstance(result, Geometry):
            return self._owe(Row("geometry", wire.outgoing(result), None))
        point = self._in_its_series(result_point(result, plant), plant)
        key = f"{point.measurement}/{point.tags.get('kind', '')}/{point.time_ms}"
        if isinstance(result, Alarm | Withdrawn):
            self.checkpoint.alarms = open_alarms.updated(self.checkpoint.alarms, result)
        message = None if isinstance(result, Refit) else wire.outgoing(result)
        return self._owe(Row(key, message, point))

    def _owe(self, row: Row) -> None:
        self.checkpoint.outbox.add(row)
        self.changed = True

    def _in_its_series(self, point: Point, plant: Plant) -> Point:
        """Tag a row with the site of its own time. Under a new tag it would stand twice."""
        for until, site in self.checkpoint.former_sites:
            if point.time_ms <= 1000 * until.timestamp():
                kind = {name: tag for name, tag in point.tags.items() if name == "kind"}
                return replace(point, tags=plant_tags(plant.id, site) | kind)
        return point
