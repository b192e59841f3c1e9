from functools import cache
from random import Random

import pytest
from msgspec.structs import replace

from pvwatch.engine.site import Tick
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
    # The first days had no expectation, and so no row in the ledger.
    assert alarm.lost_kwh == pytest.approx(0.05 * 13 * 52, rel=0.25)
    rows = [row for row in weak_from_the_start().daily if row.plant == "a"]
    assert sum(row.fault_lost_kwh or 0 for row in rows) == pytest.approx(alarm.lost_kwh)


def test_closed_days_do_not_depend_on_how_the_plants_interleave():
    weak = readings(18, FLEET["a"], during(0, 13, 0.95))
    queues = [weak, readings(18, FLEET["b"], seed=1), readings(18, FLEET["c"], seed=2)]
    result, random = Run(FLEET), Random(0)
    while waiting := [queue for queue in queues if queue]:
        (queue,) = random.choices(waiting, [9, 3, 1][: len(waiting)])
        result.feed(queue[:20])
        del queue[:20]
        result.engines = Run(FLEET, result.stored()).engines
    expected = weak_from_the_start()
    assert (result.end().daily, result.alarms()) == (expected.daily, expected.alarms())


def test_a_live_site_goes_on_without_a_plant_that_the_clock_finds_quiet():
    result = Run(FLEET).feed(r for r in readings(2, FLEET["a"]) if r.time <= at(1, 3))
    assert not result.daily
    result.feed(Tick(name, at(1, 3), at(0)) for name in "bc")
    assert [row.plant for row in result.daily] == ["a"]


def test_a_member_that_never_reports_does_not_hide_a_deficit():
    fleet = FLEET | {"d": replace(FLEET["a"], id="d")}
    result = site(11, readings(11, FLEET["a"], lambda day: 0.93), fleet=fleet)
    assert [(alarm.plant, alarm.kind) for alarm in result.alarms()] == [("a", "peer_deficit")]


def test_stops_and_restarts_are_no_deficit():
    result = site(11, readings(11, FLEET["a"], lambda day: not 0.45 < day % 1 < 0.55))
    assert {alarm.kind for alarm in result.alarms()} == {"outage"}


def test_dirt_is_no_deficit():
    assert not site(45, readings(45, FLEET["a"], lambda day: 1 - 0.003 * day)).alarms()


def test_an_acknowledged_deficit_stays_closed():
    result = site(
        22, readings(22, FLEET["a"], lambda day: 0.92), [event("acknowledge", 10, 9, plant="a")]
    )
    assert [alarm.closed for alarm in result.alarms()] == [at(10, 9)]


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
