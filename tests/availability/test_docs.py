import doctest
import re
import shlex

import pytest
from typer.testing import CliRunner

from pvwatch.availability.system_file import load_system
from pvwatch.cli.main import app
from tests.support import ROOT

PAGE = (ROOT / "docs/availability.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def run(command):
    done = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


@pytest.mark.parametrize("block", blocks("console"), ids=["markov", "general"])
def test_the_commands_print_what_the_page_shows(block, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, shown = block.removeprefix("$ ").split("\n", 1)
    assert doctest.OutputChecker().check_output(shown, run(command), doctest.ELLIPSIS)


def test_the_fleet_example_ends_in_a_forecast_for_each_plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *_, report = map(run, blocks("sh")[0].splitlines())
    assert len(re.findall(r"plant-\d+ +site \(4\)( +\S+ \(\S+ to \S+\)){4}", report)) == 4


def test_the_toml_and_python_examples_work(tmp_path):
    for block in blocks("toml"):
        (tmp_path / "system.toml").write_text(block)
        assert 0.9 < load_system(tmp_path / "system.toml").system.availability < 1
    exec(blocks("python")[0], {})
