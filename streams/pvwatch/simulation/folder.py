"""Writes a simulated fleet as the files that `replay` and `publish` read, with its truth."""

import csv
import heapq
import json
from collections.abc import Iterable, Sequence
from operator import attrgetter
from pathlib import Path

from msgspec.structs import astuple, fields

from pvwatch.simulation.plant import SimulatedPlant, Truth
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import MEASUREMENTS, Reading, Record
from pvwatch_models.errors import InputError

FILES = ("fleet.toml", "telemetry.csv", "events.csv", "truth.csv", "true-plants.csv")
HEADING = "# Simulated by pvwatch: none of these plants exists."


def write_folder(fleet: Sequence[SimulatedPlant], out: Path) -> None:
    """Write `FILES` into `out`, over an earlier simulation but never over anyone's own data."""
    try:
        _refuse_real_data(out)
        out.mkdir(parents=True, exist_ok=True)
        (out / "fleet.toml").write_text(_fleet_toml(each.plant for each in fleet), "utf-8")
        _write_plants(fleet, out / "true-plants.csv")
        _write_tables(fleet, out)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}. Choose another --out.") from error


def _refuse_real_data(out: Path) -> None:
    fleet_file = out / "fleet.toml"
    if fleet_file.exists() and fleet_file.read_bytes().startswith(HEADING.encode()):
        return
    for name in FILES:
        if (out / name).exists():
            raise InputError(f"{out / name} is not from a simulation. Choose another --out.")


def _fleet_toml(plants: Iterable[Plant]) -> str:
    lines = [HEADING, "version = 1"]
    for plant in plants:
        lines += ["", f"[plants.{json.dumps(plant.id)}]"]
        lines += [
            f"{field.name} = {json.dumps(value, ensure_ascii=False)}"
            for field in fields(plant)
            if field.name != "id" and (value := getattr(plant, field.name)) != field.default
        ]
    return "\n".join(lines) + "\n"


def _write_plants(fleet: Sequence[SimulatedPlant], path: Path) -> None:
    """Write what the fleet file leaves for the engine to find."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        geometry = ("mount", "tilt_deg", "azimuth_deg", "shaded", "irradiance_plane")
        table.writerow(("plant", *geometry, "ageing_pct_per_year", "wash_removes_pct"))
        for each in fleet:
            array = each.array
            table.writerow(
                (
                    each.plant.id,
                    array.mount,
                    None if array.mount == "single-axis" else array.tilt_deg,
                    array.azimuth_deg if array.mount == "fixed" else None,
                    array.obstacle is not None,
                    each.sensor_plane if "irradiance_wm2" in each.sensors.names else None,
                    f"{100 * each.ageing_per_year:g}",
                    f"{100 * each.wash_removes:g}",
                )
            )


def _write_tables(fleet: Sequence[SimulatedPlant], out: Path) -> None:
    sent = [name for name in MEASUREMENTS if any(name in each.sensors.names for each in fleet)]
    with (
        (out / "telemetry.csv").open("w", newline="", encoding="utf-8") as telemetry_file,
        (out / "events.csv").open("w", newline="", encoding="utf-8") as events_file,
        (out / "truth.csv").open("w", newline="", encoding="utf-8") as truth_file,
    ):
        telemetry, events, truth = (
            csv.writer(file, lineterminator="\n")
            for file in (telemetry_file, events_file, truth_file)
        )
        telemetry.writerow(["plant", "time", *sent])
        events.writerow(["plant", "time", "kind", "value"])
        truth.writerow(Truth.__struct_fields__)

        def records(plant: SimulatedPlant) -> Iterable[Record]:
            for day in plant.days():
                row = astuple(day.truth)
                truth.writerow(round(cell, 4) if isinstance(cell, float) else cell for cell in row)
                yield from day.records

        for record in heapq.merge(*map(records, fleet), key=attrgetter("time")):
            key = record.plant, record.time.isoformat()
            if isinstance(record, Reading):
                telemetry.writerow((*key, *(getattr(record, name) for name in sent)))
            else:
                events.writerow((*key, record.kind, record.value))
