"""Writes a simulated fleet as the files that `replay` and `publish` read, with its truth."""

import csv
import heapq
import json
from collections.abc import Iterable, Sequence
from operator import attrgetter
from pathlib import Path

from msgspec.structs import astuple, fields

from pvwatch.simulation.plant import SENSORS, SimulatedPlant, Truth
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Reading, Record
from pvwatch_models.errors import InputError

FILES = ("fleet.toml", "telemetry.csv", "events.csv", "truth.csv")
HEADING = "# Simulated by pvwatch: none of these plants exists."


def write_folder(fleet: Sequence[SimulatedPlant], out: Path) -> None:
    """Write `FILES` into `out`, over an earlier simulation but never over anyone's own data."""
    try:
        _refuse_real_data(out)
        out.mkdir(parents=True, exist_ok=True)
        (out / "fleet.toml").write_text(_fleet_toml(each.plant for each in fleet), "utf-8")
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


def _write_tables(fleet: Sequence[SimulatedPlant], out: Path) -> None:
    measurements = attrgetter(*SENSORS)
    with (
        (out / "telemetry.csv").open("w", newline="", encoding="utf-8") as telemetry_file,
        (out / "events.csv").open("w", newline="", encoding="utf-8") as events_file,
        (out / "truth.csv").open("w", newline="", encoding="utf-8") as truth_file,
    ):
        telemetry, events, truth = (
            csv.writer(file, lineterminator="\n")
            for file in (telemetry_file, events_file, truth_file)
        )
        telemetry.writerow(["plant", "time", *SENSORS])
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
                telemetry.writerow(key + measurements(record))
            else:
                events.writerow((*key, record.kind, record.value))
