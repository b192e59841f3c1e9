import pytest
from msgspec.structs import replace
from pytest import approx

from pvwatch.engine.advice.adviser import Adviser
from pvwatch.engine.expectation import nlme
from pvwatch.engine.expectation.physical import PhysicalPredictor
from pvwatch.engine.learning import training
from pvwatch.engine.reference.light import Optics
from pvwatch.engine.site import SiteEngine
from pvwatch.engine.state import History, decode
from pvwatch.telemetry.records import Event, Reading
from pvwatch_models.errors import FitError
from tests.engine.roof import ROOF, at, changed, during, event, play, readings


def predictions(row):
    return row.expected_kwh, row.expected_low_kwh, row.expected_high_kwh, row.nlme_kwh, row.model


def test_predictions_begin_after_seven_usable_days():
    rows = play(changed(readings(10), 2.3, 2.6, power_w=None)).daily
    assert [row.expected_kwh is not None for row in rows] == [False] * 8 + [True] * 2
    assert [row.nlme_kwh is not None for row in rows] == [False] * 8 + [True] * 2


@pytest.mark.parametrize("factor", [0.0, 0.5, 0.9, 1.3])
def test_changing_a_days_power_does_not_change_that_days_predictions(factor):
    usual = play(readings(12)).daily[-1]
    other = play(readings(12, factor=during(11, 12, factor))).daily[-1]
    assert predictions(other) == predictions(usual)
    assert 1 + other.error_pct / 100 == approx(factor * (1 + usual.error_pct / 100))


@pytest.mark.parametrize(("capacity_kw", "minutes"), [(1, 60), (1e6, 15), (50, 1)])
def test_power_and_irradiance_are_enough_at_any_size_and_interval(capacity_kw, minutes):
    plant = replace(ROOF, capacity_kw=capacity_kw, interval_minutes=minutes)
    result = play(changed(readings(11, plant), 0, 11, ambient_temp_c=None), plant=plant)
    assert max(abs(row.error_pct) for row in result.daily[7:]) < 2
    assert max(abs(row.nlme_error_pct) for row in result.daily[7:]) < 6
    assert not result.alarms()


def test_a_partial_day_is_compared_over_the_same_intervals():
    rows = play(changed(readings(11), 10.5, 11, power_w=None)).daily
    assert rows[-1].expected_kwh < 0.7 * rows[-2].expected_kwh
    assert abs(rows[-1].error_pct) < 2


def test_a_failed_fit_keeps_the_last_good_model_and_says_so(monkeypatch):
    def fails_on_the_ninth_day(sample, previous):
        if len(sample.days) == 9:
            raise FitError("no luck")
        return nlme.fit_nlme(sample, previous)

    monkeypatch.setattr(training, "fit_nlme", fails_on_the_ninth_day)
    result = play(readings(10))
    good, failed = result.refits[7:9]
    assert (failed.nlme_status, failed.nlme_note) == ("failed", "no luck")
    assert failed.nlme_coefficients == good.nlme_coefficients
    assert abs(result.daily[9].nlme_error_pct) < 5


def test_an_implausible_fit_is_not_used(monkeypatch):
    fit = nlme.fit_curve
    monkeypatch.setattr(nlme, "fit_curve", lambda d, t, z, y, m, start: fit(d, t, z, y + 1, m))
    result = play(readings(8))
    assert "implausible" in result.refits[6].nlme_note
    assert result.daily[7].nlme_kwh is None
    assert result.daily[7].expected_kwh is not None


def test_the_day_after_a_wash_is_expected_to_be_clean():
    dirt = lambda day: 1 - 0.003 * (day if day < 40 else day - 40)  # noqa: E731
    result = play(readings(42, factor=dirt), [event("wash", 39, 20)])
    before, after = result.daily[39:41]
    assert before.soiling_loss_pct == approx(12, abs=2)
    assert after.soiling_loss_pct < 1
    assert abs(after.error_pct) < 2
    assert not result.alarms()


def test_dirt_is_followed_to_half_the_output_without_an_alarm():
    hourly = replace(ROOF, interval_minutes=60)
    result = play(readings(167, hourly, lambda day: 1 - 0.003 * day), plant=hourly)
    assert result.daily[-1].soiling_loss_pct == approx(50, abs=2.5)
    assert result.daily[-1].soiling_lost_kwh == approx(result.daily[-1].observed_kwh, rel=0.1)
    assert not result.alarms()


def test_the_state_stays_under_150_kb_with_every_sensor_every_minute():
    plant = replace(ROOF, interval_minutes=1)
    engine, largest = SiteEngine([plant]), 0
    for each in readings(31, plant):
        wobble = each.ambient_temp_c
        others = (
            wobble + 9,
            wobble + 20,
            wobble / 7,
            wobble,
            2 * wobble,
            0.0,
            30 * wobble,
            wobble / 2,
        )
        values = (each.irradiance_wm2, wobble, *others)
        reading = Reading(
            "roof", each.time, round(each.power_w, 1), None, *(round(v, 2) for v in values)
        )
        if engine.is_slow(reading):
            largest = max(largest, sum(map(len, engine.snapshots()["roof"])))
        engine.apply(reading)
    assert 50_000 < largest < 150_000


def test_the_reference_keeps_its_level_when_the_plant_loses_its_own():
    engine = play(readings(9)).engines["roof"]
    sample = decode(engine.snapshots()["roof"].history, History).window.sample(
        "irradiance_wm2", Optics(), Optics()
    )
    first = PhysicalPredictor.fit(sample, None)
    sample.power *= 0.9
    second = PhysicalPredictor.fit(sample, first)
    assert second.power(sample.weather, 1.0) == approx(first.power(sample.weather, 1.0), rel=1e-3)


def test_advice_hears_a_forecast_from_the_day_it_is_issued_until_its_day_comes(monkeypatch):
    heard = []
    monkeypatch.setattr(Adviser, "advise", lambda *given: heard.append(len(given[-1])))
    play(readings(6), [Event("roof", at(2, 1), "rain_forecast", 20.0, at(4).date())])
    assert heard == [0, 0, 1, 1, 0, 0]
