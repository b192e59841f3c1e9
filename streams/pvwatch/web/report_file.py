"""The owner's report, as a download."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Request, Response

from pvwatch.report import formats
from pvwatch.report.content import make_report
from pvwatch.report.period import Period
from pvwatch.web.results import open_store
from pvwatch_models.errors import InputError

router = APIRouter()


@router.get("/report.{format}")
def report_file(
    request: Request,
    format: Literal["html", "csv"],
    month: str = "",
    year: str = "",
    site: str | None = None,
    plant: str | None = None,
) -> Response:
    with open_store(request) as store:
        try:
            period = Period.parse_year(year) if year else Period.parse_month(month)
            report = make_report(store, period, site=site, plant=plant)
        except InputError as error:
            raise HTTPException(400, str(error)) from error
    # Saved rather than shown: it carries its own styles, which the page's policy forbids.
    return Response(
        formats.as_html(report) if format == "html" else formats.as_csv(report),
        media_type=f"text/{format}",
        headers={"Content-Disposition": f'attachment; filename="report-{period.iso}.{format}"'},
    )
