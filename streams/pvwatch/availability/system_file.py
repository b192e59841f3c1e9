"""The reliability model file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, TypeVar

from msgspec import Meta, Struct, defstruct
from msgspec.structs import asdict

from pvwatch.telemetry.plant import Money
from pvwatch.telemetry.text import quoted
from pvwatch.telemetry.tomlfile import Keys, TomlFile, load_toml
from pvwatch_models.errors import InputError
from pvwatch_models.reliability import (
    Batteries,
    Component,
    Environment,
    GeneralRepairSystem,
    MarkovSystem,
    RepairTime,
    Subsystem,
)

Part = TypeVar("Part", Batteries, Environment, RepairTime)


class Profit(Struct, frozen=True):
    revenue_per_h: Money
    cost_per_h: Money


@dataclass(frozen=True)
class SystemFile:
    system: MarkovSystem | GeneralRepairSystem
    #: The longest mean repair, which sets the time scale worth showing.
    slowest_repair_h: float
    profit: Profit | None = None


class _Entry(Struct, frozen=True):
    """One `[[subsystems]]` table, as written."""

    name: Annotated[str, Meta(min_length=1)]
    failure_rate_per_h: float
    units: int = 1
    required: int | None = None
    repair_rate_per_h: float | None = None
    repair: Any = None


def load_system(path: Path) -> SystemFile:
    """Read a system: a Markov chain if it has only subsystems with exponential repairs."""
    file = load_toml(path)
    top = file.known((), file.data, ("subsystems", "batteries", "environment", "profit"))
    tables = top.pop("subsystems", None)
    if not tables or not isinstance(tables, list):
        raise file.error(("subsystems",), "none found. Start each with a line [[subsystems]].")
    parts = [_subsystem(file, ("subsystems", k), table) for k, table in enumerate(tables)]
    if top or any(repair.distribution != "exponential" for _, repair in parts):
        return _general(file, parts, top)
    with _error_at(file, ()):
        chain = MarkovSystem(part for part, _ in parts)
    return SystemFile(chain, max(repair.mean_h for _, repair in parts))


def _subsystem(file: TomlFile, keys: Keys, table: object) -> tuple[Subsystem, RepairTime]:
    entry = file.convert(keys, file.table(keys, table), _Entry)
    if (entry.repair is None) == (entry.repair_rate_per_h is None):
        problem = f"{quoted(entry.name)} needs either repair_rate_per_h or repair. Give just one."
        raise file.error(keys, problem)
    repair, rate = None, entry.repair_rate_per_h
    if rate is None:
        repair = _part(file, (*keys, "repair"), entry.repair, RepairTime)
        rate = 1 / repair.mean_h
    with _error_at(file, keys, f"in {quoted(entry.name)}, "):
        part = Subsystem(
            name=entry.name,
            units=entry.units,
            required=entry.required,
            failure_rate_per_h=entry.failure_rate_per_h,
            repair_rate_per_h=rate,
        )
        return part, repair or RepairTime("exponential", 1 / rate)


def _general(
    file: TomlFile, parts: list[tuple[Subsystem, RepairTime]], top: dict[str, Any]
) -> SystemFile:
    for k, (part, _) in enumerate(parts):
        if part.spares:
            raise file.error(
                ("subsystems", k, "required"),
                f"{quoted(part.name)} has spare units, which need exponential repairs throughout"
                " and no other table. Remove required, or describe a pair under [batteries].",
            )
    repairs = [repair for _, repair in parts]
    batteries = environment = profit = None
    if "batteries" in top:
        batteries = _part(file, ("batteries",), top["batteries"], Batteries)
        repairs += [batteries.repair_one, batteries.repair_both]
    if "environment" in top:
        environment = _part(file, ("environment",), top["environment"], Environment)
        repairs.append(environment.repair)
    if "profit" in top:
        profit = file.convert(("profit",), file.table(("profit",), top["profit"]), Profit)
    with _error_at(file, ()):
        components = [
            Component(
                name=part.name,
                failure_rate_per_h=part.units * part.failure_rate_per_h,
                repair=repair,
            )
            for part, repair in parts
        ]
        system = GeneralRepairSystem(components, batteries, environment)
    return SystemFile(system, max(repair.mean_h for repair in repairs), profit)


def _part(file: TomlFile, keys: Keys, table: object, kind: type[Part]) -> Part:
    """Build one of the model's classes from a table that has its fields as keys."""
    nested = [field.name for field in fields(kind) if field.type is RepairTime]
    layout: list[Any] = [
        (field.name, Any if field.name in nested else field.type)
        + ((None,) if field.default is None else ())
        for field in fields(kind)
    ]
    values = asdict(file.convert(keys, file.table(keys, table), defstruct("Table", layout)))
    for key in nested:
        values[key] = _part(file, (*keys, key), values[key], RepairTime)
    with _error_at(file, keys):
        return kind(**values)


@contextmanager
def _error_at(file: TomlFile, keys: Keys, where: str = "") -> Iterator[None]:
    """Give a model's complaint its line. One about a field starts with that field's name."""
    try:
        yield
    except InputError as error:
        field = (str(error).split()[0],) if keys else ()
        raise file.error((*keys, *field), f"{where}{error}") from None
