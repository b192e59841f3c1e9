import pytest
from msgspec.structs import replace
from pytest import approx

from pvwatch.engine.site import Tick
from tests.engine.roof import ROOF, at, changed, during, event, play, readings
from tests.plants import Run


def lost_kwh(days, factor):
    healthy, faulty = readings(days), readings(days, factor=factor)
    return sum(a.power_w - b.power_w for a, b in zip(healthy, faulty, strict=True)) / 2000


def test_an_outage_opens_within_the_hour_on_the_first_day_and_closes_by_itself():
    (alarm,) = play(readings(1, factor=during(10 / 24, 14 / 24, 0))).alarms()
    assert (alarm.kind, alarm.opened, alarm.closed) == ("outage", at(0, 11), at(0, 14.5))
    assert "since 10:00 on 1 March" in alarm.detail


def test_an_outage_stays_one_alarm_through_the_nights_and_is_not_learnt():
    stop = during(10.5, 13.5, 0)
    result = play(readings(15, factor=stop))
    (alarm,) = result.alarms()
    assert alarm.lost_kwh == approx(lost_kwh(15, stop), rel=0.03)
    assert sum(row.outages for row in result.daily) == 1
    assert sum(row.fault_lost_kwh for row in result.daily) == approx(alarm.lost_kwh, rel=0.01)
    assert abs(result.daily[-1].error_pct) < 1.5


def test_night_cloud_clipping_and_missing_data_raise_nothing():
    records = changed(readings(16), 0, 16, power_w=lambda r: min(r.power_w, 5000.0))
    records = changed(records, 10, 11, power_w=0.0, irradiance_wm2=lambda r: r.irradiance_wm2 / 50)
    records = changed(changed(records, 12.3, 12.7, power_w=None), 13.3, 13.7, irradiance_wm2=None)
    assert not play([r for r in records if not at(14, 9) < r.time < at(15, 13)]).alarms()


def test_half_the_output_opens_underperformance_within_two_hours():
    half = during(10 + 9 / 24, 10 + 14 / 24, 0.5)
    result = play(readings(13, factor=half))
    (alarm,) = result.alarms()
    assert (alarm.kind, alarm.opened, alarm.closed) == (
        "underperformance",
        at(10, 10.5),
        at(10, 15),
    )
    assert alarm.lost_kwh == approx(lost_kwh(13, half), rel=0.05)
    assert abs(result.daily[11].error_pct) < 1.5


@pytest.mark.parametrize(("factor", "opened"), [(0.5, []), (0.3, [at(10, 13)])])
def test_the_papers_rule_is_a_setting(factor, opened):
    plant = replace(ROOF, underperformance_below_pct=40, underperformance_hours=4)
    result = play(readings(11, factor=during(10 + 9 / 24, 10 + 15 / 24, factor)), plant=plant)
    assert [alarm.opened for alarm in result.alarms("underperformance")] == opened


@pytest.mark.parametrize(("factor", "days"), [(0.9, 2), (0.95, 5), (0.8, 2)])
def test_a_step_down_is_a_fault_and_not_dirt(factor, days):
    step = during(20, 32, factor)
    result = play(readings(38, factor=step), plant=replace(ROOF, price_per_kwh=0.2, wash_cost=20))
    (alarm,) = result.alarms()
    assert alarm.kind == "sustained_loss"
    assert at(21) < alarm.opened <= at(20 + days, 2)
    assert at(33) < alarm.closed <= at(35, 2)
    assert alarm.lost_kwh == approx(lost_kwh(38, step), rel=0.15)
    dirt = [row.soiling_loss_pct for row in play(readings(38)).daily[20:]]
    assert [row.soiling_loss_pct for row in result.daily[20:]] == approx(dirt, abs=1.2)
    assert not [each for each in result.results if getattr(each, "action", None) == "wash"]


def test_a_lasting_step_becomes_the_level_after_a_week_and_a_later_fault_still_shows():
    result = play(readings(40, factor=lambda day: 0.85 ** ((day >= 15) + (day >= 32))))
    assert [row.error_pct for row in result.daily[15:22]] == approx([-15] * 7, abs=1.5)
    assert len({each.nlme_coefficients["alpha0"] for each in result.refits[14:21]}) == 1
    assert [row.error_pct for row in result.daily[22:32]] == approx([0] * 10, abs=2)
    assert [row.nlme_error_pct for row in result.daily[22:32]] == approx([0] * 10, abs=4)
    first, second = result.alarms()
    assert (first.closed, second.opened) == (None, at(34, 2))
    assert "15% less than expected since 16 March" in first.detail


