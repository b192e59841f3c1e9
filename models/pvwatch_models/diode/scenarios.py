"""Weather to run a module through, with and without maximum power point tracking."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvwatch_models.diode.circuits import Model
from pvwatch_models.diode.modules import STC_WM2, Floats
from pvwatch_models.diode.surrogate import Surrogate
from pvwatch_models.expected.weather import HEATING_K_PER_WM2


class Scenario(NamedTuple):
    """Evenly spaced samples, each standing for `hours_each`."""

    hours_each: float
    irradiance_wm2: Floats
    temp_c: Floats

    @property
    def covered(self) -> NDArray[np.bool_]:
        """Which samples the surrogate can speak for. Models are compared on those alone."""
        return Surrogate.covers(self.irradiance_wm2, self.temp_c)


class Response(NamedTuple):
    """Power at each sample: NaN where the surrogate does not cover it."""

    tracked_w: Floats
    fixed_w: Floats


def irradiance_steps() -> Scenario:
    """An hour of steps in light, on cells at 45 °C, after section 5.2.1 of Prajapat et al."""
    light = np.repeat((400.0, 800.0, 1000.0, 200.0, 600.0, 1100.0), 10)
    return Scenario(1 / 60, light, np.full_like(light, 45.0))


def temperature_ramp() -> Scenario:
    """An hour of full sun in which the cells warm from 5 to 70 °C, as in their section 5.2.2."""
    return Scenario(1 / 60, np.full(60, STC_WM2), np.linspace(5, 70, 60))


def recorded_day() -> Scenario:
    """18 June at Greensboro, North Carolina, from the NREL typical-year file that pvlib ships."""
    import pvlib

    year, _ = pvlib.iotools.read_tmy3(Path(pvlib.__path__[0], "data", "723170TYA.CSV"))
    day = year[(year.index.month == 6) & (year.index.day == 18)]
    light = day["ghi"].to_numpy(dtype=float)
    return Scenario(1.0, light, cell_temperature(light, day["temp_air"].to_numpy(dtype=float)))


def cell_temperature(irradiance_wm2: Floats, ambient_temp_c: Floats) -> Floats:
    return ambient_temp_c + HEATING_K_PER_WM2 * irradiance_wm2


def respond(model: Model, scenario: Scenario, fixed_v: float) -> Response:
    """Return a model's power at its maximum power point, and when held at `fixed_v`."""
    covered = scenario.covered
    light, heat = scenario.irradiance_wm2[covered], scenario.temp_c[covered]
    tracked, fixed = np.full((2, len(covered)), np.nan)
    tracked[covered] = model.maximum_power_point(light, heat).power_w
    fixed[covered] = fixed_v * model.current(light, heat, fixed_v)
    return Response(tracked, fixed)
