import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvwatch_models.errors import InputError
from pvwatch_models.reliability import MarkovSystem, Subsystem, fit_surrogates
from pvwatch_models.reliability.markov import product_form_availability


def part(name, failure, repair, units=1, required=None):
    return Subsystem(
        name=name,
        failure_rate_per_h=failure,
        repair_rate_per_h=repair,
        units=units,
        required=required,
    )


PAPER = [
    part("modules", 0.001, 0.5, 4, 3),
    part("controller", 0.002, 0.7),
    part("batteries", 0.003, 0.9, 3, 2),
    part("combiner", 0.0053, 1.124),
    part("inverter", 0.004, 1.1),
    part("grounding", 0.005, 1.3),
]


@pytest.mark.parametrize(
    ("rate", "exact"),
    [(0.001, 0.985058), (0.002, 0.984921), (0.003, 0.984695), (0.004, 0.984383), (0.005, 0.983986)],
)
def test_the_papers_plant_has_24_states_and_the_exact_availability(rate, exact):
    system = MarkovSystem([replace(PAPER[0], failure_rate_per_h=rate), *PAPER[1:]])
    assert len(system.states) == 24
    assert system.availability == pytest.approx(exact, abs=1e-6)


rates = st.floats(1e-4, 10)


@given(
    st.lists(st.tuples(rates, rates, st.integers(1, 3), st.integers(0, 3)), min_size=1, max_size=4)
)
def test_the_sparse_solution_equals_the_product_form(rows):
    parts = [part(str(k), f, r, need + spare, need) for k, (f, r, need, spare) in enumerate(rows)]
    assert MarkovSystem(parts).availability == pytest.approx(product_form_availability(parts))


def test_one_unit_follows_the_textbook_curve_at_any_times_in_any_order():
    times = pd.Series([5, 0, 0.5, 5, 1e9])
    expected = (0.5 + 0.1 * np.exp(-0.6 * times)) / 0.6
    curve = MarkovSystem([part("a", 0.1, 0.5)]).availability_at(times)
    assert curve == pytest.approx(expected.to_numpy(), abs=1e-8)


def test_a_slow_repair_beside_an_instant_one_is_followed_over_years():
    system = MarkovSystem([part("transformer", 1e-4, 1e-3), part("relay", 1e-6, 1e6, 3, 1)])
    expected = (1e-3 + 1e-4 * math.exp(-1.1)) / 1.1e-3
    assert system.availability_at(1000) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("failure", "repair", "units", "required"),
    [(0.01, 0.5, 1, 1), (0.01, 0.5, 4, 3), (0.001, 1, 12, 1), (0.01, 1, 300, 5), (2, 0.1, 5, 2)],
)
def test_mttf_equals_the_exact_birth_and_death_sum_even_when_it_is_huge(
    failure, repair, units, required
):
    total = step = Fraction(0)
    for working in range(units, required - 1, -1):
        step = (1 + Fraction(repair) * step) / (working * Fraction(failure))
        total += step
    system = MarkovSystem([part("a", failure, repair, units, required)])
    assert system.mttf_h == pytest.approx(float(total), rel=1e-9)


def test_in_series_without_spares_the_failure_rates_add():
    assert MarkovSystem([part("a", 0.01, 1, 2), part("b", 0.03, 2)]).mttf_h == pytest.approx(20)


def test_a_plant_that_cannot_fail_is_always_up():
    system = MarkovSystem([part("a", 0, 1, 2, 1)])
    assert (system.availability, system.mttf_h, system.improvements()) == (1, math.inf, {"a": 0})


def test_the_combiner_is_most_worth_improving_by_either_rate():
    system = MarkovSystem(PAPER)
    name, gain = next(iter(system.improvements().items()))
    faster = MarkovSystem([*PAPER[:3], part("combiner", 0.0053, 2 * 1.124), *PAPER[4:]])
    assert name == "combiner"
    assert gain == pytest.approx(faster.availability - system.availability)


def test_a_huge_chain_is_refused_before_it_is_built():
    with pytest.raises(InputError, match=r'about 1e\d+ states, and the limit is 30,000.*"0"'):
        MarkovSystem(part(str(k), 0.1, 1, 10**6, 1) for k in range(99))


def test_the_surrogates_learn_the_chain():
    fitted = fit_surrogates(MarkovSystem(PAPER))
    regression, network = fitted.regression, fitted.network
    assert fitted.ranges.loc["inverter failure"].tolist() == [0.002, 0.008]
    assert 0.739 < regression.r_squared < 0.95
    assert regression.anova["df"].tolist() == [12, 193]
    assert regression.coefficients["vif"].dropna().between(1, 1.3).all()
    # Availability falls by about 1/μ for each unit of λ; this is its mean over the range of μ.
    slope = -math.log(4) / (1.5 * 1.124)
    assert regression.coefficients.at["combiner failure", "estimate"] == pytest.approx(
        slope, rel=0.15
    )
    assert 0 < network.mae < network.rmse < regression.rmse < 0.001996
    assert next(iter(network.importance)).startswith("combiner")
    assert network.importance["modules failure"] < 0.01
