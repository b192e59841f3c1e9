"""Plays records into a live folder at a multiple of real time, for someone to watch."""

import threading
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby
from pathlib import Path

from pvwatch.engine.results import Alarm
from pvwatch.engine.site import Tick
from pvwatch.replay.live import LiveFolder
from pvwatch.sinks.store import Store
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Located, Reading


def play(
    records: Iterable[Located | Tick],
    fleet: Mapping[str, Plant],
    folder: Path,
    speed: float,
    on_alarm: Callable[[Alarm], None],
    stop: threading.Event,
) -> None:
    """Apply each instant's records, hurrying through nights. Report alarms that open or close."""
    live, known = LiveFolder(folder, fleet), _alarms(folder)
    waiting: list[Located | Tick] = []
    before_s = None
    for time_s, instant in groupby(records, time_s_of):
        batch, pause_s = list(instant), (time_s - (before_s or time_s)) / speed
        waiting, before_s = waiting + batch, time_s
        if not any(map(_is_daylight, batch)):
            continue
        if stop.wait(max(0, pause_s)):
            break
        live.apply(waiting)
        waiting, earlier, known = [], known, _alarms(folder)
        for key in sorted(known.keys() - earlier.keys()):
            on_alarm(known[key])
    else:
        live.apply(waiting)
    live.export()


def time_s_of(each: Located | Tick) -> float:
    return (each.record if isinstance(each, Located) else each).time.timestamp()


def _is_daylight(each: Located | Tick) -> bool:
    record = each.record if isinstance(each, Located) else each
    return isinstance(record, Reading) and (record.irradiance_wm2 or record.power_w or 0) > 0


def _alarms(folder: Path) -> dict[tuple[object, ...], Alarm]:
    with Store.open(folder) as store:
        return {(a.plant, a.kind, a.opened, a.closed is None): a for a in store.alarms()}
