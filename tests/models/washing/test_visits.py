import math
from collections import Counter
from itertools import product

import numpy as np
import pytest

from pvwatch_models.washing.visits import Job, plan_visits


def value_of(starts, jobs, limits, kw_per_day):
    """What a plan gains, worked out day by day, or None if the crew cannot do it."""
    load, count, begun, staying, gain = Counter(), Counter(), set(), set(), 0
    for job, start in zip(jobs, starts, strict=True):
        if start is None:
            continue
        left_kw = job.capacity_kw
        for day in range(start, len(limits)):
            if limits[day] and left_kw:
                kw = min(left_kw, kw_per_day)
                (begun if day == start else staying).add((job.site, job.visit_cost, day))
                load[day], count[day], left_kw = load[day] + kw, count[day] + 1, left_kw - kw
                gain += job.gains[day] * kw / job.capacity_kw
    if any(load[day] > kw_per_day or count[day] > limits[day] for day in load):
        return None
    return gain - sum(cost for _, cost, _ in begun - staying)


def checked_value(shifts, jobs, limits, kw_per_day):
    first_days = {shift.job: shift.day for shift in reversed(shifts)}
    value = value_of([*map(first_days.get, range(len(jobs)))], jobs, limits, kw_per_day)
    assert value == pytest.approx(sum(shift.gain - shift.visit_cost for shift in shifts))
    return value


@pytest.mark.parametrize("seed", range(40))
def test_a_small_plan_equals_the_best_of_an_exhaustive_search(seed):
    chance = np.random.default_rng(seed)
    costs, limits = chance.choice([0, 10, 40], 2), chance.choice([0, 1, 2, 9, 9], 4).tolist()
    jobs = [
        Job(chance.integers(-10, 50, 4).tolist(), int(chance.integers(1, 25)), site, costs[site])
        for site in chance.integers(0, 2, 5)
    ]
    kw_per_day = chance.choice([10, 20, math.inf])
    plans = product([None, *(day for day in range(4) if limits[day])], repeat=len(jobs))
    best = max(value_of(plan, jobs, limits, kw_per_day) or 0 for plan in plans)
    shifts = plan_visits(jobs, limits, kw_per_day)
    assert checked_value(shifts, jobs, limits, kw_per_day) == pytest.approx(best)


def test_a_large_plan_fits_the_crew_and_beats_one_that_is_blind_to_visits():
    chance, days = np.random.default_rng(0), np.arange(28)
    jobs = [
        Job((kw * (0.6 - 0.001 * (days - chance.uniform(0, 25)) ** 2)).tolist(), kw, n // 5, 40)
        for n, kw in enumerate(chance.integers(10, 150, 100).tolist())
    ]
    limits = [math.inf if day % 7 < 5 else 0 for day in days]
    blind = plan_visits([Job(job.gains, job.capacity_kw) for job in jobs], limits, 600)
    first_days = {shift.job: shift.day for shift in blind}
    blind_value = value_of([*map(first_days.get, range(100))], jobs, limits, 600)
    assert checked_value(plan_visits(jobs, limits, 600), jobs, limits, 600) > 1.3 * blind_value
