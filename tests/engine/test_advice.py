import datetime as dt
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from pvwatch.engine.advice.adviser import Adviser, Evidence
from pvwatch.engine.results import Daily
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event
from pvwatch_models.soiling import Dirt

#: At 500 kWh and 0.2% more dirt a day, its best interval is 40 days and a wash is due at 8%.
PLANT = Plant(id="a", timezone="UTC", capacity_kw=100, price_per_kwh=0.1, wash_cost=80)
START = dt.date(2022, 1, 1)


def date(day):
    return START + dt.timedelta(days=day)


def advise(adviser, day, loss, plant=PLANT, forecasts=(), rate=0.002, sd=0.004, cleaned=0, **row):
    kwh = row.pop("kwh", 500)
    made = {"observed_kwh": kwh * (1 - loss), "soiling_lost_kwh": kwh * loss}
    daily = Daily("a", date(day), **made | {"coverage": 1, "rain_mm": 0} | row)
    dirt = Dirt(loss, sd, rate, rate / 10, cleaned, 6)
    return adviser.advise(plant, daily, Evidence(dirt, cleaned > 0.5, clean_kwh=kwh), forecasts)


def forecast(day, rain_mm):
    return Event("a", dt.datetime(2022, 1, 1, tzinfo=dt.UTC), "rain_forecast", rain_mm, date(day))


def test_steady_dirt_is_washed_on_the_day_foreseen_which_is_the_closed_forms():
    adviser = Adviser()
    advice = [advise(adviser, day, 0.002 * (day + 1)) for day in range(40)]
    assert [each.action for each in advice] == ["wait"] * 39 + ["wash"]
    assert {each.wash_on for each in advice} == {date(40)}


def test_the_reason_gives_the_figures():
    advice = advise(Adviser(), 0, 0.08)
    # Four weeks' delay costs r·R·28²/2.
    assert advice.net_gain == advice.gains[0] == pytest.approx(0.002 * 50 * 28**2 / 2, abs=0.1)
    assert advice.reason == (
        "Dirt takes 8.0% (±0.7) of the output, worth 4.00 a day, and grows 0.20% a day:"
        " a wash now costs 80, and gains 39 net against waiting 28 days more."
    )


@pytest.mark.parametrize("wash_cost", [0, 0.01, 80])
@pytest.mark.parametrize(("loss", "sd"), [(0, 0), (0.003, 0.001), (0.03, 0.02)])
def test_a_plant_that_may_be_clean_is_never_told_to_wash(wash_cost, loss, sd):
    advice = advise(Adviser(), 0, loss, replace(PLANT, wash_cost=wash_cost), rate=0, sd=sd)
    assert (advice.action, advice.wash_on) == ("wait", None)
    assert max(advice.gains) <= 0


@pytest.mark.parametrize("wash_cost", [0, 80])
def test_worthless_energy_earns_no_wash(wash_cost):
    advice = advise(Adviser(), 0, 0.3, replace(PLANT, price_per_kwh=0, wash_cost=wash_cost))
    assert (advice.action, advice.wash_on) == ("wait", None)


def test_dirt_that_has_stopped_growing_is_still_worth_washing_off():
    assert advise(Adviser(), 0, 0.1, rate=0).action == "wash"


@pytest.mark.parametrize("seed", range(5))
def test_noise_does_not_flip_the_advice(seed):
    adviser, noise = Adviser(), np.random.default_rng(seed).normal(0, 0.005, 60)
    advice = [advise(adviser, day, 0.002 * day + noise[day]) for day in range(10, 60)]
    assert sum(a.action != b.action for a, b in pairwise(advice)) == 1
    # The best day itself jumps by about three days every day.
    foreseen = [each.wash_on for each in advice if each.action == "wait"]
    assert sum(a != b for a, b in pairwise(foreseen)) < len(foreseen) / 3


def test_a_cleaning_ends_the_call_to_wash():
    adviser = Adviser()
    assert advise(adviser, 0, 0.1).action == "wash"
    assert advise(adviser, 1, 0.002, cleaned=1, mass_reset="wash").action == "wait"


@pytest.mark.parametrize(
    ("forecasts", "action"),
    [
        ([forecast(3, 25)], "wait"),
        ([forecast(3, 0.1)], "wash"),
        ([forecast(3, 25), forecast(3, 0)], "wash"),
        ([forecast(0, 25), forecast(900, 25)], "wash"),
    ],
)
def test_only_the_newest_forecast_of_real_rain_calls_off_a_wash(forecasts, action):
    adviser = Adviser()
    advise(adviser, 0, 0.1)
    advice = advise(adviser, 1, 0.1, forecasts=forecasts)
    assert advice.action == action
    assert ("25 mm of rain is forecast for 4 January" in advice.reason) == (action == "wait")


@pytest.mark.parametrize("sign_of_rain", [{"rain_mm": 20}, {"rain_mm": None, "cleaned": 1}])
def test_the_same_dirt_is_washed_in_the_dry_season_and_left_before_the_wet(sign_of_rain):
    adviser, unpriced, actions = Adviser(), replace(PLANT, wash_cost=None), {}
    for day in range(700):
        wet = date(day).month in (11, 12, 1, 2) and day % 4 == 0
        advise(adviser, day, 0, unpriced, **sign_of_rain if wet else {})
        if date(day) in (dt.date(2023, 6, 15), dt.date(2023, 10, 28)):
            copy = msgspec.msgpack.decode(msgspec.msgpack.encode(adviser), type=Adviser)
            actions[date(day).month] = advise(copy, day + 1, 0.1).action
    assert actions == {6: "wash", 10: "wait"}
    assert len(msgspec.msgpack.encode(adviser)) < 1000


def test_a_poor_seasons_yield_puts_the_wash_off():
    assert advise(Adviser(), 0, 0.1, kwh=500).action == "wash"
    assert advise(Adviser(), 0, 0.1, kwh=125).wash_on == date(31)


@pytest.mark.parametrize("spoilt", [{"coverage": 0.3}, {"outage_h": 8}])
def test_a_partial_day_does_not_pass_for_a_poor_season(spoilt):
    adviser = Adviser()
    advise(adviser, 0, 0.04)
    assert advise(adviser, 1, 0.042, kwh=20, **spoilt).wash_on == date(21)


@pytest.mark.parametrize("missing", ["price_per_kwh", "wash_cost"])
def test_there_is_no_advice_without_both_prices(missing):
    assert advise(Adviser(), 0, 0.1, replace(PLANT, **{missing: None})) is None


def test_a_large_slow_fall_that_was_put_down_to_the_season_is_told():
    daily, dirt = Daily("a", START, 500, 1), Dirt(0.001, 0.004, 0, 0, 0, 6)
    advice = Adviser().advise(PLANT, daily, Evidence(dirt, sunk=0.15), ())
    assert advice.action == "wait"
    assert "slowly sunk by 15% more" in advice.reason
