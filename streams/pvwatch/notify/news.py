"""What people should now be told of a plant, given what they have been told."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from pvwatch.engine.results import NOTICES, Alarm, Daily
from pvwatch.sinks.standing import current_advice
from pvwatch.sinks.store import Store
from pvwatch.sinks.wording import title
from pvwatch.telemetry.plant import Plant

#: What began or ended longer ago than this is history, not news.
RECENT = dt.timedelta(hours=24)
#: A plant is live if its last closed day is this recent: yesterday closes only in the small hours.
LIVE = dt.timedelta(days=2)
#: A wash that was asked for and not done is asked for again after this many days.
WASH_REMINDER_DAYS = 60

WASH = "wash"
#: An alarm is `inherited` if it was already old when notifications were first switched on.
Stage = Literal["open", "inherited", "ended"]


class Subject(NamedTuple):
    """An alarm by its kind and opening (seconds since 1970), or a wash, by its day's ordinal."""

    kind: str
    since: float


class News(NamedTuple):
    plant: str
    subject: Subject
    stage: Stage
    #: A few words for a title, and the sentences. Both are empty for what is only to be noted.
    headline: str = ""
    text: str = ""


def news_of(
    store: Store, plant: Plant, told: Mapping[Subject, Stage], now: dt.datetime
) -> list[News]:
    """Return the call-outs that opened or ended, and a wash that fell due."""
    days = store.latest(Daily, plant.id, WASH_REMINDER_DAYS)
    today = now.astimezone(ZoneInfo(plant.timezone)).date()
    live = bool(days) and today - days[-1].date <= LIVE
    alarms = _call_outs(store, plant)
    news = []
    for subject, alarm in alarms.items():
        stage = told.get(subject)
        if alarm.closed is None:
            if stage in (None, "ended") and (live or now - alarm.opened <= RECENT):
                news.append(News(plant.id, subject, "open", title(alarm), alarm.detail))
        elif stage == "open" or (stage != "ended" and now - alarm.closed <= RECENT):
            text = f"Ended at {alarm.closed:%H:%M} on {alarm.closed.day} {alarm.closed:%B}."
            headline = f"{title(alarm)} ended"
            news.append(News(plant.id, subject, "ended", headline, f"{text} {alarm.detail}"))
    news += _withdrawals(plant, told, alarms)
    advice = current_advice(store, plant.id, days)
    if advice and advice.action == "wash" and today - advice.date <= LIVE:
        asked = max((subject.since for subject in told if subject.kind == WASH), default=0)
        cleaned = any(day.mass_reset and day.date.toordinal() > asked for day in days)
        if cleaned or advice.date.toordinal() - asked >= WASH_REMINDER_DAYS:
            subject = Subject(WASH, advice.date.toordinal())
            news.append(News(plant.id, subject, "open", "Wash due", advice.reason))
    return news


def history_of(store: Store, plant: Plant, now: dt.datetime) -> Iterator[News]:
    """Yield what to note, and not to tell, when notifications are first switched on."""
    for subject, alarm in _call_outs(store, plant).items():
        if alarm.closed is None and now - alarm.opened > RECENT:
            yield News(plant.id, subject, "inherited")
        elif alarm.closed and now - alarm.closed <= RECENT:
            yield News(plant.id, subject, "ended")


def _call_outs(store: Store, plant: Plant) -> dict[Subject, Alarm]:
    alarms = (alarm for alarm in store.alarms(plant.id) if alarm.kind not in NOTICES)
    return {Subject(alarm.kind, alarm.opened.timestamp()): alarm for alarm in alarms}


def _withdrawals(
    plant: Plant, told: Mapping[Subject, Stage], alarms: Mapping[Subject, Alarm]
) -> Iterator[News]:
    for subject, stage in told.items():
        if stage == "open" and subject.kind != WASH and subject not in alarms:
            opened = dt.datetime.fromtimestamp(subject.since, ZoneInfo(plant.timezone))
            text = (
                f"The {subject.kind.replace('_', ' ')} alarm of {opened:%H:%M} on {opened.day}"
                f" {opened:%B} is withdrawn: later readings did not bear it out."
            )
            yield News(plant.id, subject, "ended", "Alarm withdrawn", text)
