import csv
import datetime as dt
import html
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from pvwatch.cli.main import app
from pvwatch.engine.results import Daily
from pvwatch.report.charts import waterfall
from pvwatch.report.content import make_report
from pvwatch.report.formats import COLUMNS
from pvwatch.report.period import Period
from pvwatch.sinks.database import FILE_NAME
from pvwatch.sinks.figures import LEDGER_COLUMNS
from pvwatch.sinks.store import Store, WritableStore
from pvwatch_models.errors import InputError
from tests.report.estate import FLEET, day, june, write_estate
from tests.support import ROOT
from tests.web.sample import Client

JUNE = Period.parse_month("2024-06")


@pytest.fixture(scope="module")
def estate(tmp_path_factory):
    return write_estate(tmp_path_factory.mktemp("estate"))


@pytest.fixture(scope="module")
def report(estate):
    with Store.open(estate) as store:
        return make_report(store, JUNE)


def run(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_a_total_is_a_ratio_of_sums_over_the_plants_that_have_its_yardstick(report):
    barn, field, shop = 28 * 96 - 30, 30 * 1005 - 900, 27 * 50
    sums = report.whole.sums
    assert sums.specific_yield_kwh_per_kw == pytest.approx((barn + field + shop) / 230)
    assert sums.performance_ratio_pct == pytest.approx(100 * (barn + field) / (30 * 1225))
    assert sums.corrected_ratio_pct == pytest.approx(sums.performance_ratio_pct / 0.9)
    assert sums.budget_pct == pytest.approx(100 * barn / 3000)
    expected = 28 * 96 + 200 + 30_000 + shop
    assert sums.performance_index_pct == pytest.approx(100 * (barn + field + shop) / expected)
    assert sums.time_availability_pct == pytest.approx(100 * (1 - 2 * 20 / (30 * 230 - 30)))
    assert sums.coverage_pct == pytest.approx(100 * (1 - 3 * 10 / (30 * 230)))
    assert (sums.lights, round(sums.ratio_coverage_pct, 1)) == (["weather", "array"], 95.7)


def test_curtailment_counts_against_the_overall_availability_alone(report):
    barn = report.plants[0].sums
    assert barn.energy_availability_pct == pytest.approx(100 * 2658 / 2858)
    assert barn.overall_energy_availability_pct == pytest.approx(100 * 2658 / 2888)


def test_the_waterfall_leads_from_potential_to_observed_and_keeps_currencies_apart(report):
    potential, *steps, observed = waterfall(report.whole.plants, report.whole.sums).steps
    assert {step.name: step.kwh for step in steps} == {
        "outage": -200,
        "curtailment": -30,
        "fault": -900,
        "soiling": -112,
        "unexplained": 150,
    }
    assert potential.kwh + sum(step.kwh for step in steps) == observed.kwh
    assert potential.value == pytest.approx({"€": 3300, "CHF": 135})


def test_days_with_no_expectation_stand_beside_the_waterfall_and_days_to_come_are_no_gap(tmp_path):
    with WritableStore.open(tmp_path) as store:
        store.put_fleet({"barn": FLEET["barn"]})
        store.put([Daily("barn", june(1), 70.0, 1.0), *day("barn", june(2), 100.0, snow_kwh=20.0)])
        report = make_report(store, JUNE)
    chart = waterfall(report.whole.plants, report.whole.sums)
    assert ([step.kwh for step in chart.steps], chart.unjudged_kwh) == ([100, -20, 80], 70)
    assert (report.gaps, report.whole.sums.budget_kwh) == ([], 200)


def test_an_event_counts_only_its_days_in_the_period_and_a_dark_day_does_not_split_it(report):
    assert [(e.alarm.kind, e.first, e.last, e.lost_kwh) for e in report.events] == [
        ("sustained_loss", june(10), june(19), 900),
        ("outage", june(1), june(2), 200),
        ("curtailment", june(28), june(30), 30),
    ]
    assert [(gap.plant.id, gap.first, gap.last) for gap in report.gaps] == [
        ("shop", june(5), june(7))
    ]


def test_the_file_and_its_figures_agree_for_every_scope_and_period(estate, tmp_path):
    assert run(estate, "--year", 2024, "--out", tmp_path / "r.html").exit_code == 0
    with (tmp_path / "r.csv").open() as file:
        made = {(r["scope"], r["id"], r["period"]): r["observed_kwh"] for r in csv.DictReader(file)}
    with Store.open(estate) as store:
        days = store.daily()
    total = sum(day.observed_kwh for day in days)
    assert float(made["fleet", "", "2024"]) == total
    assert float(made["site", "farm", "2024"]) + float(made["plant", "shop", "2024"]) == total
    assert (made["plant", "barn", "2024-06"], made["plant", "barn", "2024-07"]) == ("2658.0", "")
    text = words((tmp_path / "r.html").read_text())
    for phrase in (
        f"made {total:,.0f} kWh",
        "<b>Field</b>",
        "−0.75%",
        "Open-Meteo",
        "Peers cannot",
    ):
        assert phrase in text


def test_a_past_month_shows_the_degradation_that_was_known_then(estate):
    with Store.open(estate) as store:
        may = make_report(store, Period.parse_month("2024-05"), site="farm")
    assert [(plant.id, row.date) for plant, row in may.degradation] == [
        ("barn", dt.date(2024, 5, 31))
    ]
    assert (may.washes, [each.id for each in may.plants]) == ([], ["barn", "field"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--month 2023-06", "no data for June 2023. The results run from 2024-05-01 to 2024-06-30"),
        ("--month 2024-13", "as in 2024-05"),
        ("--year 0000", "as in 2024"),
        ("--year 2024 --plant shed", "no plant 'shed'. They have barn, field, shop."),
        ("--year 2024 --site town", "They have farm."),
    ],
)
def test_what_cannot_be_reported_says_why_and_writes_nothing(estate, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(estate, *options.split(), "--out", tmp_path / "r.html")
    assert not list(tmp_path.iterdir())


def test_the_figures_replace_an_earlier_reports_but_no_other_table(estate, tmp_path):
    for _ in range(2):
        assert run(estate, "--year", 2024, "--out", tmp_path / "r.html").exit_code == 0
    (tmp_path / "daily.csv").write_text("plant,date\n")
    with pytest.raises(InputError, match="--csv"):
        run(estate, "--year", 2024, "--out", tmp_path / "daily.html")


def test_a_first_format_folder_has_a_report_of_its_newest_month(tmp_path):
    shutil.copy(ROOT / "tests/sinks/format-1.sqlite", tmp_path / FILE_NAME)
    run(tmp_path, "--out", tmp_path / "r.html")
    assert "The plant made 22 kWh" in words((tmp_path / "r.html").read_text())


@pytest.mark.parametrize(
    ("route", "phrases"),
    [
        ("/", ["No plant needs attention", "Notice: curtailment since 28 Jun", "Outages −200"]),
        ("/", ["€110 in lost revenue", "Peers cannot see dirt", "CC BY 4.0"]),
        ("/plant?id=barn", ["No alarm is open. Notices", "Faces 135° (SE)", "faces <b>135°</b>"]),
        ("/plant?id=barn", ["−0.75% a year", "drifting light sensor", "4.2% 3.1 to 5.3% 26 Jun"]),
        ("/plant?id=field", ["A weather model on 30 days", "Open-Meteo"]),
        ("/plant?id=shop", ["Its peers on 30 days", "Peers cannot see dirt that they all share"]),
        ("/schedule?kw_per_day=100&washes_per_day=", ["gains €58 net", "day 2 of 2"]),
        ("/schedule?kw_per_day=-1", ["kW a day must be a number"]),
        ("/schedule.csv", ["2024-07-02,field,60"]),
        ("/report.html?month=2024-06&plant=barn", ["11.4% under budget"]),
        ("/report.html?month=2020-01", ["no data for January 2020"]),
    ],
)
def test_the_page_shows_it_too(estate, route, phrases):
    text = words(Client(estate).get(route).text)
    assert [phrase for phrase in phrases if " ".join(phrase.split()) not in text] == []


def test_a_live_plant_opens_on_the_day_that_has_no_row_yet(estate):
    assert 'name="date" value="2024-07-01"' in Client(estate).get("/plant?id=shop").text


def test_the_worked_example_takes_a_portals_export_to_a_report_that_equals_the_tables(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples/portal", tmp_path / "portal"))
    manual = (ROOT / "docs/report.md").read_text()
    for line in re.search(r"```sh\n(.*?)```", manual, re.DOTALL)[1].splitlines():
        command, _, target = line.partition(" > ")
        done = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
        if target:
            Path(target).write_text(done.stdout)
    assert "20 to 21 May Outage" in words(Path("may.html").read_text())
    whole = pd.read_csv("may.csv").iloc[0]
    daily, losses = (pd.read_csv(f"results/{name}.csv") for name in ("daily", "losses"))
    daily, losses = (table[table["date"] >= "2025-05"] for table in (daily, losses))
    assert whole["observed_kwh"] == pytest.approx(daily["observed_kwh"].sum(), abs=0.02)
    for name in LEDGER_COLUMNS:
        assert whole[name] == pytest.approx(losses[name].sum(), abs=0.1)
    assert whole["soiling_kwh"] > 0
    assert {name for name in COLUMNS if f"`{name}`" not in manual} <= set(LEDGER_COLUMNS)
