"""Whether the workers keep up, and what they set aside."""

from grafana_foundation_sdk.builders import timeseries

from pvwatch.grafana.boards.columns import PLANT
from pvwatch.grafana.panels import (
    COUNT,
    SECONDS,
    Column,
    Panel,
    Select,
    above,
    chart,
    figure,
    listing,
    with_limit,
)
from pvwatch.grafana.settings import STALLED_S

_REPORTS = "service WHERE $timeFilter"
# Workers report every 10 seconds, and on each plant every 1 to 10 minutes.
_LIVE = "(SELECT last(lag) AS lag FROM service WHERE time > now() - 1m GROUP BY worker)"
_STALENESS = "plant_status WHERE time > now() - 15m GROUP BY plant"


def panels() -> list[Panel]:
    failures = Select(
        [PLANT, Column("Why", "nlme_note")], "refit WHERE failed = 1 AND time > now() - 7d"
    )
    staleness = Select([Column("Age", "last(staleness_s)", SECONDS)], _STALENESS)
    return [
        figure(Column("Workers", "count(lag)"), _LIVE),
        figure(Column("Messages behind", "sum(lag)"), _LIVE).no_value("–"),
        figure(Column("Records", "sum(records)"), _REPORTS),
        figure(Column("Rejected", "sum(rejected)"), _REPORTS, above(1)),
        figure(Column("Failed refits", "sum(refit_failures)"), _REPORTS, above(1)),
        figure(Column("Refused by InfluxDB", "sum(points_refused)"), _REPORTS, above(1)),
        _by_worker("Lag, in messages", "max(lag)", COUNT),
        with_limit(_by_worker("Time without progress", "max(stalled_s)", SECONDS), STALLED_S),
        _by_worker("Records taken", "sum(records)", COUNT),
        _by_worker("Records rejected", "sum(rejected)", COUNT).description(
            "Each is on the topic pv.rejected, with its reason."
        ),
        _by_worker("Mean refit time", "sum(refit_seconds) / sum(refits)", SECONDS, "refits > 0"),
        _by_worker("Refit failures", "sum(refit_failures)", COUNT),
        listing("This week's failed refits", failures, largest_first="Day", time="Day").span(16),
        listing("Newest reading", staleness, largest_first="Age").span(8),
    ]


def _by_worker(title: str, expression: str, unit: str, *conditions: str) -> timeseries.Panel:
    reports = " AND ".join([_REPORTS, *conditions])
    select = Select([Column(title, expression)], f"{reports} GROUP BY time($__interval), worker")
    return chart(title, unit, select, alias="$tag_worker").interval("1m").min(0)
