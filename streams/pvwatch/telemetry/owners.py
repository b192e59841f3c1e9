"""Whose record it is: a plant's, or a whole site's.

A site is represented by a Plant with an empty id, which has the site's name and the time zone of
its first plant. Records built from it have the empty `plant` and the `site` of a site's record.
"""

from msgspec.structs import replace

from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.records import Record
from pvwatch.telemetry.text import quoted


class _SiteIndex:
    """The sites of the last fleet seen, so that a message need not search 100,000 plants."""

    def __init__(self) -> None:
        self._last: tuple[Fleet, int, dict[str, Plant]] = ({}, 0, {})

    def of(self, fleet: Fleet) -> dict[str, Plant]:
        indexed, size, sites = self._last
        if indexed is not fleet or size != len(fleet):
            sites = {}
            for plant in fleet.values():
                if plant.site is not None and plant.site not in sites:
                    sites[plant.site] = replace(plant, id="")
            self._last = fleet, len(fleet), sites
        return sites


_SITES = _SiteIndex()


def find_plant(fleet: Fleet, id_: object) -> Plant:
    """Return the plant with this id, or raise Unusable."""
    if id_ is None or id_ == "":
        raise Unusable("plant is missing")
    if plant := fleet.get(str(id_).strip()):
        return plant
    raise Unusable(f"unknown plant {quoted(id_)}: add it to the fleet file")


def find_site(fleet: Fleet, name: object) -> Plant:
    """Return the Plant that represents this site, or raise Unusable."""
    if site := _SITES.of(fleet).get(str(name).strip()):
        return site
    raise Unusable(f"unknown site {quoted(name)}: add it to the fleet file")


def find_owner(fleet: Fleet, plant: object, site: object) -> Plant:
    """Return the plant that a record names or, if it names none, its site. May raise Unusable."""
    if plant in (None, "") and site not in (None, ""):
        return find_site(fleet, site)
    return find_plant(fleet, plant)


def owner_key(owner: Plant) -> str:
    """Return a plant's id, or a key for a site that no plant's id can equal."""
    return owner.id or f"site:{owner.site}"


def record_owner_key(record: Record) -> str:
    """Return the `owner_key` of a record's plant or site."""
    return record.plant or f"site:{record.site}"
