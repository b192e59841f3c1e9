"""What a user may choose of the dashboards and rules, and the names that are ours in Grafana."""

from dataclasses import dataclass

#: Our folder, rule group, tag and provider, and by default our data source and contact point.
NAME = "pvwatch"
#: As the worker's own health check.
STALLED_S = 120


@dataclass(frozen=True)
class Settings:
    #: The uid of the InfluxQL data source.
    datasource: str = NAME
    #: The contact point that rules notify. None leaves it to the notification policies.
    contact_point: str | None = None
    #: A healthy plant's daily error is 1 to 2%, so three days 5% short are no chance.
    shortfall_pct: float = 5
    shortfall_days: int = 3
