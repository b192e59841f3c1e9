"""A PV module: the five values of its equivalent circuit at any irradiance and temperature.

pvlib is imported where it is used: it takes a second, and most plants name no module.
"""

import difflib
import functools
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvwatch_models.errors import InputError

Floats = NDArray[np.float64]

#: Standard test conditions, at which a datasheet's values hold.
STC_WM2, STC_C = 1000.0, 25.0
ZERO_C_K = 273.15
#: k / q, rounded as Prajapat et al. round them.
_VOLTS_PER_KELVIN = 1.38e-23 / 1.602e-19
#: No cell opens under 0.2 V or, even with three junctions, over 3.5 V.
_CELL_VOLTS = (0.2, 3.5)
#: Per kelvin. Real coefficients are under half of this; larger ones were given in % or mV.
_LARGEST_COEFFICIENT = 0.01


class Circuit(NamedTuple):
    """The single-diode circuit, in the order that pvlib takes it."""

    photocurrent_a: Floats
    saturation_a: Floats
    series_ohm: Floats
    shunt_ohm: Floats
    #: Ideality × cells × kT/q.
    diode_v: Floats


def thermal_voltage(cells: int, temp_c: ArrayLike) -> Floats:
    kelvin: Floats = np.asarray(temp_c, dtype=float) + ZERO_C_K
    return cells * _VOLTS_PER_KELVIN * kelvin


