"""What is known of vendors' files, read from vendors.toml, and what a file states of itself."""

import re
import unicodedata
import zoneinfo
from functools import cache
from importlib.resources import files
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct

from pvwatch.telemetry.tables.table import Table
from pvwatch.telemetry.tables.times import Order
from pvwatch.telemetry.zones import find_zone, fixed_zone_name


class KnownColumn(Struct, frozen=True, forbid_unknown_fields=True):
    """Where a vendor puts a measurement."""

    #: A pattern for the column's header.
    header: str
    #: The unit, where the file states none.
    unit: str | None = None
    #: Whether every column that fits is a part to add up.
    sum: bool = False
    #: A pattern that the preamble must hold.
    preamble: str = ""
    #: Printed beside the proposed line.
    note: str = ""


class KnownUnit(Struct, frozen=True, forbid_unknown_fields=True):
    """What a vendor means by a unit of its own spelling."""

    unit: str
    scale: float = 1


class Vendor(Struct, frozen=True, forbid_unknown_fields=True):
    """One layout. It applies to a table that fits `preamble` and each pattern of `header`."""

    name: str = ""
    #: Which of the vendor's files these are, for the manual.
    files: str = ""
    #: Whether a file that the vendor's own software wrote has been read, or only a made-up one.
    checked_on_real_file: bool = False
    preamble: str = ""
    header: tuple[str, ...] = ()
    #: These five are proposed as the mapping's keys of the same names.
    timezone: str | None = None
    time_label: Literal["end", "start", "instant"] = "end"
    name_column: str | None = None
    missing: tuple[str, ...] = ()
    hold: bool = False
    #: A pattern for the columns of the plant's or each inverter's output, and their usual unit.
    production: str | None = None
    production_unit: str | None = None
    #: For each measurement, the places to look; the first that fits is taken.
    columns: dict[str, list[KnownColumn]] = {}
    units: dict[str, KnownUnit] = {}
    #: Whether the remaining columns are guessed by their words.
    guess_others: bool = True

    def own_unit(self, text: str) -> KnownUnit | None:
        return next(
            (unit for name, unit in self.units.items() if name.lower() == text.lower()), None
        )


class _Knowledge(Struct, forbid_unknown_fields=True):
    statements: dict[str, list[str]]
    vendors: list[Vendor]


class Stated(NamedTuple):
    """What a file's preamble states."""

    timezone: str | None
    latitude: float | None
    longitude: float | None
    missing: str | None
    decimal: str | None
    date_order: Order | None


def known_vendors() -> list[Vendor]:
    return _knowledge().vendors


def find_vendor(table: Table) -> Vendor:
    """Return the entry that a table fits, or an empty one."""
    for vendor in known_vendors():
        named = all(any(fits(each, name) for name in table.header) for each in vendor.header)
        if named and fits(vendor.preamble, "\n".join(table.preamble)):
            return vendor
    return Vendor()


def fits(pattern: str, text: str) -> re.Match[str] | None:
    """Search a header or a preamble, which may have been retyped with spaces for underscores."""
    plain = unicodedata.normalize("NFKC", text)
    search = re.compile(pattern, re.IGNORECASE | re.MULTILINE).search
    return search(plain) or search(re.sub(r"(?<=\w) (?=\w)", "_", plain))


def stated_by(table: Table) -> Stated:
    """Return what stands above a table's data of its clock, place and spelling."""
    preamble = "\n".join(table.preamble)
    found: dict[str, str] = {}
    for name, patterns in _knowledge().statements.items() if preamble else ():
        if match := next(filter(None, (fits(pattern, preamble) for pattern in patterns)), None):
            found[name] = match[1].lower()
    latitude, longitude = _number(found, "latitude", 90), _number(found, "longitude", 180)
    orders: dict[str | None, Order] = {"dd": "day first", "mm": "month first"}
    return Stated(
        _zone(found, longitude),
        latitude,
        longitude,
        found.get("missing"),
        {"comma": ",", "dot": ".", "point": "."}.get(found.get("decimal", "")),
        orders.get(found.get("date_order")),
    )


def unit_in_preamble(table: Table, header: str) -> str:
    """Return the unit that the preamble gives for a column, or nothing."""
    name = re.escape(header.rpartition(".")[2])
    patterns = (
        rf"(?:^|\.){name}[ .]units?: (.+)",
        rf"units\.{name}: (.+)",
        rf"^{name}:? .*\((.+)\)$",
    )
    preamble = "\n".join(table.preamble)
    return next((found[1] for each in patterns if (found := fits(each, preamble))), "")


@cache
def _knowledge() -> _Knowledge:
    text = files(__name__).joinpath("vendors.toml").read_bytes()
    return msgspec.toml.decode(text, type=_Knowledge)


def _number(found: dict[str, str], name: str, largest: float) -> float | None:
    try:
        number = float(found[name].replace(",", "."))
    except (KeyError, ValueError):
        return None
    return number if abs(number) <= largest else None


def _zone(found: dict[str, str], longitude: float | None) -> str | None:
    # An offset outranks a name: Open-Meteo keeps one offset through a change of the clocks.
    if (seconds := _number(found, "utc_offset_seconds", 14 * 3600)) is not None:
        return fixed_zone_name(seconds)
    if (hours := _number(found, "utc_offset_hours", 14)) is not None:
        return fixed_zone_name(3600 * hours)
    name = found.get("timezone")
    if name == "lst":  # NASA's local solar time, in bands of 15 degrees
        return None if longitude is None else fixed_zone_name(3600 * round(longitude / 15))
    if name is None:
        return None
    if "/" not in name:
        zone = find_zone(name.upper())
        offset = zone.utcoffset(None) if zone else None
        return None if offset is None else fixed_zone_name(offset.total_seconds())
    return next((each for each in zoneinfo.available_timezones() if each.lower() == name), None)
