"""Ids for plants, from the names of files, columns and devices."""

import re
import unicodedata
from collections.abc import Sequence

from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.text import name_key

#: The next export of a series differs in the date in its name.
DATE_IN_NAME = re.compile(
    r"(?<!\d)((19|20)\d\d([-_ ]?(0[1-9]|1[0-2]))([-_ ]?[0-3]\d)?|(?<=min)\d{6})(?!\d)"
)


def plant_id(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9._-]+", "-", plain)[:64].strip("._-") or "plant"


def id_from_file(file_name: str) -> str:
    return plant_id(DATE_IN_NAME.sub("", re.sub(r"(\.[A-Za-z]\w{1,6})+$", "", file_name)))


def ids_from_headers(headers: Sequence[str]) -> list[str]:
    """Return an id for each inverter's column: its words, as far as the last that differs."""
    split = [re.findall(r"[^\W_]+", re.sub(r"[(\[][^\d]*?[)\]]", "", each)) for each in headers]
    while all(split) and len({words[-1] for words in split}) == 1:
        split = [words[:-1] for words in split]
    ids = [plant_id("-".join(words)) for words in split]
    if len(set(ids)) < len(ids):
        return [f"inverter-{number}" for number in range(1, len(ids) + 1)]
    return ids


def match_plants(names: Sequence[str], fleet: Fleet) -> list[str] | None:
    """Return the fleet's id for each name, if each resembles a different plant's id or name."""
    found = [match_plant(name, fleet) for name in names]
    return [*filter(None, found)] if None not in found and len(set(found)) == len(found) else None


def match_plant(name: str, fleet: Fleet) -> str | None:
    """Return the id of the one plant whose id or name is `name`, or stands within it."""
    if name in fleet:
        return name
    keys = {
        name_key(label): plant.id
        for plant in fleet.values()
        for label in (plant.name or "", plant.id)
    }
    keys.pop("", None)
    if name_key(name) in keys:
        return keys[name_key(name)]
    words = [name_key(word) for word in re.findall(r"[^\W\d_]+|\d+", name)][:20]
    runs = {"".join(words[i:j]) for j in range(len(words) + 1) for i in range(j)}
    found = {keys[run] for run in runs & keys.keys()}
    return found.pop() if len(found) == 1 else None
