import dataclasses
import subprocess
import sys

import msgspec
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pvwatch_models.errors import FitError, InputError
from pvwatch_models.nlme import Curve, curve, fit_curve, lindstrom_bates
from tests.models.nlme.days import TRUTH, before, error_pct, model_days, paper_days, plant_days

ROWS = model_days(22, seed=0)


def daily_errors(rows, days):
    found, errors = None, []
    for day in days:
        found = fit_curve(*before(rows, day), start=found)
        errors.append(error_pct(found, rows, day))
    return np.abs(errors)


def test_daily_refits_predict_the_papers_days_better_than_likelihood_alone(data):
    assert daily_errors(paper_days(data), range(22, 106)).mean() < 2.3


@pytest.mark.parametrize("minutes", [10, 15, 60])
@pytest.mark.parametrize(
    ("noise", "heat_loss", "limit_pct"), [(0, 0, 0.01), (0.01, 0, 1), (0, 0.004, 6)]
)
def test_plants_that_the_model_does_not_describe_still_fit(minutes, noise, heat_loss, limit_pct):
    rows = plant_days(16, minutes, noise, heat_loss)
    assert daily_errors(rows, range(7, 16)).max() < limit_pct


def test_one_round_from_yesterday_gives_the_days_totals_of_a_fit_from_nothing(monkeypatch):
    rounds = []

    def counted(*arguments):
        estimate = lindstrom_bates.follow(*arguments)
        rounds.append(estimate.iterations)
        return estimate

    yesterday = fit_curve(*before(ROWS, 21))
    monkeypatch.setattr(curve, "follow", counted)
    warm, cold = fit_curve(*before(ROWS, 22), start=yesterday), fit_curve(*before(ROWS, 22))
    ends = ROWS[[1, 2, 4], 71::72]
    assert warm.predict(*ends) == approx(cold.predict(*ends), abs=2e-3)
    assert warm.predict(*ROWS[[1, 2, 4]]) == approx(cold.predict(*ROWS[[1, 2, 4]]), abs=0.01)
    assert rounds == [1]


@pytest.mark.parametrize(
    "damage",
    [{"beta0": 1e300}, {"alpha0": 0}, {"gamma": np.nan}, {"variance": ()}, {"variance": (1, 2)}],
)
def test_a_useless_start_costs_only_time(damage):
    cold = fit_curve(*ROWS)
    assert fit_curve(*ROWS, start=dataclasses.replace(cold, **damage)) == cold


def test_dust_may_come_and_go_between_fits():
    without = fit_curve(*ROWS[:4], start=fit_curve(*ROWS))
    assert (without.alpha2, without.beta2) == (0, 0)
    assert fit_curve(*ROWS, start=without).beta2 > 0


def test_a_stored_curve_comes_back_equal():
    found = fit_curve(*ROWS)
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(found), type=Curve) == found


def test_numbers_lists_arrays_and_series_get_one_answer():
    expected = 6.7 + 6.6 - 0.03 - np.log(1 + np.exp(5 - 4.1 - 0.08 - 0.05))
    assert TRUTH.predict(50, 10, -1) == approx(expected)
    for kind in (list, np.array, pd.Series):
        assert list(TRUTH.predict(kind([50]), kind([10]), kind([-1]))) == approx([expected])
    assert fit_curve(*map(pd.Series, ROWS)) == fit_curve(*ROWS)


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        (ROWS[:, :0], FitError, "at least 14 rows"),
        (before(ROWS, 2), FitError, "at least 3 days"),
        (ROWS[:, ::-1], InputError, "rising order of step"),
        (np.hstack((ROWS, ROWS)), InputError, "rows together"),
        ([*ROWS[:4], ROWS[4, 1:]], InputError, "one length"),
        ([*ROWS[:4], np.append(ROWS[4, 1:], -np.inf)], InputError, "dust is -inf in row 1583"),
    ],
)
def test_unusable_rows_are_refused_with_the_reason(rows, error, message):
    with pytest.raises(error, match=message):
        fit_curve(*rows)


def test_a_fit_that_does_not_settle_is_a_failure(monkeypatch):
    monkeypatch.setattr(lindstrom_bates, "MAX_ITERATIONS", 1)
    with pytest.raises(FitError, match="did not settle"):
        fit_curve(*ROWS)


def test_the_live_models_import_no_slow_library():
    code = "import sys, pvwatch_models.nlme, pvwatch_models.diode; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "pandas", "pvlib", "sklearn", "matplotlib"} & set(loaded)
