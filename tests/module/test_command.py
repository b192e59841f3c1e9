import functools
import re
import shlex

import pytest
from pytest import approx
from typer.testing import CliRunner

from pvwatch.cli.main import app
from pvwatch.telemetry.fleet import load_fleet
from pvwatch_models.diode import comparison, train_network
from pvwatch_models.errors import InputError
from tests.support import ROOT

PAGE = (ROOT / "docs/modules.md").read_text()
BY_NAME, BY_DATASHEET, OWN_DAY = re.findall("^pvwatch module (.*)", PAGE, re.MULTILINE)
CIRCUIT = "--voc 32.9 --isc 8.21 --cells 54 --ki 0.0032 --kv -0.123 --rs 0.221 --rsh 415.405"
trained_once = functools.cache(train_network)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(comparison, "train_network", trained_once)
    return tmp_path


def run(arguments):
    return CliRunner().invoke(app, ["module", *shlex.split(arguments)], catch_exceptions=False)


def figures(arguments):
    """The numbers printed, by the first word of their section and then by model."""
    sections = [section.splitlines() for section in run(arguments).stdout.split("\n\n")]
    return {
        title.split()[0]: {
            row.split()[0]: [float(x) for x in re.findall(r" (\d+\.?\d*)", row)] for row in rows
        }
        for title, *rows in sections
    }


def test_a_named_module_is_compared_run_and_plotted(folder):
    found = figures(BY_NAME)
    assert found["At"]["single-diode"] == [31.0, 8.88, 275.3]
    assert found["From"]["surrogate"][1] < 0.5 and found["From"]["network"][0] < 1
    for scenario in ("Irradiance", "Temperature", "A"):
        tracked, fixed, lost_pct = found[scenario]["surrogate"]
        assert found[scenario]["single-diode"][:2] == approx([tracked, fixed], rel=2e-3)
        assert lost_pct == approx(100 * (1 - fixed / tracked), abs=0.1)
    assert found["A"]["surrogate"][2] > 10
    for name in ("curves", "responses"):
        assert (folder / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("arguments", [BY_DATASHEET, CIRCUIT], ids=["power point", "resistances"])
def test_either_kind_of_datasheet_gives_the_modules_power(arguments):
    assert figures(arguments)["At"]["surrogate"][2] == approx(200.1, rel=0.005)


def test_ones_own_day_is_run_and_what_lies_outside_the_range_is_counted(folder):
    rows = ["irradiance_wm2,module_temp_c,ambient_temp_c", "0,9,9", "50,9,9", "800,25,", "800,,1"]
    (folder / "day.csv").write_text("\n".join(rows))
    found = figures(OWN_DAY)
    assert found["At"]["single-diode"][2] == 143.9
    assert found["day.csv,"]["single-diode"][0] == approx(2 * 143.9 / 6, abs=0.05)
    assert found["day.csv,"]["Daylight"] == [1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("CS6K-275P", "Did you mean Canadian_Solar_Inc__CS6K_275P"),
        ("--irradiance 50", "50 W/m² is outside the range"),
        ("--weather day.csv", "day.csv: no row has an irradiance_wm2 of 100 to 1200"),
        ("--plots day.csv", "day.csv: .* Give --plots a folder"),
    ],
)
def test_unusable_input_is_refused_by_name(folder, arguments, message):
    (folder / "day.csv").write_text("irradiance_wm2,module_temp_c\n0.8,25\n")
    with pytest.raises(InputError, match=message):
        run(arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--voc 32.9 --isc 8.21", "needs --cells, --ki, --kv, --vmp, --imp"),
        (f"{CIRCUIT} --vmp 26", "not both"),
        ("Some_Name --voc 30", "not both"),
        ("--fixed-voltage -3", "--fixed-voltage"),
    ],
)
def test_options_that_do_not_add_up_are_wrong_usage(arguments, message):
    done = run(arguments)
    assert (done.exit_code, message in done.stderr) == (2, True)


def test_the_pages_python_and_fleet_examples_work(folder):
    exec(re.search("```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    (folder / "fleet.toml").write_text(re.search("```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert load_fleet(folder / "fleet.toml")["roof"].strings == 2