@dataclass(frozen=True)
class VillalvaModule:
    """A module as in equations 1 to 6 of Prajapat et al., after Villalva et al.

    Parameters
    ----------
    voc_v : float
        Open-circuit voltage at standard test conditions (STC). [V]
    isc_a : float
        Short-circuit current at STC. [A]
    cells : int
        Number of cells in series.
    ki_a_per_k : float
        Temperature coefficient of the short-circuit current. [A/K]
    kv_v_per_k : float
        Temperature coefficient of the open-circuit voltage; negative. [V/K]
    series_ohm, shunt_ohm : float
        Series and shunt resistance. [Ω]
    ideality : float, default 1.3
        The diode's ideality factor. The default lies in the usual range for crystalline silicon, 1
        to 1.5.

    Raises
    ------
    InputError
        If a value lies outside what a real module can have.
    """

    voc_v: float
    isc_a: float
    cells: int
    ki_a_per_k: float
    kv_v_per_k: float
    series_ohm: float
    shunt_ohm: float
    ideality: float = 1.3

    def __post_init__(self) -> None:
        _check_datasheet(self.voc_v, self.isc_a, self.cells, self.ki_a_per_k, self.kv_v_per_k)
        characteristic_ohm = self.voc_v / self.isc_a
        _require("the series resistance", self.series_ohm, 0, characteristic_ohm / 2, "Ω")
        _require("the shunt resistance", self.shunt_ohm, 2 * characteristic_ohm, 1e12, "Ω")
        _require("the ideality", self.ideality, 0.5, 5, "")

    def circuit(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> Circuit:
        """Return the five values of the equivalent circuit, in the order that pvlib takes them.

        Parameters
        ----------
        irradiance_wm2 : array-like
            Irradiance that reaches the cells. [W/m²]
        temp_c : array-like
            Cell temperature. [°C]

        Returns
        -------
        Circuit
            Photocurrent [A], saturation current [A], series and shunt resistance [Ω], and ideality
            times cells times thermal voltage [V].
        """
        warming = np.asarray(temp_c, dtype=float) - STC_C
        isc = self.isc_a + self.ki_a_per_k * warming
        diode_v = self.ideality * thermal_voltage(self.cells, temp_c)
        return Circuit(
            isc * np.asarray(irradiance_wm2, dtype=float) / STC_WM2,
            isc / np.expm1((self.voc_v + self.kv_v_per_k * warming) / diode_v),
            np.asarray(self.series_ohm, dtype=float),
            np.asarray(self.shunt_ohm, dtype=float),
            diode_v,
        )


@dataclass(frozen=True)
class CecModule:
    """A module in the California Energy Commission's model, under pvlib's parameter names.

    Parameters
    ----------
    cells : int
        Number of cells in series.
    alpha_sc : float
        Temperature coefficient of the short-circuit current. [A/K]
    a_ref : float
        Ideality times cells times thermal voltage, at STC. [V]
    i_l_ref, i_o_ref : float
        Photocurrent and the diode's saturation current, at STC. [A]
    r_sh_ref, r_s : float
        Shunt resistance at STC, and series resistance. [Ω]
    adjust : float, default 0
        The CEC's adjustment to `alpha_sc`. With 0, this is De Soto's model. [%]
    """

    cells: int
    alpha_sc: float
    a_ref: float
    i_l_ref: float
    i_o_ref: float
    r_sh_ref: float
    r_s: float
    adjust: float = 0.0

    def circuit(self, irradiance_wm2: ArrayLike, temp_c: ArrayLike) -> Circuit:
        """Return the five values of the equivalent circuit, in the order that pvlib takes them.

        Parameters
        ----------
        irradiance_wm2 : array-like
            Irradiance that reaches the cells. [W/m²]
        temp_c : array-like
            Cell temperature. [°C]

        Returns
        -------
        Circuit
            Photocurrent [A], saturation current [A], series and shunt resistance [Ω], and ideality
            times cells times thermal voltage [V].
        """
        from pvlib.pvsystem import calcparams_cec

        irradiance, celsius = (
            np.asarray(irradiance_wm2, dtype=float),
            np.asarray(temp_c, dtype=float),
        )
        reference = self.a_ref, self.i_l_ref, self.i_o_ref, self.r_sh_ref, self.r_s, self.adjust
        return Circuit(
            *map(np.asarray, calcparams_cec(irradiance, celsius, self.alpha_sc, *reference))
        )


Module = VillalvaModule | CecModule


def module_from_datasheet(
    *,
    voc_v: float,
    isc_a: float,
    vmp_v: float,
    imp_a: float,
    cells: int,
    ki_a_per_k: float,
    kv_v_per_k: float,
) -> CecModule:
    """Find the circuit behind the values that every datasheet prints, by Batzelis's method.

    Parameters
    ----------
    voc_v : float
        Open-circuit voltage at standard test conditions (STC). [V]
    isc_a : float
        Short-circuit current at STC. [A]
    vmp_v : float
        Voltage at maximum power, at STC. [V]
    imp_a : float
        Current at maximum power, at STC. [A]
    cells : int
        Number of cells in series.
    ki_a_per_k : float
        Temperature coefficient of the short-circuit current. [A/K]
    kv_v_per_k : float
        Temperature coefficient of the open-circuit voltage; negative. [V/K]

    Returns
    -------
    CecModule
        As fitted by `pvlib.ivtools.sdm.fit_desoto_batzelis`.

    Raises
    ------
    InputError
        If no single-diode circuit has these values.
    """
    from pvlib.ivtools.sdm import fit_desoto_batzelis

    _check_datasheet(voc_v, isc_a, cells, ki_a_per_k, kv_v_per_k)
    _require("Vmp", vmp_v, 0.55 * voc_v, 0.95 * voc_v, "V")
    _require("Imp", imp_a, 0.55 * isc_a, 0.99 * isc_a, "A")
    with np.errstate(all="ignore"):
        fit = fit_desoto_batzelis(vmp_v, imp_a, voc_v, isc_a, ki_a_per_k, kv_v_per_k)
    values = [float(fit[key]) for key in ("a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s")]
    if not all(0 < value < math.inf for value in values):
        raise InputError(
            "No single-diode circuit has these values of Voc, Isc, Vmp and Imp. Check them against"
            " the datasheet, or give the series and shunt resistances in place of Vmp and Imp."
        )
    return CecModule(cells, ki_a_per_k, *values)


@functools.lru_cache(maxsize=256)
def find_module(name: str) -> CecModule:
    """Return a module of pvlib's CEC database.

    Parameters
    ----------
    name : str
        Its name as pvlib spells it, with underscores for spaces and signs.

    Returns
    -------
    CecModule
        Its parameters.

    Raises
    ------
    InputError
        If the name is unknown. The message offers near ones.
    """
    database = _database()
    if name not in database:
        near = _near_names(name, list(database))
        advice = f"Did you mean {' or '.join(near)}?" if near else "Try its maker and model."
        raise InputError(f"pvlib's CEC database has no module {name!r}. {advice}")
    entry = database[name]
    keys = "alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"
    return CecModule(int(entry["N_s"]), *(float(entry[key]) for key in keys))


@functools.cache
def _database() -> Any:
    from pvlib.pvsystem import retrieve_sam

    return retrieve_sam("CECMod")


def _near_names(name: str, names: list[str]) -> list[str]:
    """Prefer names that hold every word given, since people type the model without its maker."""
    words = re.findall("[a-z0-9]+", name[:200].lower())
    by_letters = {re.sub("[^a-z0-9]", "", each.lower()): each for each in names}
    holding = [letters for letters in by_letters if words and all(w in letters for w in words)]
    near = sorted(holding, key=len)[:3] or difflib.get_close_matches("".join(words), by_letters)
    return [by_letters[letters] for letters in near]


def _check_datasheet(voc_v: float, isc_a: float, cells: int, ki: float, kv: float) -> None:
    _require("the number of cells in series", cells, 1, 10_000, "")
    lowest, highest = (cells * volts for volts in _CELL_VOLTS)
    _require(f"Voc, for {cells} cells in series,", voc_v, lowest, highest, "V")
    _require("Isc", isc_a, 1e-3, 1e3, "A")
    _require("Ki", ki, -_LARGEST_COEFFICIENT / 4 * isc_a, _LARGEST_COEFFICIENT / 4 * isc_a, "A/K")
    _require("Kv", kv, -_LARGEST_COEFFICIENT * voc_v, 0, "V/K")


def _require(what: str, value: float, lowest: float, highest: float, unit: str) -> None:
    if not lowest <= value <= highest:
        span = f"{lowest:.4g} and {highest:.4g} {unit}".rstrip()
        raise InputError(f"Check the datasheet: {what} must lie between {span}, not {value:g}.")


#: Table 1 of Prajapat et al.
PAPER_MODULE = VillalvaModule(32.9, 8.21, 54, 0.0032, -0.123, 0.221, 415.405, ideality=2.0)
