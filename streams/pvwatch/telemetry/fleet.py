"""The fleet file: every plant's description, checked before any work starts."""

import re
import zoneinfo
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.text import quoted, suggestion
from pvwatch.telemetry.tomlfile import Keys, TomlFile, load_toml
from pvwatch_models.errors import InputError

Fleet = Mapping[str, Plant]

#: Ids become tags, keys and parts of addresses. Dots alone would mean a folder there.
_ID = re.compile(r"(?!\.+$)[A-Za-z0-9._-]{1,64}")
_ID_RULE = "Use letters, digits, '.', '_' and '-', up to 64."
_KEYS = tuple(key for key in Plant.__struct_fields__ if key != "id")
_CHOICES = ("mount", "irradiance_plane")
_ONLY_TOGETHER = (("latitude", "longitude"), ("module", "modules_per_string", "strings"))


def load_fleet(path: Path) -> dict[str, Plant]:
    """Return the plants of a fleet file by id, or raise InputError naming the wrong key."""
    return fleet_from(load_toml(Path(path)))


def fleet_from(file: TomlFile) -> dict[str, Plant]:
    """Return the plants of a fleet file that is already parsed."""
    top = file.known((), file.data, ("defaults", "plants"))
    defaults = _settings(file, ("defaults",), top.get("defaults", {}))
    # Converted alone, so that a wrong default is blamed on its own line.
    stand_in = {"id": "defaults", "timezone": "UTC", "capacity_kw": 1}
    file.convert(("defaults",), stand_in | defaults, Plant)
    plants = file.table(("plants",), top.get("plants", {}))
    if not plants:
        raise file.error((), "no plants. Add a table [plants.ID] with timezone and capacity_kw.")
    return {id_: _plant(file, id_, table, defaults) for id_, table in plants.items()}


def check_timezone(file: TomlFile, keys: Keys, name: object) -> None:
    """Refuse a name that is not in the IANA time zone database."""
    if problem := timezone_problem(str(name)):
        raise file.error(keys, problem)


def timezone_problem(name: str) -> str | None:
    """Return what is wrong with the name of a time zone, with its remedy."""
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = suggestion(
            name,
            sorted(zoneinfo.available_timezones()) if re.search("[a-z]", name) else (),
            'Use a name such as "Europe/Madrid", or "Etc/GMT-2" for a fixed UTC+2.',
        )
        return f"{quoted(name)} is not a time zone. {remedy}"
    return None


def _plant(file: TomlFile, id_: str, table: object, defaults: dict[str, Any]) -> Plant:
    keys = ("plants", id_)
    if not _ID.fullmatch(id_):
        raise file.error(keys, f"{quoted(id_)} cannot be a plant's id. {_ID_RULE}")
    for key, value in file.table(keys, table).items():
        if isinstance(value, dict) and key not in _KEYS:
            raise file.error(keys, f'put an id with a dot in quotes: [plants."{id_}.{key}"].')
    values = defaults | _settings(file, keys, table)
    plant = file.convert(keys, values | {"id": id_}, Plant)
    for group in _ONLY_TOGETHER:
        absent = [key for key in group if key not in values]
        if 0 < len(absent) < len(group):
            problem = f"{', '.join(group)} work only together. Add {' and '.join(absent)}."
            raise file.error(keys, problem)
    if plant.module is not None:
        _check_module(
            file, ("defaults",) if plant.module == defaults.get("module") else keys, plant.module
        )
    return plant


def _check_module(file: TomlFile, keys: Keys, name: str) -> None:
    from pvwatch_models.diode import find_module

    try:
        find_module(name)
    except InputError as error:
        raise file.error((*keys, "module"), str(error)) from None


def _settings(file: TomlFile, keys: Keys, table: object) -> dict[str, Any]:
    values = file.known(keys, table, _KEYS)
    if "timezone" in values:
        check_timezone(file, (*keys, "timezone"), values["timezone"])
    if "site" in values and not _ID.fullmatch(str(values["site"])):
        problem = f"{quoted(values['site'])} cannot be a site's id. {_ID_RULE}"
        raise file.error((*keys, "site"), problem)
    for key in _CHOICES:
        if isinstance(values.get(key), str):
            values[key] = re.sub(r"[\s_]+", "-", values[key].strip().lower())
    if not str(values.get("currency", "")).isprintable():
        raise file.error((*keys, "currency"), 'must be a word or a sign, such as "EUR".')
    budget = values.get("budget_kwh")
    if budget is not None and not (isinstance(budget, list) and len(budget) == 12):
        raise file.error((*keys, "budget_kwh"), "must be a list of 12 numbers, January first.")
    return values
