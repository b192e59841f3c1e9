"""Fills the templates. Everything that goes into one is escaped."""

from fastapi.responses import HTMLResponse

from pvwatch.report.templating import environment
from pvwatch.sinks import standing
from pvwatch.web.visit import current_visit

_templates = environment("pvwatch.web")


def render(template: str, status: int = 200, **values: object) -> HTMLResponse:
    return HTMLResponse(_templates.get_template(template).render(values), status)


def _symbol(coefficient: str) -> str:
    """Write `alpha0` as α₀."""
    greek = coefficient.replace("alpha", "α").replace("beta", "β").replace("gamma", "γ")
    return greek.translate(str.maketrans("012", "₀₁₂"))


_templates.globals["visit"] = current_visit
_templates.globals["PERIOD_DAYS"] = standing.PERIOD_DAYS
_templates.filters.update(alarm_status=standing.status_of, symbol=_symbol)
