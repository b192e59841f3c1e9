"""Units, their spellings, and how each converts to the unit in a measurement's name."""

import itertools
import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """Converts as `value * factor + offset`."""

    name: str
    factor: float = 1
    offset: float = 0
    #: An amount gathered in the interval, such as Wh: it must be divided by the interval's hours.
    gathered: bool = False


_PREFIXES = {"": 1, "k": 1e3, "M": 1e6}
_TEMPERATURE = (Unit("°C"), Unit("°F", 5 / 9, -160 / 9), Unit("K", 1, -273.15))
_WATTS = tuple(Unit(f"{prefix}W", factor) for prefix, factor in _PREFIXES.items())
_LIGHT = (
    Unit("W/m2"),
    Unit("kW/m2", 1e3),
    Unit("Wh/m2", gathered=True),
    Unit("kWh/m2", 1e3, gathered=True),
    Unit("kJ/m2", 1 / 3.6, gathered=True),
    Unit("MJ/m2", 1e3 / 3.6, gathered=True),
)
_DUST = (Unit("µg/m3"), Unit("mg/m3", 1e3), Unit("g/m3", 1e6))

#: The units that each measurement accepts. Its own comes first.
UNITS = {
    "power_w": (
        *_WATTS,
        *(Unit(f"{prefix}Wh", factor, gathered=True) for prefix, factor in _PREFIXES.items()),
    ),
    "energy_wh": tuple(Unit(f"{prefix}Wh", factor) for prefix, factor in _PREFIXES.items()),
    "irradiance_wm2": _LIGHT,
    "ambient_temp_c": _TEMPERATURE,
    "module_temp_c": _TEMPERATURE,
    "inverter_temp_c": _TEMPERATURE,
    "wind_speed_ms": (
        Unit("m/s"),
        Unit("km/h", 1 / 3.6),
        Unit("mph", 0.44704),
        Unit("knots", 1852 / 3600),
    ),
    "pm2_5_ugm3": _DUST,
    "pm10_ugm3": _DUST,
    "rain_mm": (Unit("mm"), Unit("cm", 10), Unit("in", 25.4)),
    "dc_voltage_v": (Unit("V"), Unit("kV", 1e3)),
    "dc_current_a": (Unit("A"), Unit("mA", 1e-3), Unit("kA", 1e3)),
    "ghi_wm2": _LIGHT,
    "model_ghi_wm2": _LIGHT,
    "snowfall_cm": (Unit("cm"), Unit("mm", 0.1), Unit("in", 2.54)),
    "power_limit_w": _WATTS,
}

_SYNONYMS = {
    "w": ("watt", "watts", "wac", "wdc"),
    "kw": ("kwac", "kwdc"),
    "mw": ("mwac", "mwdc"),
    "wm2": ("wattm2", "wattsm2", "wqm", "wattspersquaremeter"),
    "c": ("celsius", "oc"),
    "f": ("fahrenheit",),
    "k": ("kelvin",),
    "ms": ("mps", "meterspersecond", "meterssecond", "ms1"),
    "kmh": ("kph", "kmph", "kmhr"),
    "knots": ("kn", "kt", "knot"),
    "in": ("inch", "inches"),
    "v": ("volt", "volts"),
    "a": ("amp", "amps"),
}
#: Units of what pvwatch never reads.
_OTHER_UNIT = re.compile(
    r"%|°|deg|[km]?var?h?|hz|h|s|[hk]?pa|mbar|[km]?wh?/kwp?|[km]?wp|kg|t|ah|[km]?ohm|lux|[€$£]|eur",
    re.IGNORECASE,
).fullmatch
_USUAL_SPELLING = {other: usual for usual, others in _SYNONYMS.items() for other in others}


def _key(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u")
    key = re.sub(r"^deg(rees?)?|[^a-z0-9]", "", plain)
    return _USUAL_SPELLING.get(key, key)


_BY_KEY = {field: {_key(unit.name): unit for unit in units} for field, units in UNITS.items()}


def find_unit(field: str, text: str) -> Unit | None:
    """Return the unit of `field` that `text` spells."""
    return _BY_KEY[field].get(_key(text))


def is_unit(text: str) -> bool:
    """Tell whether `text` spells the unit of any measurement."""
    key = _key(text)
    return any(key in units for units in _BY_KEY.values())


def is_any_unit(text: str) -> bool:
    """Tell whether `text` spells a unit, be it of a measurement or of something else."""
    return is_unit(text) or bool(_OTHER_UNIT(text.strip(" []()")))


def split_unit(text: str) -> tuple[str, str]:
    """Return a cell's number and the unit written after it, if there is one."""
    found = re.fullmatch(r"(.*?\d)\s*([^\d\s.,]{1,8}\d?)\s*", text) if len(text) < 40 else None
    return (found[1], found[2]) if found and is_unit(found[2]) else (text, "")


def stated_unit(field: str, header: str, caption: str) -> Unit | None:
    """Return the unit of `field` in a column's caption, its header's brackets, or its words."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", header))
    pairs = [first + second for first, second in itertools.pairwise(words)]
    # Alone, such words more often mean something else: "Temp A", "rain in the hour".
    alone = [word for word in words if word.lower() not in ("in", "a") or word == words[-1]]
    bracketed = re.findall(r"[(\[]([^)\]]*)", header)[::-1]
    spellings = (caption, *bracketed, *reversed(pairs), *reversed(alone))
    return next(filter(None, (find_unit(field, text) for text in spellings)), None)
