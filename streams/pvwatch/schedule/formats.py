"""A schedule as a table for the terminal, a spreadsheet and a calendar."""

import datetime as dt
import io

import icalendar
from rich import box
from rich.console import Console
from rich.table import Column, Table

from pvwatch.schedule.plan import Schedule, Visit
from pvwatch.sinks.rows import cell
from pvwatch.sinks.tables import write_csv
from pvwatch.sinks.wording import amount, money

COLUMNS = ("date", "plant", "net_gain", "best_date")
SITE_AND_SIZE_COLUMNS = ("site", "washed_kw", "visit_cost")
#: More names than this make a line that nobody reads.
MAX_NAMES = 10


def print_schedule(schedule: Schedule) -> None:
    if schedule.visits:
        Console(highlight=False, markup=False).print(_table(schedule))
        print()
    print(*verdicts(schedule), sep="\n")


def verdicts(schedule: Schedule) -> list[str]:
    """Return what the plan gains, and a sentence for each kind of plant that it leaves out."""
    period = f"from {schedule.first} to {schedule.last}"
    if schedule.visits:
        total = money(schedule.net_gain, schedule.currency)
        lines = [f"This plan gains {total} net, against no washes {period}."]
    else:
        lines = [f"No wash {'that pays fits the crew' if schedule.left_out else 'pays'} {period}."]
    absent = {
        "Worth a wash, but the crew has no day for them": schedule.left_out,
        "Worth a wash, but not yet a visit": schedule.not_worth_a_visit,
        "Left out, for their advice is too old": schedule.outdated,
    }
    return lines + [f"{why}: {_names(plants)}." for why, plants in absent.items() if plants]


def part_of(visit: Visit) -> str:
    return f" (day {visit.part} of {visit.parts})" if visit.parts > 1 else ""


def _table(schedule: Schedule) -> Table:
    more = ("kW", "Visit") if schedule.by_site_and_size else ()
    table = Table(
        "Day",
        Column("Plant", overflow="fold"),
        *(Column(figure, justify="right") for figure in ("Net gain", *more)),
        "Its own best day",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
    )
    for visit in schedule.visits:
        figures = amount(visit.washed_kw), money(visit.visit_cost) if visit.visit_cost else ""
        table.add_row(
            f"{visit.date:%a %Y-%m-%d}",
            visit.plant + part_of(visit),
            money(visit.net_gain),
            *figures[: len(more)],
            "" if visit.best_date == visit.date else f"{visit.best_date:%a %Y-%m-%d}",
        )
    return table


def as_csv(schedule: Schedule) -> bytes:
    header = COLUMNS + SITE_AND_SIZE_COLUMNS if schedule.by_site_and_size else COLUMNS
    text = io.StringIO()
    rows = (
        {name: cell(name, getattr(visit, name)) for name in header} for visit in schedule.visits
    )
    write_csv(text, header, rows)
    return text.getvalue().encode()


def as_icalendar(schedule: Schedule, now: dt.datetime) -> bytes:
    """Return an all-day event for each visit (RFC 5545)."""
    calendar = icalendar.Calendar(prodid="-//pvwatch//wash schedule//EN", version="2.0")
    for visit in schedule.visits:
        event = icalendar.Event()
        # With one identity for a plant's next wash, a newer plan moves it and makes no second.
        part = f"day-{visit.part}-of-" if visit.part > 1 else ""
        event.add("uid", f"{part}next-wash-{visit.plant}@pvwatch")
        event.add("sequence", schedule.first.toordinal())
        event.add("dtstamp", now)
        event.add("dtstart", visit.date)
        event.add("dtend", visit.date + dt.timedelta(days=1))
        event.add("summary", f"Wash {visit.plant}{part_of(visit)}")
        event.add(
            "description",
            f"Gains {money(visit.net_gain, schedule.currency)} net, unless rain cleans it first."
            f" When done: pvwatch event wash {visit.plant}",
        )
        calendar.add_component(event)
    return bytes(calendar.to_ical())


def _names(plants: list[str]) -> str:
    more = f" and {len(plants) - MAX_NAMES:,} more" if len(plants) > MAX_NAMES else ""
    return ", ".join(plants[:MAX_NAMES]) + more
