"""Each kWh stands under one cause, and everything that tells of it agrees."""

import pytest
from msgspec.structs import asdict, replace
from pytest import approx

from tests.engine.roof import ROOF, at, changed, during, event, play, readings

HOURLY = replace(ROOF, interval_minutes=60)


def total(result, cause):
    return sum(getattr(row, f"{cause}_kwh") or 0 for row in result.losses)


def kwh(records):
    return sum(each.power_w or 0 for each in records) / 2000


def held(records, start, end, watts, **fields):
    return changed(records, start, end, power_w=lambda r: min(r.power_w, watts), **fields)


def test_every_row_adds_up_and_the_alarms_and_daily_rows_agree_with_it():
    factor = lambda day: during(9.4, 9.6, 0)(day) * during(14, 22, 0.85)(day)  # noqa: E731
    records = held(readings(26, factor=factor), 11, 12, 3000.0)
    records = changed(records, 12.4, 12.6, power_w=None)
    result = play(records, [event("maintenance", 10, 9, 2.0)])
    for row, day in zip(result.losses[7:], result.daily[7:], strict=True):
        _, _, potential, *parts, unexplained = asdict(row).values()
        assert potential == approx(sum(parts) + unexplained)
        assert min(parts) >= 0
        assert abs(unexplained) < 0.03 * potential
        assert day.fault_lost_kwh == approx(row.outage_kwh + row.fault_kwh)
        assert day.soiling_lost_kwh == approx(row.soiling_kwh)
    assert result.losses[12].unmetered_kwh > 10
    assert {alarm.kind: alarm.lost_kwh for alarm in result.alarms()} == approx(
        {
            "outage": total(result, "outage"),
            "curtailment": total(result, "curtailment"),
            "sustained_loss": total(result, "fault"),
        }
    )


def test_the_days_before_a_fault_was_sure_are_amended():
    result = play(readings(20, factor=during(15, 99, 0.9)))
    assert result.losses[14].fault_kwh == 0
    assert result.losses[15].fault_kwh == approx(result.losses[15].observed_kwh / 9, rel=0.1)


def test_a_day_with_no_expectation_has_an_empty_row():
    assert set(list(asdict(play(readings(2)).losses[0]).values())[2:]) == {None}


@pytest.mark.parametrize(
    ("plant", "fields"),
    [(replace(ROOF, export_limit_kw=4), {}), (ROOF, {"power_limit_w": 4000.0})],
    ids=["export_limit_kw", "power_limit_w"],
)
def test_a_known_limit_from_the_first_day_is_curtailment_and_not_clipping(plant, fields):
    free = readings(20)
    records = (
        held(free, 0, 20, 4000.0, **fields) if not fields else held(free, 9, 20, 4000.0, **fields)
    )
    result = play(records, plant=plant)
    assert [alarm.kind for alarm in result.alarms()] == ["curtailment"]
    assert result.alarms()[0].lost_kwh == approx(kwh(free) - kwh(records), rel=0.2)
    assert total(result, "clipping") + total(result, "fault") == approx(0, abs=1)


def test_a_limit_of_zero_is_no_outage():
    result = play(held(readings(12), 10.4, 10.6, 0.0, power_limit_w=0.0))
    assert [alarm.kind for alarm in result.alarms()] == ["curtailment"]


def test_the_same_flat_top_every_day_is_clipping_and_raises_nothing():
    free = readings(24)
    records = held(free, 0, 24, 5500.0)
    result = play(records)
    assert not result.alarms()
    clipped_kwh = kwh(free[7 * 48 :]) - kwh(records[7 * 48 :])
    assert total(result, "clipping") == approx(clipped_kwh, rel=0.3)


def snowed(**fields):
    records = readings(20, factor=during(12, 14.5, 0.03))
    return changed(records, 11, 16, ambient_temp_c=lambda r: r.ambient_temp_c - 22, **fields)


