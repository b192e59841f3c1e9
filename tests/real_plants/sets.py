"""The real data sets, as they are or with their sensors taken away.

`madrid` is a folder as it stands, `madrid:power` has nothing but its power, and `hebei:model` has
its power and the weather model that lies beside it.
"""

import csv
import datetime as dt
import gzip

from pvwatch.telemetry.records import Reading
from tests.support import DATA

#: Those with irradiance and 100 days of data.
EVERY_REAL_PLANT = (
    "campo-grande",
    "desert-array",
    "hebei",
    "serf-east",
    "bonanza",
    "hong-kong",
    "china-130mw",
    "china-50mw",
    "eugene",
    "atacama",
    "madrid",
)
SHORT = ("india-fleet", "hurricane")
BY_PEERS = ("india-fleet:power", "fontana:power", "madrid:power")
WITHOUT_SENSORS = (*BY_PEERS, "hebei:model", "bonanza:model", "hurricane:power")
SETS = (*EVERY_REAL_PLANT, *SHORT, *WITHOUT_SENSORS)


def folder_of(name):
    return name.partition(":")[0]


def seen_as(name, records):
    """Return a folder's records as the data set of this name has them."""
    folder, _, view = name.partition(":")
    if not view:
        return records
    model = _weather_model(folder) if view == "model" else {}
    seen = []
    for each in (record for record in records if isinstance(record, Reading)):
        if weather := model.get((each.plant, each.time)):
            seen.append(Reading(each.plant, each.time, **weather))
        if each.power_w is not None:
            seen.append(Reading(each.plant, each.time, each.power_w))
    return seen


def _weather_model(folder):
    with gzip.open(DATA / folder / "weather-model.csv.gz", "rt") as lines:
        return {
            (row.pop("plant"), dt.datetime.fromisoformat(row.pop("time"))): {
                name: float(cell) for name, cell in row.items() if cell
            }
            for row in csv.DictReader(lines)
        }
