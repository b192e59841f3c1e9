from functools import cache
from random import Random

import pytest
from msgspec.structs import replace

from pvwatch.engine.alarms.book import Alarms, Book
from pvwatch.engine.comparison import SiteEngine
from pvwatch.engine.peers.deficit import Deficit
from pvwatch.engine.results import Alarm, SiteDay
from tests.engine.roof import ROOF, at, changed, during, event, readings
from tests.plants import Run

FLEET = {name: replace(ROOF, id=name, site="farm", interval_minutes=60) for name in "abc"}


def site(days, first, events=(), fleet=FLEET):
    """Run `first` as plant a, beside two sound plants."""
    others = readings(days, FLEET["b"], seed=1) + readings(days, FLEET["c"], seed=2)
    return Run(fleet).feed(sorted([*events, *first, *others], key=lambda r: r.time)).end()


@cache
def weak_from_the_start():
    return site(18, readings(18, FLEET["a"], during(0, 13, 0.95)))


def test_a_plant_weak_from_its_first_day_is_named_within_ten_days_and_recovers():
    (alarm,) = weak_from_the_start().alarms()
    assert (alarm.plant, alarm.kind) == ("a", "peer_deficit")
    assert alarm.opened <= at(10)
    assert alarm.closed == at(16, 2)
    assert alarm.lost_kwh == pytest.approx(0.05 * 13 * 52, rel=0.25)


def test_the_order_in_which_plants_report_does_not_matter():
    days = [each for each in weak_from_the_start().results if isinstance(each, SiteDay)]
    queues = {name: [day for day in days if day.plant == name] for name in FLEET}
    state, alarms, random = None, {}, Random(0)
    while waiting := [name for name in queues if queues[name]]:
        day = queues[random.choices(waiting, [9, 3, 1][: len(waiting)])[0]].pop(0)
        engine = SiteEngine(list(FLEET.values()), state)
        results, state = engine.apply(day) + engine.apply(day), engine.snapshot()
        alarms |= {each.opened: each for each in results if isinstance(each, Alarm)}
    assert alarms
    assert list(alarms.values()) == weak_from_the_start().alarms()


def test_a_member_that_never_reports_does_not_hide_a_deficit():
    fleet = FLEET | {"d": replace(FLEET["a"], id="d")}
    result = site(11, readings(11, FLEET["a"], lambda day: 0.93), fleet=fleet)
    assert [(alarm.plant, alarm.kind) for alarm in result.alarms()] == [("a", "peer_deficit")]


def test_stops_and_restarts_are_no_deficit():
    result = site(11, readings(11, FLEET["a"], lambda day: not 0.45 < day % 1 < 0.55))
    assert {alarm.kind for alarm in result.alarms()} == {"outage"}


def test_dirt_is_no_deficit():
    assert not site(45, readings(45, FLEET["a"], lambda day: 1 - 0.003 * day)).alarms()


@pytest.mark.parametrize(("days_to_fall", "named"), [(1, True), (12, False)])
def test_a_gap_just_under_the_threshold_counts_only_when_it_came_suddenly(days_to_fall, named):
    deficit, alarms = Deficit(), Alarms(FLEET["a"], Book())
    for day in range(40):
        ratio = 1 - 0.03 * min(max((day - 10) / days_to_fall, 0), 1)
        deficit.review(FLEET["a"], at(day).timestamp(), ratio, 50, alarms)
    assert ("peer_deficit" in alarms) == named


def test_an_acknowledged_deficit_stays_closed():
    result = site(
        22, readings(22, FLEET["a"], lambda day: 0.92), [event("acknowledge", 10, 9, plant="a")]
    )
    assert [alarm.closed for alarm in result.alarms()] == [at(11, 2)]


@pytest.mark.parametrize("drift", [1.1, 0.9])
def test_a_pyranometer_that_drifts_against_its_site_is_neither_a_fault_nor_dirt(drift):
    first = changed(
        readings(24, FLEET["a"]), 14, 20, irradiance_wm2=lambda r: r.irradiance_wm2 * drift
    )
    result = site(24, first)
    (alarm,) = result.alarms()
    assert (alarm.plant, alarm.kind, alarm.opened.date()) == ("a", "sensor", at(15).date())
    assert alarm.closed.date() == at(21).date()
    rows = [row for row in result.daily if row.plant == "a"]
    assert max(row.soiling_loss_pct or 0 for row in rows[14:]) < 2
    assert max(abs(row.error_pct) for row in rows[15:20] + rows[21:]) < 2
