import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvwatch_models.errors import InputError
from pvwatch_models.washing import best_interval_days, cost_by_wash_day


def test_the_closed_form_is_the_root_of_twice_the_cost_over_the_daily_growth():
    assert best_interval_days(0.002, 50, 80) == pytest.approx(40)
    assert best_interval_days(0, 50, 80) == math.inf


@given(st.floats(0.0005, 0.005), st.floats(20, 200), st.integers(130, 200))
def test_with_no_rain_the_best_day_is_the_closed_forms_at_any_horizon(rate, cost, days):
    best = cost_by_wash_day(0, rate, np.full(days, 50), 0, cost).argmin()
    assert best == pytest.approx(best_interval_days(rate, 50, cost), abs=1)


def test_the_costs_are_those_of_trying_every_choice_on_every_day():
    rng = np.random.default_rng(0)
    loss, rate, cost = 0.03, 0.01, 4
    # A last day with no income leaves nothing to pay beyond the horizon.
    revenue, rain = np.append(rng.uniform(20, 80, 14), 0), rng.uniform(0, 0.3, 15)

    def wait(day, loss, then):
        today = revenue[day] * (loss + rate / 2)
        return today + rain[day] * best(day + 1, 0) + (1 - rain[day]) * then(day + 1, loss + rate)

    @cache
    def best(day, loss):
        return 0 if day == 15 else min(wait(day, loss, best), cost + wait(day, 0, best))

    def wash_on(chosen):
        def plan(day, loss):
            return cost + best(day, 0) if day == chosen else wait(day, loss, plan)

        return plan(0, loss)

    costs = cost_by_wash_day(loss, rate, revenue, rain, cost)
    assert costs[:15] == pytest.approx([wash_on(day) for day in range(15)])
    assert costs.min() == pytest.approx(best(0, loss))


def test_likelier_rain_puts_the_wash_off():
    days = [cost_by_wash_day(0, 0.002, [50] * 150, p, 80).argmin() for p in (0, 0.02, 0.05)]
    assert days[0] < days[1] < days[2]


def test_pandas_series_count_by_position():
    revenue = pd.Series(50.0, pd.date_range("2024-01-01", periods=60))
    assert cost_by_wash_day(0.02, 0.002, revenue, revenue * 0, 80).argmin() == 30


@pytest.mark.parametrize(
    "change",
    [
        {"wash_cost": -1},
        {"loss": 7},
        {"rate_per_day": math.nan},
        {"revenue": []},
        {"revenue": [1, math.inf]},
        {"rain_chance": 30},
        {"rain_chance": [0, 0, 0]},
    ],
)
def test_impossible_input_is_refused(change):
    sound = {"loss": 0, "rate_per_day": 0, "revenue": [1, 1], "rain_chance": 0, "wash_cost": 1}
    with pytest.raises(InputError):
        cost_by_wash_day(**sound | change)
