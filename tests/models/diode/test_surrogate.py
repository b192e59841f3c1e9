import dataclasses

import numpy as np
import pvlib
import pytest
from pytest import approx

from pvwatch_models.diode import PAPER_MODULE, find_module, fit_surrogate, train_network
from pvwatch_models.diode.network import sample_conditions
from pvwatch_models.errors import InputError


@pytest.fixture(scope="module")
def surrogate():
    return fit_surrogate(PAPER_MODULE)


def errors(module, points):
    """The largest errors against pvlib: of power as a share of rated, and of Vmp in volts."""
    light, heat, voltage = sample_conditions(module, points, seed=7)
    light[:4], heat[:4] = (100, 100, 1200, 1200), (-10, 75, -10, 75)
    circuit, surrogate = module.circuit(light, heat), fit_surrogate(module)
    power = voltage * pvlib.pvsystem.i_from_v(voltage, *circuit).clip(0)
    rated = pvlib.pvsystem.max_power_point(*module.circuit(1000, 25))["p_mp"]
    vmp = pvlib.pvsystem.max_power_point(*circuit, method="newton")["v_mp"]
    return (
        np.abs(surrogate.power(light, heat, voltage) - power).max() / rated,
        np.abs(surrogate.maximum_power_point(light, heat).voltage_v - vmp).max(),
    )


@pytest.mark.parametrize("change", [{}, {"ideality": 1.3}, {"series_ohm": 0}])
def test_the_papers_module_is_matched_on_points_not_fitted(change):
    power, vmp = errors(dataclasses.replace(PAPER_MODULE, **change), 20_000)
    assert power < 0.005
    assert vmp < 0.09


def test_modules_from_all_over_the_database_are_matched():
    for name in pvlib.pvsystem.retrieve_sam("CECMod").columns[::400]:
        assert errors(find_module(name), 300)[0] < 0.005, name


def test_the_maximum_power_point_is_the_surrogates_own(surrogate):
    light, heat, _ = sample_conditions(PAPER_MODULE, 500, seed=7)
    voltage = surrogate.maximum_power_point(light, heat).voltage_v
    assert (surrogate.power_slopes(light, heat, voltage - 0.02).per_v > 0).all()
    assert (surrogate.power_slopes(light, heat, voltage + 0.02).per_v < 0).all()


@pytest.mark.parametrize("quantity", ["current", "power"])
def test_slopes_equal_finite_differences(surrogate, quantity):
    at, value = np.array((700, 40, 25.0)), getattr(surrogate, quantity)
    expected = [(value(*at + nudge) - value(*at - nudge)) / 2e-4 for nudge in 1e-4 * np.eye(3)]
    assert getattr(surrogate, f"{quantity}_slopes")(*at) == approx(expected, rel=1e-6)


def test_no_current_flows_anywhere_past_open_circuit(surrogate):
    light, heat, _ = sample_conditions(PAPER_MODULE, 500, seed=7)
    voc = pvlib.pvsystem.v_from_i(0, *PAPER_MODULE.circuit(light, heat))
    assert not surrogate.current(light, heat, np.linspace(voc + 0.05, 55, 50)).any()


@pytest.mark.parametrize(
    ("point", "said"),
    [
        ((99, 25, 20), "99 W/m²"),
        (([500, 1201], 25, 20), "1201 W/m²"),
        ((500, -11, 20), "-11 °C"),
        ((500, 298.15, 20), "298.15 °C"),
        ((500, np.nan, 20), "nan °C"),
        ((500, 25, -1), "-1 V"),
        ((500, 25, 600), "600 V"),
    ],
)
def test_outside_the_fitted_range_it_says_so(surrogate, point, said):
    with pytest.raises(InputError, match=f"{said} is outside the range"):
        surrogate.current(*point)


def test_the_network_bears_the_surrogate_out(surrogate):
    network, points = train_network(PAPER_MODULE), sample_conditions(PAPER_MODULE, 1000, seed=7)
    rmse = np.sqrt(np.mean((network.current(*points) - surrogate.current(*points)) ** 2))
    assert rmse == approx(network.current_rmse_a, rel=0.5)
    assert network.power_rmse_w < 0.01 * 182.4
