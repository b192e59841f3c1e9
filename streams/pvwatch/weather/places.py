"""Where to ask for weather: once for each site, or for sites and plants that stand close."""

import datetime as dt
import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import median_low
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.owners import owner_key
from pvwatch.telemetry.plant import Plant

#: Few weather models have cells as small as this.
CLOSE_KM = 3.0
EARTH_RADIUS_KM = 6371.0
#: About a kilometre: enough for the weather, and too coarse to point at a house.
DECIMALS = 2


@dataclass
class Place:
    latitude: float
    longitude: float
    #: The sites, and the plants without one, that get this place's weather.
    owners: list[Plant]

    def __str__(self) -> str:
        return self.owners[0].id or f"site {self.owners[0].site}"


def places_of(fleet: Fleet) -> tuple[list[Place], list[str]]:
    """Return the fleet's places, and the names of the sites and plants that have no location."""
    members: dict[str, list[Plant]] = defaultdict(list)
    for plant in fleet.values():
        members[owner_key(_owner(plant))].append(plant)
    places: list[Place] = []
    cells: dict[tuple[int, ...], list[tuple[tuple[float, ...], Place]]] = defaultdict(list)
    unlocated = []
    for _, plants in sorted(members.items()):
        owner = _owner(plants[0])
        located = [
            (each.latitude, each.longitude)
            for each in plants
            if each.latitude is not None and each.longitude is not None
        ]
        if not located:
            unlocated.append(owner.id or f"site {owner.site}")
            continue
        latitude, longitude = map(median_low, zip(*located, strict=True))
        point = _in_space(latitude, longitude)
        cell = tuple(int(axis // CLOSE_KM) for axis in point)
        around = itertools.product(*((each - 1, each, each + 1) for each in cell))
        near = (each for key in around for each in cells.get(key, ()))
        place = next((each for at, each in near if math.dist(at, point) <= CLOSE_KM), None)
        if place is None:
            places.append(place := Place(round(latitude, DECIMALS), round(longitude, DECIMALS), []))
            cells[cell].append((point, place))
        place.owners.append(owner)
    return places, unlocated


def midnight(owner: Plant, date: dt.date) -> float:
    """Return the timestamp at which a local date begins."""
    return dt.datetime.combine(date, dt.time(), ZoneInfo(owner.timezone)).timestamp()


def _owner(plant: Plant) -> Plant:
    return plant if plant.site is None else replace(plant, id="")


def _in_space(latitude: float, longitude: float) -> tuple[float, ...]:
    """Return kilometres from the Earth's centre, in which no meridian or pole is special."""
    north, east = math.radians(latitude), math.radians(longitude)
    axes = math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)
    return tuple(EARTH_RADIUS_KM * axis for axis in axes)
