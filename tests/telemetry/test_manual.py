"""The examples and tables of the pages on input are true."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import msgspec

from pvwatch.telemetry.exports.mapping import FileRule
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.messages import decode
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import MEASUREMENTS, EventKind, Located
from pvwatch.telemetry.tables.units import UNITS
from tests.support import ROOT
from tests.telemetry.desk import NOW, read_paths

YOUR_DATA = (ROOT / "docs/your-data.md").read_text("utf-8")
FLEET_FILE = (ROOT / "docs/fleet-file.md").read_text("utf-8")


def block(page, label):
    return "".join(re.findall(rf"^```{label}\n(.*?)^```", page, re.DOTALL | re.MULTILINE))


def run(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, check=True)


def test_the_first_example_takes_an_export_to_its_energy(desk):
    desk.save("meter.csv", block(YOUR_DATA, "csv meter.csv"))
    run(block(YOUR_DATA, "sh"), desk.folder)
    for out in "results", "results-2":
        assert "meter,2024-05-20,4.5" in (desk.folder / out / "daily.csv").read_text()


def test_the_mapping_example_reads_inverters_and_their_weather(desk):
    fleet = block(FLEET_FILE, "toml").replace("west.2", "west")
    files = {
        "inverters-may.csv": "Date,Time,INV1,INV2\n03/05/2024,12:10,90,60\n",
        "mast.dat": "TIMESTAMP,SlrW_Avg,PM_0_1,PM_1_2.5,Rain_Total\n2024-05-03 10:10,800,3,4,9\n",
    }
    read = read_paths(
        [desk.save(name, text) for name, text in files.items()],
        load_fleet(desk.save("fleet.toml", fleet)),
        mapping=desk.save("mapping.toml", block(YOUR_DATA, "toml site-mapping.toml")),
    )
    found = {r.plant or r.site: (r.power_w, r.irradiance_wm2, r.pm2_5_ugm3) for r in read.readings}
    assert found == {
        "east": (90_000, None, None),
        "west": (60_000, None, None),
        "farm": (None, 800, 7),
    }


def test_the_papers_files_run_by_the_commands_given(data, tmp_path):
    shutil.copytree(data / "campo-grande/as-published", tmp_path / "Solar2/tables")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    _clone, rest = block((ROOT / "README.md").read_text("utf-8"), "sh paper").split("\n", 1)
    run(rest, tmp_path)
    assert "2019-10-24,54.14" in (tmp_path / "paper-results/daily.csv").read_text()


def test_the_example_messages_are_accepted(desk):
    fleet = load_fleet(desk.save("fleet.toml", block(FLEET_FILE, "toml")))
    lines = block(FLEET_FILE, "json").splitlines()
    items = [item for line in lines for item in decode(line.encode(), fleet, NOW, "", 0)]
    assert [type(item) for item in items] == [Located] * 4


def test_every_key_field_kind_and_unit_is_described():
    for key in msgspec.structs.fields(Plant)[1:]:
        default = f" | {str(key.default).lower()} |" if isinstance(key.default, int | float) else ""
        assert f"`{key.name}`{default}" in FLEET_FILE
    for name in (*MEASUREMENTS, *get_args(EventKind)):
        assert f"`{name}`" in FLEET_FILE
    for name in (*FileRule.__struct_fields__, *(u.name for each in UNITS.values() for u in each)):
        assert f"`{name}`" in YOUR_DATA
