"""A schedule as a table for the terminal, a spreadsheet and a calendar."""

import datetime as dt
import io
from pathlib import Path

import icalendar
from rich import box
from rich.console import Console
from rich.table import Column, Table

from pvwatch.engine.advice import money
from pvwatch.schedule.plan import Schedule
from pvwatch.sinks.tables import write_csv
from pvwatch_models.errors import InputError

COLUMNS = ("date", "plant", "net_gain", "best_date")
#: More names than this make a line that nobody reads.
MAX_NAMES = 10


def print_schedule(schedule: Schedule) -> None:
    period = f"from {schedule.first} to {schedule.last}"
    if schedule.visits:
        table = Table(
            "Day",
            Column("Plant", overflow="fold"),
            Column("Net gain", justify="right"),
            "Its own best day",
            box=box.SIMPLE_HEAD,
            show_edge=False,
            pad_edge=False,
        )
        for visit in schedule.visits:
            best = "" if visit.best_date == visit.date else f"{visit.best_date:%a %Y-%m-%d}"
            table.add_row(f"{visit.date:%a %Y-%m-%d}", visit.plant, money(visit.net_gain), best)
        Console(highlight=False, markup=False).print(table)
        total = money(sum(visit.net_gain for visit in schedule.visits))
        print(f"\nThis plan gains {total} net, against no washes {period}.")
    else:
        print(f"No wash {'that pays fits the crew' if schedule.left_out else 'pays'} {period}.")
    if schedule.left_out:
        print(f"Worth a wash, but the crew has no day for them: {_names(schedule.left_out)}.")
    if schedule.outdated:
        print(f"Left out, for their advice is too old: {_names(schedule.outdated)}.")


def as_csv(schedule: Schedule) -> bytes:
    rows = [
        (visit.date.isoformat(), visit.plant, visit.net_gain, visit.best_date.isoformat())
        for visit in schedule.visits
    ]
    text = io.StringIO()
    write_csv(text, COLUMNS, (dict(zip(COLUMNS, row, strict=True)) for row in rows))
    return text.getvalue().encode()


def as_icalendar(schedule: Schedule, now: dt.datetime) -> bytes:
    """Return an all-day event for each visit (RFC 5545)."""
    calendar = icalendar.Calendar(prodid="-//pvwatch//wash schedule//EN", version="2.0")
    for visit in schedule.visits:
        event = icalendar.Event()
        # With one identity for a plant's next wash, a newer plan moves it and makes no second.
        event.add("uid", f"next-wash-{visit.plant}@pvwatch")
        event.add("sequence", schedule.first.toordinal())
        event.add("dtstamp", now)
        event.add("dtstart", visit.date)
        event.add("dtend", visit.date + dt.timedelta(days=1))
        event.add("summary", f"Wash {visit.plant}")
        event.add(
            "description",
            f"Gains {money(visit.net_gain)} net, unless rain cleans it first."
            f" When done: pvwatch event wash {visit.plant}",
        )
        calendar.add_component(event)
    return bytes(calendar.to_ical())


def save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another place.") from error


def _names(plants: list[str]) -> str:
    more = f" and {len(plants) - MAX_NAMES:,} more" if len(plants) > MAX_NAMES else ""
    return ", ".join(plants[:MAX_NAMES]) + more