def test_one_bad_day_is_no_sustained_loss():
    result = play(readings(24, factor=during(18, 19, 0.85)))
    assert not result.alarms()
    assert max(abs(row.error_pct) for row in result.daily[19:]) < 1.5


def test_what_a_wash_fails_to_restore_was_not_dirt():
    result = play(readings(52, factor=lambda day: 1 - 0.002 * min(day, 45)), [event("wash", 45, 4)])
    (alarm,) = result.alarms()
    assert (alarm.kind, alarm.closed) == ("sustained_loss", None)
    assert "A cleaning did not restore" in alarm.detail
    assert result.daily[-1].soiling_loss_pct < 2


def test_maintenance_opens_nothing_and_teaches_nothing():
    work = lambda day: 0.0 if 12 <= day < 13 else 0.6 if 13 <= day < 16 else 1.0  # noqa: E731
    result = play(readings(18, factor=work), [event("maintenance", 12, 0, 96.0)])
    assert not result.alarms()
    assert abs(result.daily[16].error_pct) < 1.5


@pytest.mark.parametrize("factor", [0.85, 0.5])
def test_acknowledging_closes_the_loss_alarms_and_accepts_the_output(factor):
    result = play(readings(26, factor=during(15, 26, factor)), [event("acknowledge", 18, 9)])
    assert {alarm.closed for alarm in result.alarms()} == {at(18, 9)}
    assert max(abs(row.error_pct) for row in result.daily[19:]) < 2
    assert max(abs(row.nlme_error_pct) for row in result.daily[19:]) < 6


def tick(day, hour, heard):
    return Tick("roof", at(day, hour), heard)


def test_silence_counts_daylight_only_and_ends_with_the_next_reading():
    records = readings(5)
    result = Run({"roof": ROOF}).feed(r for r in records if r.time <= at(2, 18))
    assert not result.feed([tick(3, 7, at(2, 18))]).alarms()
    assert result.daily[-1].date == at(2).date()
    result.feed([tick(3, 8.5, at(2, 18)), tick(3, 12, at(2, 18))])
    (alarm,) = result.feed(r for r in records if r.time >= at(4)).alarms()
    assert (alarm.kind, alarm.opened, alarm.closed) == ("silent", at(3, 8.5), at(4))


def test_an_old_history_that_is_still_arriving_or_has_ended_is_not_silent():
    result = Run({"roof": ROOF}).feed(readings(2)).feed([tick(400, 12, at(400, 11.9))])
    assert not result.end().feed([tick(402, 12, at(400, 12))]).alarms()


@pytest.mark.parametrize(("start", "end"), [(10, 13), (10.45, 10.7)])
def test_a_plant_held_to_a_flat_level_is_curtailed_and_gets_one_notice(start, end):
    records = changed(readings(16), start, end, power_w=lambda r: min(r.power_w, 2000.0))
    result = play(records)
    (alarm,) = result.alarms()
    assert (alarm.kind, alarm.closed > at(end)) == ("curtailment", True)
    held_kwh = sum(a.power_w - b.power_w for a, b in zip(readings(16), records, strict=True)) / 2000
    assert alarm.lost_kwh == approx(held_kwh, rel=0.05)
    assert not any(row.fault_kwh for row in result.losses)


def test_a_large_step_is_one_alarm_from_its_first_hours_and_keeps_its_size_when_repaired():
    half = during(15, 19, 0.5)
    result = play(readings(22, factor=half))
    (alarm,) = result.alarms()
    assert max(abs(row.error_pct) for row in result.daily[19:]) < 2
    assert (alarm.opened, alarm.lost_kwh) == (at(15, 8), approx(lost_kwh(22, half), rel=0.05))
    assert "50% less" in alarm.detail


def test_a_loss_acknowledged_on_its_first_day_stays_closed_and_a_new_one_opens():
    factor = lambda day: during(12.4, 99, 0.6)(day) * during(13.4, 13.6, 0.5)(day)  # noqa: E731
    result = play(readings(17, factor=factor), [event("acknowledge", 12, 14)])
    assert [alarm.opened for alarm in result.alarms()] == [at(12, 11), at(13, 11)]
    assert max(abs(row.error_pct) for row in result.daily[14:]) < 3


def test_a_step_that_begins_at_noon_opens_once_at_its_full_size():
    (alarm,) = play(readings(28, factor=during(18.5, 99, 0.9))).alarms()
    assert "10% less" in alarm.detail or "9% less" in alarm.detail


def test_a_repair_after_an_acknowledged_loss_is_believed():
    result = play(readings(27, factor=during(12, 21, 0.6)), [event("acknowledge", 14, 9)])
    assert not result.alarms("sensor")
    assert abs(result.daily[-1].error_pct) < 3
