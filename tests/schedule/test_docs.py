"""The examples of the pages on cleaning and simulation."""

import datetime as dt
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pvwatch.cli.main import app
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from tests.support import ROOT


def example(page, language):
    [block] = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    return block


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("page", "table", "rows"),
    [("cleaning.md", "plan.csv", 2), ("simulation.md", "sim/truth.csv", 80)],
)
def test_the_commands_and_the_python_work(page, table, rows):
    for command in example(page, "sh").splitlines():
        run = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
        assert run.exit_code == 0, run.output
    assert len(Path(table).read_text().splitlines()) == 1 + rows
    exec(example(page, "python"), {})


def test_the_fleet_file_and_the_events_are_accepted():
    Path("fleet.toml").write_text(example("cleaning.md", "toml"))
    Path("events.csv").write_text(example("cleaning.md", "csv"))
    fleet, now = load_fleet(Path("fleet.toml")), dt.datetime.now(dt.UTC)
    read = read_records([], fleet, now=now, events=Path("events.csv"))
    assert [each.record.kind for each in read] == ["wash", "rain_forecast"]
