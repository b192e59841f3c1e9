"""Repeats, disorder, backlogs, pauses and restarts."""

from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import json
from msgspec.structs import replace
from pytest import approx

from pvwatch.engine.results import Advice, Withdrawn
from pvwatch.engine.site import SiteEngine
from pvwatch.engine.state import Snapshot
from pvwatch.telemetry.records import Reading, Rejected
from pvwatch_models.errors import InputError
from tests.engine.roof import ROOF, at, changed, during, event, play, readings
from tests.plants import Run

PRICED = replace(ROOF, price_per_kwh=0.2, wash_cost=5)


@cache
def story():
    """Return 18 days with dust, rain, a wash, an outage and a step."""
    factor = lambda day: during(9.4, 9.6, 0)(day) * during(13, 99, 0.85)(day)  # noqa: E731
    records = changed(readings(18, factor=factor), 0, 18, pm2_5_ugm3=lambda r: r.ambient_temp_c)
    events = [event("rain", 9, 20, 35.0), event("wash", 11, 5), event("maintenance", 12, 9, 2.0)]
    return sorted(events + records, key=lambda record: record.time)


def outcome(result):
    advice = {each.date: each for each in result.results if isinstance(each, Advice)}
    return result.daily, result.alarms(), advice


@cache
def undisturbed():
    return outcome(play(story(), plant=PRICED))


@cache
def before_the_outage():
    return Run({"roof": PRICED}).feed(r for r in story() if r.time <= at(9)).stored()


@given(st.randoms(use_true_random=True), st.integers(0, 30))
def test_repeats_and_disorder_within_a_day_change_nothing_in_its_row(random, repeats):
    day = [record for record in story() if at(9) < record.time <= at(10)]
    day += random.choices(day, k=repeats)
    random.shuffle(day)
    result = Run({"roof": PRICED}, before_the_outage())
    assert result.feed(day).end().daily[-1] == undisturbed()[0][9]


@settings(max_examples=4)
@given(st.lists(st.integers(300, 860), min_size=1, max_size=3))
def test_pauses_and_restarts_anywhere_change_nothing(cuts):
    result, cuts = Run({"roof": PRICED}), [0, *sorted(cuts), None]
    for start, end in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        result.feed(story()[start:end]).end()
        result.engines = Run({"roof": PRICED}, result.stored()).engines
    assert outcome(result) == undisturbed()


def test_the_same_records_twice_change_nothing():
    assert outcome(Run({"roof": PRICED}).feed(story()).end().feed(story()).end()) == undisturbed()


def test_the_same_minutes_twice_change_nothing_though_closed_days_are_thinned():
    plant = replace(ROOF, interval_minutes=1)
    result = play(readings(3, plant), plant=plant)
    rows = result.daily
    assert result.feed(readings(3, plant)).end().daily == rows


def test_every_result_is_plain_data_that_json_can_carry():
    results = Run({"roof": PRICED}, live=False).feed(story()).end().results
    assert len(json.decode(json.encode(results))) == len(results)


def test_a_replay_gives_the_rows_and_alarms_of_a_live_run():
    result = Run({"roof": PRICED}, live=False).feed(story()).end()
    assert outcome(result) == undisturbed()


def test_an_alarm_from_half_a_day_is_withdrawn_when_the_rest_clears_it():
    records = readings(
        18, factor=lambda day: during(15, 16.5, 0.9)(day) * during(16.5, 17, 1.1)(day)
    )
    result = Run({"roof": ROOF}).feed(r for r in records if r.time <= at(16, 12)).end()
    assert [alarm.kind for alarm in result.alarms()] == ["sustained_loss"]
    result.feed(r for r in records if r.time > at(16, 12)).end()
    assert not result.alarms()
    assert sum(isinstance(each, Withdrawn) for each in result.results) == 1


