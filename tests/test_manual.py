"""The examples of the README and of the pages on the engine, and every link between pages."""

import datetime as dt
import re
import shlex

import pytest
from msgspec.structs import replace

from pvwatch.engine import closing
from pvwatch.engine.alarms.book import Alarms, Book
from pvwatch.engine.alarms.evidence import Review
from pvwatch.engine.day import rows
from pvwatch.engine.day.measure import Carry, measure
from tests.engine.roof import ROOF, readings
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


def test_the_contributors_alarm_opens_on_the_second_hot_day():
    names = {}
    exec(blocks("docs/architecture.md", "python")[0], names)
    hot = [replace(each, inverter_temp_c=60 + each.irradiance_wm2 / 20) for each in readings(1)]
    packed = b"".join(rows.pack(each.time.timestamp(), each) for each in hot)
    day = measure(ROOF, dt.date(2023, 3, 1), rows.unpack(packed), [], Carry(), 1.0)
    review = Review(closing.close_time(ROOF, day.date), day, None, [], False)
    watcher, alarms = names["HotInverter"](), Alarms(ROOF, Book())
    watcher.review(ROOF, review, alarms)
    assert not alarms.news
    watcher.review(ROOF, review, alarms)
    assert "Check its fans" in alarms.news[0].detail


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
    run_all("\n".join(line for line in rest if "serve" not in line), tmp_path)
    assert len((tmp_path / "results" / "advice.csv").read_text().splitlines()) > 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, _, anchor in re.findall(r"\]\((?!http)([^)#]*)(#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
