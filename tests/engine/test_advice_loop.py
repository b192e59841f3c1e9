"""The advice through the whole engine, on simulated plants that it really washes."""

import datetime as dt

import pytest

from benchmarks.washing import Hindsight, cost_of, first_wash_error, follow_advice, simulated
from pvwatch.simulation.faults import Fault
from pvwatch.simulation.weather import Weather


def weather(climate, days, month):
    return Weather(climate, days=days, start=dt.date(2022, month, 1), interval_minutes=60, seed=7)


def test_the_first_wash_comes_within_a_fifth_of_the_closed_forms_interval():
    assert abs(first_wash_error(seed=7, rate_per_day=0.002)) <= 0.2


def test_advice_costs_little_more_than_perfect_foresight():
    sky = weather("seasonal", 170, month=7)
    rivals = Hindsight(simulated(sky, "saturating")).rivals()
    cost = cost_of(follow_advice(simulated(sky, "saturating")))
    assert rivals["foresight"] <= cost < 1.15 * rivals["foresight"] < rivals["never"]


def test_hindsight_prices_a_plan_as_living_it_does():
    sky = weather("seasonal", 100, month=9)
    lived = cost_of(day.truth for day in simulated(sky, "linear", wash_days=[40, 80]).days())
    assert Hindsight(simulated(sky, "linear")).cost(lambda last: last + 40) == pytest.approx(lived)


@pytest.mark.parametrize("faults", [[], [Fault.lost_string(30.3)]])
def test_neither_a_clean_plant_nor_a_fault_earns_a_wash(faults):
    plant = simulated(weather("desert", 55, month=8), "linear", soiling_per_day=0, faults=faults)
    assert not any(day.washed for day in follow_advice(plant))
