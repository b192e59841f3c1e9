import numpy as np
import pytest
from pytest import approx

from pvwatch_models.nlme.limits import Limits
from pvwatch_models.nlme.lindstrom_bates import LogLogistic, Point
from pvwatch_models.nlme.linear import Profile, Variance
from tests.models.nlme.days import TRUTH, model_days

AT = np.array((20.0, 15.0, 25.0, -2.0, -2.5))


@pytest.fixture(scope="module")
def rows():
    return model_days(6, seed=3, kept=0.5)


@pytest.fixture(scope="module")
def model(rows):
    day, step, z, y, dust = rows
    curve = LogLogistic(day, step, y, [z, dust], ("alpha", "beta"))
    return Point(curve, np.array(list(TRUTH.coefficients.values()))).linearise(Limits(), 0)


def profile(model, x):
    return Profile(model, Variance(np.array(((x[0], 0), (x[1], x[2]))), x[3], x[4]))


def test_the_deviance_equals_that_of_the_full_covariance_matrix(model, rows):
    day, step, real = rows[0], rows[1], model.panel.real
    columns = model.columns.transpose(0, 2, 1)[real]
    x, y, z = columns[:, :-1], columns[:, -1], columns[:, model.random]
    found, phi = profile(model, AT), np.exp(-np.exp(AT[3]))
    sd = np.exp(AT[4] * model.size[real]) / np.sqrt(1 - phi**2)
    spread = z @ found.variance.factor
    v = np.outer(sd, sd) * phi ** np.abs(step[:, None] - step) + spread @ spread.T
    root = np.linalg.cholesky(v * (day[:, None] == day))
    _, (squares,), *_ = np.linalg.lstsq(np.linalg.solve(root, x), np.linalg.solve(root, y))
    log_determinant = 2 * np.log(root.diagonal()).sum()
    expected = log_determinant + len(y) * (1 + np.log(2 * np.pi * squares / len(y)))
    assert found.deviance == approx(expected, abs=1e-2)


def test_the_gradient_and_hessian_equal_finite_differences(model):
    gradient, hessian = profile(model, AT).derivatives()
    for index, nudge in enumerate(1e-4 * np.eye(5)):
        up, down = profile(model, AT + nudge), profile(model, AT - nudge)
        assert gradient[index] == approx((up.deviance - down.deviance) / 2e-4, rel=1e-3)
        change = (up.derivatives()[0] - down.derivatives()[0]) / 2e-4
        assert hessian[index] == approx(change, rel=1e-3, abs=1e-6)
