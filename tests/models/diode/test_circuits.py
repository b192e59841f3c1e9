import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pvwatch_models.diode import (
    PAPER_MODULE,
    DoubleDiode,
    SingleDiode,
    find_module,
    fit_surrogate,
    module_from_datasheet,
)
from pvwatch_models.errors import InputError

CAMPO_GRANDE = "Canadian_Solar_Inc__CS6K_275P"
USUAL = dataclasses.replace(PAPER_MODULE, ideality=1.3)
DATASHEET = {"voc_v": 32.9, "isc_a": 8.21, "vmp_v": 26.3, "imp_a": 7.61, "cells": 54}
DATASHEET |= {"ki_a_per_k": 0.0032, "kv_v_per_k": -0.123}


@pytest.mark.parametrize(
    ("module", "irradiance", "vmp", "pmp"),
    [
        (PAPER_MODULE, 1000, 25.02, 182.4),
        (PAPER_MODULE, 800, 24.72, 143.9),
        (USUAL, 1000, 26.35, 200.1),
    ],
)
def test_the_papers_module_has_its_reference_maximum(module, irradiance, vmp, pmp):
    best = SingleDiode(module).maximum_power_point(irradiance, 25)
    assert (best.voltage_v, best.power_w) == (approx(vmp, abs=0.006), approx(pmp, abs=0.06))


def test_heat_moves_the_curves_ends_by_the_datasheets_coefficients():
    model = SingleDiode(PAPER_MODULE)
    assert model.open_circuit_voltage(1000, 65) == approx(32.9 - 40 * 0.123, abs=0.04)
    assert model.current(1000, 65, 0) == approx(8.21 + 40 * 0.0032, abs=0.01)


def test_a_named_module_gives_its_nameplate():
    best = SingleDiode(find_module(CAMPO_GRANDE)).maximum_power_point(1000, 25)
    assert best == approx((31.0, 8.88), abs=0.005)


def test_datasheet_values_give_a_module_that_meets_them():
    model = SingleDiode(module_from_datasheet(**DATASHEET))
    assert model.maximum_power_point(1000, 25) == approx((26.3, 7.61), rel=0.01)
    assert model.open_circuit_voltage(1000, 65) == approx(32.9 - 40 * 0.123, rel=0.01)


def test_the_double_diode_current_solves_its_equation():
    model, voltage = DoubleDiode(USUAL), np.linspace(0, 28, 50)
    current = model.current(600, 40, voltage)
    junction = voltage + 0.221 * current
    thermal = 54 * 1.38e-23 * 313.15 / 1.602e-19
    (first, _), (second, _) = model._diodes(40)
    lost = first * np.expm1(junction / thermal) + second * np.expm1(junction / 2 / thermal)
    assert min(first, second) > 0
    assert current == approx(0.6 * (8.21 + 15 * 0.0032) - lost - junction / 415.405, abs=1e-6)


def test_two_diodes_agree_with_one_in_full_sun_and_give_less_in_weak_light():
    one, two = (m(USUAL).maximum_power_point([1000, 100], 25) for m in (SingleDiode, DoubleDiode))
    full, weak = two.power_w / one.power_w
    assert full == approx(1, abs=1e-3)
    assert 0.9 < weak < 0.99


@pytest.mark.parametrize("build", [SingleDiode, DoubleDiode, fit_surrogate])
def test_every_model_takes_numbers_and_series_and_stops_at_open_circuit(build):
    model = build(USUAL)
    series = model.current(pd.Series([500, 900]), 30, pd.Series([20, 50]))
    assert list(series) == approx([model.current(500, 30, 20), 0])
    assert series[0] == approx(4.05, abs=0.05)


@pytest.mark.parametrize(
    "name", ["cs6k-275p", "Canadian Solar CS6K-275P", "Canadain_Solar_Inc__CS6K_275P"]
)
def test_an_unknown_module_is_refused_with_near_names(name):
    with pytest.raises(InputError, match=f"no module '{name}'. Did you mean {CAMPO_GRANDE}"):
        find_module(name)


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"kv_v_per_k": 0.123}, "Kv"),
        ({"kv_v_per_k": -123}, "Kv"),
        ({"ki_a_per_k": 0.05}, "Ki"),
        ({"isc_a": np.nan}, "Isc"),
        ({"cells": 0}, "cells"),
        ({"cells": 540}, "540 cells"),
        ({"vmp_v": 40}, "Vmp"),
        ({"imp_a": -7}, "Imp"),
        ({"vmp_v": 31, "imp_a": 8.1}, "No single-diode circuit"),
    ],
)
def test_an_impossible_datasheet_value_is_refused_by_name(wrong, named):
    with pytest.raises(InputError, match=named):
        module_from_datasheet(**DATASHEET | wrong)


@pytest.mark.parametrize("field", ["series_ohm", "shunt_ohm", "ideality"])
def test_a_negative_circuit_value_is_refused_by_name(field):
    with pytest.raises(InputError, match=field.removesuffix("_ohm")):
        dataclasses.replace(PAPER_MODULE, **{field: -1})