def test_a_deep_loss_from_dawn_after_snowfall_is_one_notice_and_no_dirt():
    records = changed(snowed(), 11.9, 12, snowfall_cm=2.0)
    result = play(records)
    (alarm,) = result.alarms()
    assert (alarm.kind, alarm.closed) == ("snow", at(14, 12.5))
    assert alarm.lost_kwh == approx(total(result, "snow"))
    assert max(row.soiling_loss_pct for row in result.daily[12:]) < 2


def test_the_same_loss_in_the_cold_is_a_fault_where_no_snow_fell():
    assert [alarm.kind for alarm in play(snowed(snowfall_cm=0.0)).alarms()] == ["underperformance"]


def test_a_fault_that_returns_each_noon_is_one_alarm():
    noons = lambda day: 0.4 if 10 <= day < 16 and 0.45 < day % 1 < 0.55 else 1.0  # noqa: E731
    (alarm,) = play(readings(18, factor=noons)).alarms()
    assert (alarm.kind, alarm.closed.date()) == ("underperformance", at(15).date())


def test_an_outage_during_a_lasting_fault_is_an_alarm_of_its_own():
    factor = lambda day: during(12, 99, 0.85)(day) * during(17.4, 17.6, 0)(day)  # noqa: E731
    fault, outage = play(readings(19, factor=factor)).alarms()
    assert (fault.kind, fault.closed, outage.kind) == ("sustained_loss", None, "outage")


@pytest.mark.parametrize("first", ["one old reading", "months with no light"])
def test_time_before_the_first_model_gathers_no_dirt(first):
    records = readings(60, HOURLY)
    if first == "one old reading":
        records = [replace(records[12], time=at(-400, 12)), *records]
    else:
        records = changed(records, 0, 45, irradiance_wm2=None)
    result = play(records, plant=HOURLY)
    assert 0 < max(row.soiling_loss_pct or 0 for row in result.daily) < 1.5


def test_no_dirt_is_claimed_during_or_after_a_long_gap():
    records = readings(130, HOURLY, lambda day: 1 - 0.002 * day if day < 30 else 1.0)
    result = play([r for r in records if not at(30) < r.time <= at(120)], plant=HOURLY)
    assert {row.soiling_loss_pct for row in result.daily[45:120]} == {None}
    assert max(row.soiling_low_pct for row in result.daily[120:]) == 0
    assert not result.alarms()


def test_no_power_and_no_light_for_days_is_an_outage():
    plant = replace(ROOF, latitude=0, longitude=0)
    result = play(changed(readings(15), 10, 15, power_w=0.0, irradiance_wm2=0.0), plant=plant)
    assert [(alarm.kind, alarm.closed) for alarm in result.alarms()] == [("outage", None)]
    assert result.daily[12].time_availability_pct == 0


def test_power_that_stops_coming_while_the_weather_goes_on_is_silent():
    (alarm,) = play(changed(readings(8), 3, 6, power_w=None)).alarms()
    assert (alarm.kind, alarm.opened, alarm.closed) == ("silent", at(4, 2), at(6, 6.5))


def test_a_refit_that_raises_anything_costs_no_reading(monkeypatch):
    from pvwatch.engine.learning import training

    def broken(sample, *rest):
        if len(sample.days) > 8:
            raise ZeroDivisionError
        return refit(sample, *rest)

    refit = training.refit
    monkeypatch.setattr(training, "refit", broken)
    result = play(readings(12))
    assert result.refits[-2].nlme_status == "failed"
    assert abs(result.daily[-1].error_pct) < 2


def test_a_late_event_leaves_a_day_of_one_minute_rain_totals_as_it_was():
    plant = replace(ROOF, interval_minutes=1)
    total_mm = lambda r: 5 + 0.2 * min(max((r.time - at(1, 8)).total_seconds() // 1200, 0), 10)  # noqa: E731
    result = play(changed(readings(3, plant), 0, 3, rain_mm=total_mm), plant=plant)
    assert result.daily[1].rain_mm == approx(2)
    assert result.feed([event("wash", 1, 20)]).end().daily[1].rain_mm == approx(2)
