from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pvwatch_models.errors import InputError
from pvwatch_models.washing import plan_crew


@given(arrays(int, (4, 3), elements=st.integers(-3, 9)), arrays(int, 3, elements=st.integers(0, 2)))
def test_no_plan_within_the_crews_limits_gains_more(gains, limits):
    def fits(visits):
        return all(count <= limits[day] for day, count in Counter(d for _, d in visits).items())

    plans = (
        [(plant, day) for plant, day in enumerate(days) if day is not None]
        for days in product([None, 0, 1, 2], repeat=4)
    )
    most = max(sum(gains[visit] for visit in plan) for plan in plans if fits(plan))
    plan = plan_crew(gains, limits)
    assert fits(plan)
    assert len({plant for plant, _ in plan}) == len(plan)
    assert sum(gains[visit] for visit in plan) == most


def test_the_plant_that_can_wait_gives_way_though_it_gains_more():
    assert plan_crew([[100, 99], [50, 10]], 1) == [(1, 0), (0, 1)]


def test_a_visit_that_is_ruled_out_or_gains_nothing_is_not_made():
    assert plan_crew([[np.nan, 1], [0, -5]], 9) == [(0, 1)]


@pytest.mark.parametrize(("gains", "limit"), [([1], 1), ([[1]], -1), ([[np.inf]], 1)])
def test_impossible_input_is_refused(gains, limit):
    with pytest.raises(InputError):
        plan_crew(gains, limit)