@pytest.mark.parametrize("counter", [False, True])
def test_a_backlog_after_live_data_amends_two_weeks_and_opens_no_stale_alarm(counter):
    records, total = readings(25, factor=during(14.4, 14.6, 0)), 0.0
    if counter:
        records = [
            replace(r, power_w=None, energy_wh=(total := total + r.power_w / 2)) for r in records
        ]
    backlog = [r for r in records if at(10, 12) < r.time <= at(24, 10)]
    live = [r for r in records if r not in backlog]
    result = Run({"roof": ROOF}).feed(live[:-10]).feed(backlog).feed(live[-10:]).end()
    for amended, row in zip(result.daily[10:], play(records).daily[10:], strict=True):
        assert (amended.observed_kwh, amended.coverage) == approx((row.observed_kwh, row.coverage))
        assert amended.error_pct == approx(row.error_pct, abs=2)
    assert not result.alarms()


def test_anything_older_changes_nothing_and_is_rejected_with_its_reason():
    result = play(readings(20))
    rows = result.daily
    result.feed([Reading("roof", at(2, 12.25), 9000.0), event("wash", 2)]).end()
    reasons = [each.reason for each in result.results if isinstance(each, Rejected)]
    assert len(reasons) == 2
    assert "older than the plant's newest reading" in reasons[0]
    assert result.daily == rows


def test_a_backlog_from_before_the_first_reading_gets_its_rows():
    records = readings(6)
    result = Run({"roof": ROOF}).feed(records[144:]).feed(records[:48]).end()
    assert [row.observed_kwh is not None for row in result.daily] == [
        True,
        False,
        False,
        True,
        True,
        True,
    ]


def test_a_wash_logged_days_later_resets_dust_and_dirt():
    dirt = lambda day: 1 - 0.003 * (day % 30)  # noqa: E731
    records = changed(readings(34, factor=dirt), 0, 34, pm2_5_ugm3=lambda r: r.ambient_temp_c)
    wash = event("wash", 29, 23)
    result = Run({"roof": ROOF}).feed(records[:-100]).feed([wash]).feed(records[-100:]).end()
    for late, timely in zip(result.daily, play(records, [wash]).daily, strict=True):
        assert (late.mass_reset, late.mass_gm2) == (timely.mass_reset, approx(timely.mass_gm2))
    assert result.daily[-1].soiling_loss_pct < 2
    assert not result.alarms()


def test_readings_every_few_seconds_are_averaged_in_bounded_state():
    plant = replace(ROOF, interval_minutes=1)
    fast = [Reading("roof", at(0, 6 + step / 720), 1000.0 + step % 7) for step in range(1, 8641)]
    result = Run({"roof": plant}).feed(fast).end()
    assert not [each for each in result.results if isinstance(each, Rejected)]
    assert result.daily[0].observed_kwh == approx(12 * 1.003, rel=0.002)
    assert len(result.stored()[0]["roof"].today) < 60_000


def test_state_of_a_newer_version_is_refused():
    today, history = before_the_outage()[0]["roof"]
    with pytest.raises(InputError, match="Upgrade pvwatch"):
        SiteEngine([ROOF], {"roof": Snapshot(b"\x03" + today[1:], history)})


def test_power_and_light_in_two_messages_give_the_same_alarms_and_rows():
    whole = readings(10, factor=lambda day: during(8.4, 8.6, 0)(day) * during(9.4, 9.6, 0.5)(day))
    halves = [
        half
        for each in whole
        for half in (Reading("roof", each.time, each.power_w), replace(each, power_w=None))
    ]
    split, joined = Run({"roof": ROOF}).feed(halves).end(), play(whole)
    assert [alarm.kind for alarm in split.alarms()] == ["outage", "underperformance"]
    assert (split.daily, split.alarms()) == (joined.daily, joined.alarms())


def test_other_sensors_on_their_own_beat_take_nothing_from_the_energy():
    air = [
        Reading("roof", at(0, (minute + 0.5) / 60), pm2_5_ugm3=10.0) for minute in range(0, 1440, 5)
    ]
    mixed, apart = play(readings(1), air).daily[0], play(readings(1)).daily[0]
    assert (mixed.observed_kwh, mixed.coverage) == approx((apart.observed_kwh, apart.coverage))
    assert mixed.mass_gm2 == approx(play(air).daily[0].mass_gm2)


def test_a_day_stays_open_for_the_allowed_lateness():
    result = Run({"roof": ROOF}).feed(r for r in readings(2) if r.time < at(1, 2))
    assert not result.daily
    assert len(result.feed([Reading("roof", at(1, 2), 0.0)]).daily) == 1
