"""The four kinds of panel that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from grafana_foundation_sdk.builders import bargauge, common, dashboard, stat, table, timeseries
from grafana_foundation_sdk.models.common import (
    BigValueGraphMode,
    GraphThresholdsStyleMode,
    LegendDisplayMode,
    LegendPlacement,
    StackingMode,
    TooltipDisplayMode,
    VizOrientation,
)
from grafana_foundation_sdk.models.dashboard import (
    DashboardRangeMapOptions,
    DataTransformerConfig,
    DynamicConfigValue,
    RangeMap,
    Threshold,
    ThresholdsMode,
    ValueMappingResult,
)

from pvwatch.grafana.influxql import InfluxQL, known
from pvwatch.sinks.influx_points import BLANK

Panel = bargauge.Panel | stat.Panel | table.Panel | timeseries.Panel

# Okabe and Ito's colours, which do not rely on red against green.
BLUE, SKY, TEAL, AMBER, RUST, PINK = (
    "#0072b2",
    "#56b4e9",
    "#009e73",
    "#e69f00",
    "#d55e00",
    "#cc79a7",
)
GREY = "#8e8e8e"
KWH, PERCENT, SECONDS, COUNT = "kwatth", "percent", "s", "locale"
#: Money is in the fleet file's currency, which has no name.
MONEY = "locale"

_REFS = "ABCDEFGHIJKL"
#: A blanked value, or a sum of nothing else, shows as unknown.
_BLANKS = RangeMap(DashboardRangeMapOptions(BLANK / 2, 1000 * BLANK, ValueMappingResult("–")))
_PLANT_LINK = {
    "title": "Open this plant",
    "url": "/d/pvwatch-plant?var-plant=${__value.raw:percentencode}&${__url_time_range}",
}
_STYLES: dict[str, dict[str, object]] = {
    "line": {},
    "dashes": {"lineStyle": {"fill": "dash", "dash": [6, 6]}, "lineWidth": 1},
    "bars": {"drawStyle": "bars", "fillOpacity": 70, "lineWidth": 0},
    "marks": {"drawStyle": "points", "showPoints": "always", "pointSize": 12},
}


@dataclass(frozen=True)
class Column:
    """A selected expression. Its title names it in the query, and so in the table or legend."""

    title: str
    expression: str
    unit: str | None = None
    color: str | None = None
    style: Literal["line", "dashes", "bars", "marks"] = "line"


@dataclass(frozen=True)
class Select:
    """A statement. `source` is all that follows FROM."""

    columns: Sequence[Column]
    source: str

    def __str__(self) -> str:
        selected = ", ".join(f'{c.expression} AS "{c.title}"' for c in self.columns)
        return f"SELECT {selected} FROM {self.source}"


def each_known(columns: Sequence[Column], source: str) -> list[Select]:
    """Return a statement for each field of amended rows, without the values that were blanked."""
    return [Select([column], f"{source} AND {known(column.expression)}") for column in columns]


def above(limit: float) -> dashboard.ThresholdsConfig:
    """Return thresholds that warn from `limit` up."""
    return _thresholds("text", limit, RUST)


def below(limit: float) -> dashboard.ThresholdsConfig:
    return _thresholds(RUST, limit, "text")


def figure(
    column: Column, source: str, warn: dashboard.ThresholdsConfig | None = None
) -> stat.Panel:
    """Return one large number. A count of nothing is 0; any other missing value is unknown."""
    return (
        stat.Panel()
        .title(column.title)
        .with_target(InfluxQL(str(Select([column], source))))
        .unit(column.unit or COUNT)
        .decimals(1 if column.unit else 0)
        .no_value("–" if column.unit else "0")
        .mappings([_BLANKS])
        .thresholds(warn or _thresholds("text", 0, "text"))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(BigValueGraphMode.NONE)
        .span(4)
        .height(4)
    )


def bars(title: str, select: Select) -> bargauge.Panel:
    """Return a bar for each column's one value."""
    panel = (
        bargauge.Panel()
        .title(title)
        .with_target(InfluxQL(str(select)))
        .unit(select.columns[0].unit or COUNT)
        .min(0)
        .no_value("–")
        .mappings([_BLANKS])
        .orientation(VizOrientation.HORIZONTAL)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .span(8)
        .height(9)
    )
    for column in select.columns:
        color = {"mode": "fixed", "fixedColor": column.color}
        panel.override_by_name(column.title, _properties({"color": color}))
    return panel


def listing(title: str, *selects: Select, largest_first: str, time: str = "") -> table.Panel:
    """Return a table whose plants link to their dashboards. `time` titles the time, to show it.

    The rows of several statements are merged where their time and plant agree.
    """
    names = {"excludeByName": {"Time": not time}, "renameByName": {"Time": time} if time else {}}
    panel = (
        table.Panel()
        .title(title)
        .targets(
            [InfluxQL(str(each), ref, "table") for ref, each in zip(_REFS, selects, strict=False)]
        )
        .with_transformation(DataTransformerConfig(id_val="merge", options={}))
        .with_transformation(DataTransformerConfig(id_val="organize", options=names))
        .sort_by([common.TableSortByFieldState().display_name(largest_first).desc(True)])
        .filterable(True)
        .mappings([_BLANKS])
        .no_value("–")
        .override_by_name("plant", _properties({"displayName": "Plant", "links": [_PLANT_LINK]}))
        .span(24)
        .height(9)
    )
    for column in (column for select in selects for column in select.columns):
        if column.unit:
            narrow = {"unit": column.unit, "decimals": 1, "custom.minWidth": 110}
            panel.override_by_name(column.title, _properties(narrow))
        elif column.expression in ("detail", "reason", "nlme_note"):
            wide = {"custom.minWidth": 600, "custom.wrapText": True}
            panel.override_by_name(column.title, _properties(wide))
    return panel


def chart(title: str, unit: str, *selects: Select, alias: str = "$col") -> timeseries.Panel:
    """Return a time series. A column with its own unit gets the axis on the right."""
    legend = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    panel = (
        timeseries.Panel()
        .title(title)
        .unit(unit)
        .line_width(2)
        .legend(legend.placement(LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(TooltipDisplayMode.MULTI))
        .span(12)
        .height(9)
    )
    for ref_id, select in zip(_REFS, selects, strict=False):
        panel.with_target(InfluxQL(str(select), ref_id, alias=alias))
        for column in select.columns:
            looks = {f"custom.{key}": value for key, value in _STYLES[column.style].items()}
            if column.color:
                looks["color"] = {"mode": "fixed", "fixedColor": column.color}
            if column.unit:
                looks |= {"unit": column.unit, "custom.axisPlacement": "right"}
            if looks:
                panel.override_by_name(column.title, _properties(looks))
    return panel


def stacked(panel: timeseries.Panel) -> timeseries.Panel:
    return panel.stacking(common.StackingConfig().mode(StackingMode.NORMAL))


def with_limit(panel: timeseries.Panel, limit: float) -> timeseries.Panel:
    style = common.GraphThresholdsStyleConfig().mode(GraphThresholdsStyleMode.DASHED)
    return panel.thresholds(above(limit)).thresholds_style(style)


def _thresholds(under: str, limit: float, over: str) -> dashboard.ThresholdsConfig:
    steps = [Threshold(color=under), Threshold(value=limit, color=over)]
    return dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps)


def _properties(values: Mapping[str, object]) -> list[DynamicConfigValue]:
    return [DynamicConfigValue(id_val=key, value=value) for key, value in values.items()]
