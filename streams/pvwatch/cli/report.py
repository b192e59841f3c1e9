"""`pvwatch report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from pvwatch.cli.broker import takes_broker
from pvwatch.cli.results import LiveFleetFile, ResultsFolder, opened_results

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker

app = typer.Typer()


@app.command()
@takes_broker
def report(
    context: typer.Context,
    broker: "Broker",
    out: Annotated[Path, Option(metavar="FILE.html", help="The report to write.")],
    folder: ResultsFolder = None,
    month: Annotated[
        str | None, Option(metavar="YYYY-MM", help="The month.  [default: the newest]")
    ] = None,
    year: Annotated[str | None, Option(metavar="YYYY", help="A year, in its place.")] = None,
    site: Annotated[str | None, Option(help="Report this site alone.")] = None,
    plant: Annotated[str | None, Option(help="Report this plant alone.")] = None,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Its figures.  [default: beside it, as FILE.csv]")
    ] = None,
    fleet: LiveFleetFile = None,
) -> None:
    """Write the owner's report of a month or a year."""
    from pvwatch.report import formats
    from pvwatch.report.content import make_report
    from pvwatch.report.period import Period
    from pvwatch.sinks.tables import save

    if month is not None and year is not None:
        raise typer.BadParameter("give --month or --year, not both.")
    if out.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("--out must end in .html. A browser prints it to PDF.")
    period = None if year is None else Period.parse_year(year)
    period = period if month is None else Period.parse_month(month)
    if csv is None:
        csv = out.with_suffix(".csv")
        formats.refuse_others_table(csv)
    elif csv.resolve() == out.resolve():
        raise typer.BadParameter("--csv and --out must be two files.")
    tables = ["daily", "losses", "alarms", "washes", "degradation"]
    with opened_results(context, folder, broker, fleet, tables) as store:
        content = make_report(store, period, site=site, plant=plant)
    save(out, formats.as_html(content).encode())
    save(csv, formats.as_csv(content).encode())
    print(
        f"The report of {content.period.name} is in {out}, and its figures in {csv}.",
        file=sys.stderr,
    )
