import json
import re
import shlex

import pytest
from pytest import approx
from typer.testing import CliRunner

from pvwatch.cli.main import app
from pvwatch.telemetry.paper_table import read_paper_tables
from pvwatch_models.errors import InputError
from tests.support import ROOT, pvwatch

PAGE = (ROOT / "docs/nlme.md").read_text()
HEADER = "DIA,TIME,IRR,MA,PDC\n"


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "days.csv").write_text(text, encoding)
        return tmp_path / "days.csv"

    return write


def test_json_has_the_promised_fields(data):
    done = pvwatch("fit", data / "campo-grande/paper-table/1_21.csv", "--json")
    fits = json.loads(done.stdout)
    assert (done.returncode, done.stderr, list(fits)) == (0, "", [f"M{n}" for n in range(10)])
    m9 = fits["M9"]
    assert [m9[key] for key in ("loglik", "aic", "bic")] == approx(
        [7710.646, -15395.292, -15325.18], abs=0.1
    )
    assert m9["mse"] == approx(0.00072, abs=5e-6)
    assert list(m9["fixed"].values()) == approx(
        [6.7094, 0.6577, 0.0696, 4.9756, -0.4143, 0.1148, 0.00097], rel=1e-3
    )
    assert m9["fit_seconds"] > 0


def test_the_pages_commands_print_the_tables_and_join_files(data, monkeypatch):
    monkeypatch.chdir(data / "campo-grande/paper-table")
    commands = re.findall("^pvwatch (.*)", PAGE, re.MULTILINE)
    tables, joined = (CliRunner().invoke(app, shlex.split(each)).stdout for each in commands)
    assert re.search(r"M0 +4 +2251\.788 +-4495\.575 +-4474\.002 +0\.00366", tables)
    assert re.search(r"alpha2 +0\.0696\d+ +0\.0383\d+ +1598 +1\.816 +0\.0695", tables)
    assert json.loads(joined)["M9"]["rows"] > 3200


def test_the_pages_python_example_runs():
    exec(re.search("```python\n(.*?)```", PAGE, re.DOTALL)[1], {})


def test_rows_in_any_order_and_spelling_give_the_same_sums(table):
    plain = read_paper_tables(
        [table(HEADER + "1,1,0,0.5,0\n1,2,0,0.5,1\n1,3,1.5,0.5,2\n2,1,1,1,1\n")]
    )
    assert plain == [approx((0, 2, 0.405465, 1.098612, -0.693147), abs=1e-6), (1, 0, 0, 0, 0)]
    saved = "pdc;dia;time;irr;ma\n1;2;1;1;1\n2;1;3;1,5;0,5\n1;1;2;0;0,5\n"
    assert read_paper_tables([table(saved, "utf-16")]) == plain


def test_days_of_different_files_stay_apart(table):
    path = table(HEADER + "1,1,1,1,1\n")
    assert [row.day for row in read_paper_tables([path, path])] == [0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("DIA,TIME,IRR,PDC\n1,1,5,50\n", "MA"),
        (HEADER + "1,1,5,0.1,50\n1,2,,0.1,50\n", "line 3: IRR has no value"),
        (HEADER + "1,1,5,0.1,50\n1,2,5,0.1,lots\n", "line 3.*PDC"),
        (HEADER + "1,1,-99,0.1,50\n", "line 2: IRR cannot be -99"),
        (HEADER + "1,1,5,0,50\n", "line 2: MA is 0"),
        (HEADER + "1,1,5,0.1,50\n1,1,6,0.1,60\n", "line 3: DIA 1, TIME 1 is also on line 2"),
        (HEADER + "1,1,5,0.1,0\n", "no row has both"),
    ],
)
def test_a_bad_table_is_refused_by_file_and_line(table, text, message):
    with pytest.raises(InputError, match=f"days.csv.*{message}"):
        read_paper_tables([table(text)])


def test_models_that_cannot_be_fitted_do_not_cost_the_others(table):
    rows = "".join(f"1,{t},{t * (30 - t)},0.1,{t * (31 - t) * 9}\n" for t in range(1, 30))
    done = pvwatch("fit", table(HEADER + rows), "--json")
    assert (done.returncode, list(json.loads(done.stdout))) == (1, ["M1"])
    assert "M2 could not be fitted: it takes at least 2 days" in done.stderr
    assert "Traceback" not in done.stderr


def test_an_unknown_model_is_wrong_usage(table):
    done = CliRunner().invoke(app, ["fit", str(table(HEADER)), "--model", "M10"])
    assert (done.exit_code, "'M10' is not M0 to M9" in done.stderr) == (2, True)
