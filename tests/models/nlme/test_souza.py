import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pvwatch_models.errors import FitError, InputError
from pvwatch_models.nlme import MODELS, Curve, fit_model
from tests.models.nlme.days import TRUTH, VARIANCE, before, error_pct, model_days, paper_days

# From R 4.2 with nlme 3.1.162, on the paper's first 21 days.
TABLE_4 = {
    "M0": (4, -4495.575, -4474.002, 0.00366),
    "M1": (4, 2834.606, 2856.179, 0.33339),
    "M2": (5, 2245.463, 2272.429, 0.21812),
    "M3": (5, 2730.587, 2757.554, 0.29977),
    "M4": (5, 2351.500, 2378.466, 0.23382),
    "M5": (7, 2191.774, 2229.527, 0.20558),
    "M6": (7, 2248.816, 2286.569, 0.21797),
    "M7": (7, 2234.820, 2272.573, 0.21190),
    "M8": (10, 2090.743, 2144.676, 0.18895),
    "M9": (13, -15395.292, -15325.180, 0.00072),
}
TABLE_5 = {
    "alpha0": (6.709419, 0.282276, 0),
    "alpha1": (0.657735, 0.020975, 0),
    "alpha2": (0.069623, 0.038332, 0.0695),
    "beta0": (4.975588, 0.269625, 0),
    "beta1": (-0.414303, 0.016184, 0),
    "beta2": (0.114840, 0.054852, 0.0365),
    "gamma": (0.000970, 0.000103, 0),
}


@pytest.fixture(scope="module")
def paper(data):
    return paper_days(data)


@pytest.fixture(scope="module")
def m9(paper):
    return fit_model("M9", *before(paper, 22))


def as_curve(fit):
    return Curve(**{name: each.estimate for name, each in fit.fixed.items()})


@pytest.mark.parametrize("model", MODELS)
def test_each_model_gives_its_row_of_table_4(paper, model):
    fit, (df, aic, bic, mse) = fit_model(model, *before(paper, 22)), TABLE_4[model]
    assert (fit.rows, fit.df) == (1625, df)
    assert (fit.aic, fit.bic) == approx((aic, bic), abs=0.1)
    assert fit.mse == approx(mse, rel=5e-4, abs=5e-6)


def test_m9_gives_table_5(m9):
    assert list(m9.fixed) == list(TABLE_5)
    for name, (estimate, std_error, p_value) in TABLE_5.items():
        found = m9.fixed[name]
        assert found.estimate == approx(estimate, abs=std_error / 20)
        assert found.std_error == approx(std_error, rel=1.5e-3)
        assert (found.df, found.p_value) == (1598, approx(p_value, abs=5e-4))


def test_m9_has_the_variance_parameters_that_r_finds(m9):
    r = {"sd_alpha": 0.05314, "sd_beta": 0.07698, "corr_alpha_beta": 0.909, "sigma": 38.168}
    assert m9.variance == approx(r | {"phi": 0.98317, "delta": -3.42}, rel=3e-3)


def test_the_fixed_effects_predict_the_other_84_days(paper, m9):
    day, step, z, y, dust = paper[:, paper[0] > 21]
    squares = pd.Series(y - as_curve(m9).predict(step, z, dust)) ** 2
    assert squares.groupby(day).mean().mean() == approx(0.00257, abs=1e-5)


def test_all_84_windows_fit_and_match_r_or_find_a_likelier_peak(paper, data):
    windows = pd.read_csv(data / "campo-grande/r-nlme-windows.csv")
    same_peak, errors = 0, []
    for day, r_loglik, r_error_pct in windows.itertuples(index=False):
        fit = fit_model("M9", *before(paper, day))
        errors.append(error_pct(as_curve(fit), paper, day))
        if abs(fit.loglik - r_loglik) < 0.1:
            same_peak += 1
            assert errors[-1] == approx(r_error_pct, abs=0.02)
        elif not np.isnan(r_loglik):
            assert fit.loglik > r_loglik + 5
    assert (len(errors), same_peak) == (84, 16)
    assert np.mean(np.abs(errors)) < 2.36


@pytest.mark.parametrize("kept", [1.0, 0.6], ids=["whole days", "days with gaps"])
def test_parameters_are_recovered_from_simulated_days(kept):
    fit = fit_model("M9", *model_days(200, seed=0, kept=kept))
    for name, true in TRUTH.coefficients.items():
        assert fit.fixed[name].estimate == approx(true, abs=3 * fit.fixed[name].std_error)
    assert fit.fixed["alpha1"].std_error < 0.02
    assert fit.variance == approx(VARIANCE | {"sigma": 10}, rel=0.2)
    assert fit.variance["phi"] == approx(VARIANCE["phi"], abs=0.015)


def test_a_plant_a_million_times_larger_gets_the_same_shape(paper, m9):
    day, step, z, y, dust = before(paper, 22)
    large = as_curve(fit_model("M9", day, step, z, y + np.log(1e6), dust))
    evening = 70, z.max(), dust.mean()
    assert large.predict(*evening) - np.log(1e6) == approx(as_curve(m9).predict(*evening), abs=0.02)


@pytest.mark.parametrize("model", ["M0", "M9"])
def test_dust_that_never_varies_is_named_as_the_obstacle(model):
    *rows, dust = model_days(5, seed=0)
    with pytest.raises(FitError, match="dust must both vary"):
        fit_model(model, *rows, np.ones_like(dust))


def test_an_unknown_model_is_refused():
    with pytest.raises(InputError, match="no model 'M10'"):
        fit_model("M10", *model_days(5, seed=0))
