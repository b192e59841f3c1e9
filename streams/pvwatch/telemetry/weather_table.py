"""A table of evenly spaced weather, to run a module through."""

from pathlib import Path

import numpy as np

from pvwatch.telemetry.tables.numbers import read_columns
from pvwatch_models.diode.scenarios import Scenario, cell_temperature
from pvwatch_models.diode.surrogate import IRRADIANCE_RANGE_WM2, TEMP_RANGE_C
from pvwatch_models.errors import InputError

_LIGHT, _TEMPERATURES = "irradiance_wm2", ("module_temp_c", "ambient_temp_c")


def read_weather(path: Path, interval_minutes: float) -> Scenario:
    """Read irradiance and temperature. A blank is a sample that no model is run on."""
    rows = [cells for _, cells in read_columns(path, [_LIGHT], optional=_TEMPERATURES)]
    light, module, ambient = (
        np.array([row.get(name) for row in rows], dtype=float) for name in (_LIGHT, *_TEMPERATURES)
    )
    heat = np.where(np.isnan(module), cell_temperature(light, ambient), module)
    scenario = Scenario(interval_minutes / 60, light, heat)
    if not scenario.covered.any():
        raise InputError(
            "{}: no row has an {} of {:g} to {:g} and a {} or {} that puts the cells at {:g} to"
            " {:g} °C. Check the columns and their units.".format(
                path, _LIGHT, *IRRADIANCE_RANGE_WM2, *_TEMPERATURES, *TEMP_RANGE_C
            )
        )
    return scenario
