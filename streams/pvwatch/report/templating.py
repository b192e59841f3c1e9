"""The templates' environment, for the report and the page. All that goes into one is escaped."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from pvwatch.report.charts import LOOKS
from pvwatch.sinks import wording
from pvwatch.sinks.ledger import total


def environment(*packages: str) -> Environment:
    """Return one that finds the report's templates, and before them those of `packages`."""
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(name) for name in (*packages, "pvwatch.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(
        LOOKS=LOOKS, LIGHTS=wording.LIGHTS, REFERENCES=wording.REFERENCES, days_from=wording.days
    )
    templates.filters.update(
        amount=wording.amount,
        percent=wording.percent,
        money=wording.money,
        moneys=wording.moneys,
        capacity=wording.capacity,
        day=wording.day,
        moment=wording.moment,
        day_and_month=wording.day_and_month,
        alarm_title=wording.title,
        total=total,
    )
    return templates
