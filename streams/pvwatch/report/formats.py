"""A report as one HTML file that needs nothing else, and its figures as CSV."""

import io
from collections.abc import Iterator
from pathlib import Path

from pvwatch.report.charts import energy_chart, waterfall
from pvwatch.report.content import Figures, Report
from pvwatch.report.period import Period
from pvwatch.report.templating import environment
from pvwatch.sinks.figures import LEDGER_COLUMNS, Sums
from pvwatch.sinks.rows import Cell, cell
from pvwatch.sinks.tables import write_csv
from pvwatch_models.errors import InputError

#: What an owner will read of each list. The CSV files hold the rest.
COSTLIEST_EVENTS = 5
LONGEST_GAPS = 8
MOST_ROWS = 40

_FIGURES = (
    "capacity_kw",
    "observed_kwh",
    "budget_kwh",
    "budget_pct",
    "expected_kwh",
    "performance_index_pct",
    "specific_yield_kwh_per_kw",
    "performance_ratio_pct",
    "corrected_ratio_pct",
    "time_availability_pct",
    "energy_availability_pct",
    "overall_time_availability_pct",
    "overall_energy_availability_pct",
    *LEDGER_COLUMNS,
    "unjudged_kwh",
    "coverage_pct",
    "ratio_coverage_pct",
)
COLUMNS = ("scope", "id", "period", *_FIGURES, "ratio_light")


def as_html(report: Report) -> str:
    whole = report.whole
    parts = list(zip(report.period.parts(), whole.parts, strict=True))
    # One plant's budget beside the whole fleet's bars would mislead.
    all_budgeted = all(
        plant.sums.budget_kwh is not None for plant in whole.plants if plant.sums.observed_kwh
    )
    template = environment().get_template("report.html")
    return template.render(
        report=report,
        parts=parts,
        all_budgeted=all_budgeted,
        chart=energy_chart(parts, with_budget=all_budgeted),
        waterfall=waterfall(whole.plants, whole.sums),
        sites=_most_lost_first(report.sites),
        plants=_most_lost_first(report.plants),
        COSTLIEST_EVENTS=COSTLIEST_EVENTS,
        LONGEST_GAPS=LONGEST_GAPS,
        MOST_ROWS=MOST_ROWS,
    )


def as_csv(report: Report) -> str:
    text = io.StringIO()
    write_csv(text, COLUMNS, _rows(report))
    return text.getvalue()


def refuse_others_table(path: Path) -> None:
    """Raise InputError if `path` holds anything but an earlier report's figures."""
    header = ",".join(COLUMNS[:5]).encode()
    try:
        with path.open("rb") as file:
            ours = file.read(len(header)) == header
    except OSError:
        return
    if not ours:
        raise InputError(f"{path} would be overwritten. Name the figures' file with --csv.")


def _most_lost_first(figures: list[Figures]) -> list[Figures]:
    return sorted(figures, key=lambda each: -(each.sums.lost_kwh or 0))


def _rows(report: Report) -> Iterator[dict[str, Cell]]:
    periods = [report.period, *report.period.parts()]
    for figures in (report.whole, *report.sites, *report.plants):
        for period, sums in zip(periods, [figures.sums, *figures.parts], strict=True):
            yield _row(figures, period, sums)


def _row(figures: Figures, period: Period, sums: Sums) -> dict[str, Cell]:
    return {
        "scope": figures.scope,
        "id": figures.id,
        "period": period.iso,
        **{name: cell(name, getattr(sums, name)) for name in _FIGURES},
        "ratio_light": " ".join(sums.lights),
    }
