import math
import random

import numpy as np
import pytest
from scipy import integrate, stats

from pvwatch_models.reliability import (
    Batteries,
    Component,
    Environment,
    GeneralRepairSystem,
    RepairTime,
)

SHAPES = {"exponential": None, "fixed": None, "gamma": 3, "weibull": 0.7, "lognormal": 0.9}
PARTS = {"A": (0.05, 2), "B": (0.07, 1), "D": (0.06, 1.5)}
PAPER = {"first": 0.001, "second": 0.002, "weather": 0.003, "weather_degraded": 0.004}
#: The paper's batteries fail too seldom for a simulation to test their states.
HARSH = {"first": 0.08, "second": 0.05, "weather": 0.02, "weather_degraded": 0.04}


def system(distribution, rates=PAPER):
    def repair(mean_h):
        return RepairTime(distribution, mean_h, SHAPES[distribution])

    return GeneralRepairSystem(
        [Component(name=n, failure_rate_per_h=f, repair=repair(m)) for n, (f, m) in PARTS.items()],
        Batteries(
            first_failure_rate_per_h=rates["first"],
            second_failure_rate_per_h=rates["second"],
            waiting_rate_per_h=0.5,
            repair_one=repair(8),
            repair_both=repair(12),
        ),
        Environment(
            failure_rate_per_h=rates["weather"],
            degraded_failure_rate_per_h=rates["weather_degraded"],
            repair=repair(3),
        ),
    )


def simulate(distribution, rng):
    """Yield (state, hours) for ever, by racing the clocks of the paper's figure 1b."""
    k = SHAPES[distribution]
    draw = {
        "exponential": lambda: rng.expovariate(1),
        "fixed": lambda: 1,
        "gamma": lambda: rng.gammavariate(k, 1 / k),
        "weibull": lambda: rng.weibullvariate(1 / math.gamma(1 + 1 / k), k),
        "lognormal": lambda: rng.lognormvariate(-k * k / 2, k),
    }[distribution]
    degraded = False
    while True:
        clocks = {name: rng.expovariate(rate) for name, (rate, _) in PARTS.items()}
        clocks["battery"] = rng.expovariate(HARSH["second" if degraded else "first"])
        clocks["weather"] = rng.expovariate(HARSH["weather_degraded" if degraded else "weather"])
        if degraded:
            clocks["mended"] = 8 * draw()
        event = min(clocks, key=clocks.get)
        yield "degraded" if degraded else "working", clocks[event]
        if event in PARTS:
            yield f"{event} down" + " while degraded" * degraded, PARTS[event][1] * draw()
            continue
        if event == "weather":
            yield "environment down", 3 * draw()
        elif event == "battery" and degraded:
            yield "batteries waiting", rng.expovariate(0.5)
            yield "batteries down", 12 * draw()
        degraded = event == "battery" and not degraded


def test_reliability_profit_and_mttf_are_the_papers():
    paper = system("exponential")
    assert paper.reliability_at([0, 6]) == pytest.approx([1, 0.333520], abs=1e-6)
    assert paper.unrepaired_profit_at(6, 6, 2) == pytest.approx(9.850940, abs=1e-6)
    assert paper.mttf_h == pytest.approx(5.464002, abs=1e-6)


@pytest.mark.parametrize(
    ("distribution", "availability", "degraded"),
    [("exponential", 0.787876, 0.005969), ("fixed", 0.787708, 0.012859)],
)
def test_the_long_run_figures_are_the_reference(distribution, availability, degraded):
    paper = system(distribution)
    assert paper.availability == pytest.approx(availability, abs=1e-6)
    assert paper.steady_state["degraded"] == pytest.approx(degraded, abs=1e-6)
    assert paper.availability_at(1e7) == pytest.approx(availability, abs=1e-6)


@pytest.mark.parametrize("distribution", SHAPES)
def test_every_long_run_probability_agrees_with_a_simulation(distribution):
    solved = system(distribution, HARSH).steady_state
    hours = dict.fromkeys(solved, 0)
    path = simulate(distribution, random.Random(1))
    for _ in range(200_000):
        state, spent = next(path)
        hours[state] += spent
    total = sum(hours.values())
    assert {state: spent / total for state, spent in hours.items()} == pytest.approx(
        solved, rel=0.06
    )


@pytest.mark.parametrize("distribution", SHAPES)
def test_availability_and_profit_over_time_agree_with_a_simulation(distribution):
    times, runs, rng = [1, 4, 20], 10_000, random.Random(2)
    up, up_h = np.zeros(3), 0
    for _ in range(runs):
        now, path = 0, simulate(distribution, rng)
        while now <= 20:
            state, spent = next(path)
            if state in ("working", "degraded"):
                up += [now <= time < now + spent for time in times]
                up_h += min(spent, 20 - now)
            now += spent
    harsh = system(distribution, HARSH)
    assert harsh.availability_at(times) == pytest.approx(up / runs, abs=0.015)
    assert harsh.profit_at(20, 6, 2) == pytest.approx(6 * up_h / runs - 40, abs=0.7)


def test_a_fixed_repair_gives_the_exact_curve_up_to_its_corner():
    unit = Component(name="a", failure_rate_per_h=0.1, repair=RepairTime("fixed", 2))
    curve = GeneralRepairSystem([unit]).availability_at([1, 3, 2])
    assert curve[:2] == pytest.approx(
        [math.exp(-0.1), math.exp(-0.3) + 0.1 * math.exp(-0.1)], abs=1e-6
    )
    assert curve[2] == pytest.approx(math.exp(-0.2), abs=5e-4)


@pytest.mark.parametrize(
    ("distribution", "shape", "peer"),
    [
        ("gamma", 0.5, stats.gamma(0.5)),
        ("weibull", 0.5, stats.weibull_min(0.5)),
        ("weibull", 8, stats.weibull_min(8)),
        ("lognormal", 1.5, stats.lognorm(1.5)),
    ],
)
def test_a_transform_equals_the_integral_of_scipys_distribution(distribution, shape, peer):
    s = 0.7 + 2j
    exact, _ = integrate.quad(lambda t: np.exp(-s * t) * peer.sf(t), 0, 40, complex_func=True)
    transform = RepairTime(distribution, peer.mean(), shape).survival_transform(np.array([0, s]))
    assert transform == pytest.approx([peer.mean(), exact], abs=1e-5)


def test_reliability_holds_where_equation_62_divides_by_zero():
    equal = system("fixed", dict.fromkeys(PAPER, 0.01))
    assert equal.reliability_at(5) == pytest.approx(math.exp(-1) * 1.05)


def test_halving_a_failure_rate_gains_what_is_promised():
    paper = system("fixed")
    calmer = system("fixed", PAPER | {"weather": 0.0015, "weather_degraded": 0.002})
    gains = paper.improvements()
    assert list(gains) == ["A", "D", "B", "environment", "batteries"]
    assert gains["environment"] == pytest.approx(calmer.availability - paper.availability)
