"""The examples of the README and of the pages on the engine, and every link between pages."""

import re
import shlex

import pytest

from pvwatch.engine.expectation.predictors import PREDICTORS
from tests.engine.roof import ROOF, during, readings
from tests.plants import Run
from tests.support import ROOT, pvwatch

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_all(block, folder):
    runs = [
        pvwatch(*shlex.split(line, comments=True)[1:], cwd=folder) for line in block.splitlines()
    ]
    assert [run.returncode for run in runs] == [0] * len(runs), runs[-1].stderr
    return runs[-1].stdout


def test_the_backtest_example_prints_every_predictor(tmp_path):
    table = run_all(blocks("docs/models.md", "sh")[0], tmp_path).splitlines()
    assert table[2].split()[2:8] == ["baseline", "nlme", "physical", "network", "ratio", "expected"]
    assert all(0 < float(cell) < 10 for cell in table[3].split()[2:8])


def test_the_soiling_example_finds_its_dirt():
    names = {}
    exec(blocks("docs/models.md", "python")[0], names)
    assert names["tracker"].dirt.rate_per_day == pytest.approx(0.002, rel=0.3)


def test_the_contributors_predictor_is_fitted_and_scored_by_the_engine(monkeypatch):
    names = {}
    exec(blocks("docs/architecture.md", "python")[0], names)
    monkeypatch.setitem(PREDICTORS, "linear", names["LinearPredictor"])
    errors = Run({ROOF.id: ROOF}).feed(readings(12)).refits[-1].errors_pct
    assert abs(errors["linear"]) < 4


def test_the_architecture_names_every_package():
    page, source = (ROOT / "docs/architecture.md").read_text(), ROOT / "streams/pvwatch"
    packages = [*source.glob("*/__init__.py"), *source.glob("engine/*/__init__.py")]
    assert [each.parent.name for each in packages if f"`{each.parent.name}/`" not in page] == []


def test_the_readmes_first_example_finds_a_stop_from_time_and_power_alone(tmp_path):
    records = readings(6, factor=during(4, 5, 0))
    export = [f"{each.time:%Y-%m-%d %H:%M},{each.power_w / 1000:.3f}" for each in records]
    (tmp_path / "roof.csv").write_text("\n".join(["Time,AC power (kW)", *export]))
    run_all(blocks("README.md", "sh power")[0].splitlines()[0], tmp_path)
    _, alarm = (tmp_path / "results" / "alarms.csv").read_text().splitlines()
    assert ",outage,2023-03-05" in alarm


def test_the_readme_takes_a_file_of_ones_own_through_to_advice(tmp_path):
    made = pvwatch(
        "simulate", "--plants", 1, "--days", 40, "--interval-minutes", 30, "--out", tmp_path
    )
    assert made.returncode == 0, made.stderr
    lines = (tmp_path / "telemetry.csv").read_text().splitlines()
    table = [dict(zip(lines[0].split(","), line.split(","), strict=True)) for line in lines[1:]]
    export = [f"{r['time'][:19]},{float(r['power_w']) / 1000},{r['irradiance_wm2']}" for r in table]
    (tmp_path / "roof.csv").write_text("\n".join(["Time,AC power (kW),Irradiance (W/m2)", *export]))
    capacity = re.search(r"capacity_kw = .*", (tmp_path / "fleet.toml").read_text())[0]
    fleet = re.sub(r"capacity_kw = .*", capacity, blocks("README.md", "toml")[0])
    (tmp_path / "fleet.toml").write_text(fleet)

    inspect, *rest = next(b for b in blocks("README.md", "sh") if "inspect" in b).splitlines()
    command, mapping = inspect.split("#")[0].split(">")
    (tmp_path / mapping.strip()).write_text(run_all(command, tmp_path))
    run_all("\n".join(rest), tmp_path)
    assert len((tmp_path / "priced" / "advice.csv").read_text().splitlines()) > 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, _, anchor in re.findall(r"\]\((?!http)([^)#]*)(#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
