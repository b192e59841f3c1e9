"""InfluxQL for Grafana: the query type that its SDK lacks, and fragments that queries share."""

from dataclasses import dataclass
from typing import Literal, Self

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery

from pvwatch.sinks.influx_points import BLANK

#: A link can set the variable to anything. Percent-encoding leaves every valid id as it is, and
#: turns quotes and backslashes into text; Grafana's quoting formats let a backslash through.
THIS_PLANT = "plant = '${plant:percentencode}'"
#: A day's rows stand at its start and come after its end, up to 12 hours late. So the newest is at
#: most 60 hours old, unless the plant has stopped sending.
NEWEST_ROW_DAYS = 3
#: Workers write each open alarm every few minutes. It shows for this long after they stop.
OPEN_ALARM_DAYS = 1


def known(field: str) -> str:
    """Return the condition that an amendment has not taken a number back."""
    return f"{field} != {BLANK:.12f}"


@dataclass
class InfluxQL(Dataquery, Builder[Dataquery]):
    """One statement. It is its own builder, having nothing to build."""

    text: str
    ref_id: str = "A"
    result_format: Literal["time_series", "table"] = "time_series"
    #: The name of each series: `$col` is its column, and `$tag_worker` a tag's value.
    alias: str = "$col"

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        return {
            "refId": self.ref_id,
            "query": self.text,
            "rawQuery": True,
            "resultFormat": self.result_format,
            "alias": self.alias,
        }
