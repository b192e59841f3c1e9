import csv
import datetime as dt

import icalendar
import pytest

from pvwatch.engine.results import Advice
from pvwatch.sinks.store import WritableStore
from pvwatch.telemetry.plant import Plant
from tests.support import pvwatch

FRIDAY = dt.date(2024, 5, 3)
GAINS = {"-A1": (90, 80, 70, 10), "b": (50, 49, 48, 47), "c": (5, 4, 3, 2), "d": (-9, -8, -7, -6)}


@pytest.fixture
def folder(tmp_path):
    with WritableStore.open(tmp_path / "results") as store:
        store.put_fleet({id: Plant(id=id, timezone="UTC", capacity_kw=1) for id in GAINS})
        for id, gains in GAINS.items():
            older = Advice(id, FRIDAY - dt.timedelta(days=1), "wait", None, 0, "", (999,) * 4)
            store.put([older, Advice(id, FRIDAY, "wait", None, 0, "", gains)])
        store.commit()
    return tmp_path / "results"


def test_the_table_the_csv_and_the_calendar_hold_the_same_plan(folder, tmp_path):
    table, calendar = tmp_path / "plan.csv", tmp_path / "plan.ics"
    run = pvwatch("schedule", folder, "--washes-per-day", 1, "--csv", table, "--ics", calendar)
    assert "Mon 2024-05-06" in run.stdout, run.stderr
    assert "gains 117 net" in run.stdout
    assert "no day for them: c." in run.stdout
    assert list(csv.reader(table.read_text().splitlines())) == [
        ["date", "plant", "net_gain", "best_date"],
        # Without the apostrophe a spreadsheet would take the id for a formula.
        ["2024-05-06", "'-A1", "70.0", "2024-05-04"],
        ["2024-05-07", "b", "47.0", "2024-05-04"],
    ]
    events = icalendar.Calendar.from_ical(calendar.read_bytes()).walk("VEVENT")
    assert [(event.start, event["summary"]) for event in events] == [
        (dt.date(2024, 5, 6), "Wash -A1"),
        (dt.date(2024, 5, 7), "Wash b"),
    ]
    assert len({event["uid"] for event in events}) == 2


def test_a_large_plant_takes_several_days_of_one_visit(tmp_path):
    plant = Plant(id="big", timezone="UTC", capacity_kw=250, site="s", visit_cost=30, currency="€")
    with WritableStore.open(tmp_path) as store:
        store.put_fleet({"big": plant})
        store.put([Advice("big", FRIDAY, "wash", None, 0, "", (100,) * 5)])
        store.commit()
    table, calendar = tmp_path / "plan.csv", tmp_path / "plan.ics"
    run = pvwatch("schedule", tmp_path, "--kw-per-day", 100, "--csv", table, "--ics", calendar)
    assert "gains €70 net" in run.stdout, run.stderr
    assert table.read_text().splitlines() == [
        "date,plant,net_gain,best_date,site,washed_kw,visit_cost",
        "2024-05-06,big,40.0,2024-05-04,s,100.0,30.0",
        "2024-05-07,big,40.0,2024-05-04,s,100.0,0",
        "2024-05-08,big,20.0,2024-05-04,s,50.0,0",
    ]
    events = icalendar.Calendar.from_ical(calendar.read_bytes()).walk("VEVENT")
    assert len({event["uid"] for event in events}) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--weekdays", "workdays"], "mon-fri"),
        (["--csv", "no/such/plan.csv"], "another place"),
        (["--kw-per-day", "nan"], "above 0"),
    ],
)
def test_a_wrong_option_gets_one_clear_line(folder, options, message):
    run = pvwatch("schedule", folder, *options, cwd=folder)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert message in run.stderr
