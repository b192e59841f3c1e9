"""A plant's open alarms, kept so that they can be written again with the present time.

An alarm's own point stands at the time it opened, where a bucket's retention will delete it.
"""

import datetime as dt
import itertools
from collections.abc import Iterator, Mapping

from msgspec import Struct
from msgspec.structs import replace

from pvwatch.engine.results import Alarm, AlarmKind, Withdrawn
from pvwatch.sinks.influx_points import Point, point
from pvwatch.sinks.rows import cell


class OpenAlarm(Struct, frozen=True, gc=False):
    kind: AlarmKind
    #: Tells apart a plant's open alarms of one kind. Reusing it bounds InfluxDB's series.
    slot: int
    #: As text, since MessagePack would drop the offset, which is part of the alarm's key.
    opened: str
    lost_kwh: float | None
    detail: str
    #: False once it has closed, until InfluxDB has been told.
    open: bool = True

    def alarm(self, plant: str) -> Alarm:
        opened = dt.datetime.fromisoformat(self.opened)
        return Alarm(plant, self.kind, opened, None, self.lost_kwh, self.detail)


Alarms = tuple[OpenAlarm, ...]


def updated(alarms: Alarms, news: Alarm | Withdrawn) -> Alarms:
    alarm = news.alarm if isinstance(news, Withdrawn) else news
    alike = [each for each in alarms if each.kind == alarm.kind and each.open]
    known = next((e for e in alike if dt.datetime.fromisoformat(e.opened) == alarm.opened), None)
    if isinstance(news, Withdrawn) or alarm.closed:
        return tuple(replace(each, open=False) if each is known else each for each in alarms)
    taken = {each.slot for each in alike if each is not known}
    slot = known.slot if known else next(n for n in itertools.count(1) if n not in taken)
    others = (each for each in alarms if (each.kind, each.slot) != (alarm.kind, slot))
    lost_kwh = None if alarm.lost_kwh is None else float(alarm.lost_kwh)
    return (*others, OpenAlarm(alarm.kind, slot, alarm.opened.isoformat(), lost_kwh, alarm.detail))


def points(alarms: Alarms, tags: Mapping[str, str], now: dt.datetime) -> Iterator[Point]:
    for alarm in alarms:
        values = {
            "open": alarm.open,
            "opened": alarm.opened,
            "lost_kwh": cell("lost_kwh", alarm.lost_kwh),
            "detail": alarm.detail,
        }
        yield point(
            "open_alarm", {**tags, "kind": alarm.kind, "slot": str(alarm.slot)}, now, values
        )
