"""Fills the templates. Everything that goes into one is escaped."""

import datetime as dt

from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from pvwatch.sinks import standing
from pvwatch.web.visit import current_visit

_templates = Environment(
    loader=PackageLoader("pvwatch.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, status: int = 200, **values: object) -> HTMLResponse:
    return HTMLResponse(_templates.get_template(template).render(values), status)


def _day(date: dt.date) -> str:
    return f"{standing.day_and_month(date)} {date.year}"


def _moment(time: dt.datetime) -> str:
    return f"{_day(time)}, {time:%H:%M}"


def _capacity(kw: float) -> str:
    return f"{kw / 1000:,.4g} MW" if kw >= 1000 else f"{kw:.4g} kW"


def _symbol(coefficient: str) -> str:
    """Write `alpha0` as α₀."""
    greek = coefficient.replace("alpha", "α").replace("beta", "β").replace("gamma", "γ")
    return greek.translate(str.maketrans("012", "₀₁₂"))


_templates.globals["visit"] = current_visit
_templates.globals["PERIOD_DAYS"] = standing.PERIOD_DAYS
_templates.filters.update(
    amount=standing.amount,
    percent=standing.percent,
    alarm_title=standing.title,
    alarm_status=standing.status_of,
    total=standing.total,
    day=_day,
    moment=_moment,
    capacity=_capacity,
    symbol=_symbol,
)
