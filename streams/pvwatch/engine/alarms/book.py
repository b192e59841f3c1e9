"""The alarms that are open, and the news of each change to them."""

from collections.abc import Callable

from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S, calendar_of
from pvwatch.engine.results import Alarm, AlarmKind, Withdrawn
from pvwatch.telemetry.plant import Plant

#: These open on a few readings, so their day's close looks at them again.
LIVE_KINDS = ("outage", "underperformance")


class Open(Struct, array_like=True):
    kind: AlarmKind
    opened: float
    lost_kwh: float | None
    detail: str
    #: When it was last sent.
    told: float


class Book(Struct):
    """One plant's stored alarms, each under a name of its watcher's choosing."""

    open: dict[str, Open] = {}
    #: Alarms that only a provisional close has opened.
    provisional: list[Open] = []
    #: Live alarms that their day's close has yet to bear out.
    unchecked: list[Open] = []


class Alarms:
    """Opens, updates and closes a plant's alarms, and gathers the results to send."""

    def __init__(self, plant: Plant, book: Book) -> None:
        self._plant, self._book = plant, book
        self.news: list[Alarm | Withdrawn] = []

    def __contains__(self, name: str) -> bool:
        return name in self._book.open

    def names(self, kind: AlarmKind) -> list[str]:
        return [name for name, alarm in self._book.open.items() if alarm.kind == kind]

    def keep(
        self, name: str, kind: AlarmKind, time: float, lost_kwh: float | None, detail: str
    ) -> None:
        """Open an alarm, or bring it up to date. An update is sent once an hour at most."""
        if name not in self._book.open and kind in LIVE_KINDS:
            self._book.unchecked.append(Open(kind, time, lost_kwh, detail, time))
        alarm = self._book.open.setdefault(name, Open(kind, time, lost_kwh, detail, 0.0))
        alarm.lost_kwh, alarm.detail = lost_kwh, detail
        if abs(time - alarm.told) >= HOUR_S:
            alarm.told = time
            self.news.append(self._result(alarm))

    def close(self, name: str, time: float) -> None:
        """Close an alarm, if it is open."""
        alarm = self._book.open.pop(name, None)
        if alarm is not None:
            self.news.append(self._result(alarm, max(time, alarm.opened)))

    def check(self, until: float, holds: Callable[[Open], bool]) -> None:
        """Withdraw each live alarm up to `until`, unless its cause `holds` at its opening."""
        book = self._book
        for alarm in book.unchecked:
            if alarm.opened <= until and not holds(alarm):
                key = alarm.kind, alarm.opened
                book.open = {n: a for n, a in book.open.items() if (a.kind, a.opened) != key}
                self.news.append(Withdrawn(self._result(alarm)))
        book.unchecked = [alarm for alarm in book.unchecked if alarm.opened > until]

    def restate(self) -> None:
        """Send every open alarm as it stands, over whatever a provisional close said of it."""
        sent = [each for each in self.news if isinstance(each, Alarm)]
        self.news += [r for r in map(self._result, self._book.open.values()) if r not in sent]

    def settle(self, trial: "Alarms", until: float) -> None:
        """Withdraw the provisional alarms up to `until` that `trial` did not open again.

        `trial` is this itself after a real close, or its copy after another provisional one.
        """
        raised = {(a.kind, a.opened.timestamp()): a for a in trial.news if isinstance(a, Alarm)}
        real = {(alarm.kind, round(alarm.opened, 6)) for alarm in self._book.open.values()}
        waiting = [alarm for alarm in self._book.provisional if alarm.opened > until]
        for alarm in self._book.provisional:
            if alarm.opened <= until and (alarm.kind, alarm.opened) not in {*raised, *real}:
                trial.news.append(Withdrawn(self._result(alarm)))
        if trial is not self:
            waiting += [
                Open(kind, opened, alarm.lost_kwh, alarm.detail, opened)
                for (kind, opened), alarm in raised.items()
                if (kind, opened) not in real
            ]
        self._book.provisional = waiting

    def _result(self, alarm: Open, closed: float | None = None) -> Alarm:
        local = calendar_of(self._plant.timezone).local
        ended = None if closed is None else local(closed)
        return Alarm(
            self._plant.id, alarm.kind, local(alarm.opened), ended, alarm.lost_kwh, alarm.detail
        )


def energy(kwh: float) -> str:
    """Return an energy as an alarm's sentence gives it."""
    if kwh >= 10_000:
        return f"{kwh / 1000:,.0f} MWh"
    return f"{kwh:,.0f} kWh" if kwh >= 10 else f"{kwh:.1f} kWh"
