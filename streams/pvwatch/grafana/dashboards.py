"""The four dashboards."""

from grafana_foundation_sdk.builders.dashboard import Dashboard, DashboardLink, QueryVariable
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import DataSourceRef

from pvwatch.grafana.boards import cleaning, fleet, plant, service
from pvwatch.grafana.panels import Panel
from pvwatch.grafana.settings import NAME, Settings


def dashboards(settings: Settings) -> list[model.Dashboard]:
    source = DataSourceRef(type_val="influxdb", uid=settings.datasource)
    which_plant = (
        QueryVariable("plant")
        .label("Plant")
        .datasource(source)
        .query('SHOW TAG VALUES WITH KEY = "plant" WHERE $timeFilter')
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
        .allow_custom_value(False)
    )
    boards = [
        _dashboard("Fleet", fleet.panels(), source),
        _dashboard("Plant", plant.panels(settings), source).with_variable(which_plant),
        _dashboard("Cleaning", cleaning.panels(), source),
        _dashboard("Service", service.panels(), source).time("now-6h", "now").refresh("30s"),
    ]
    return [board.build() for board in boards]


def _dashboard(title: str, panels: list[Panel], source: DataSourceRef) -> Dashboard:
    others = DashboardLink(NAME).type(model.DashboardLinkType.DASHBOARDS).tags([NAME])
    # The SDK's default would hide the links in a menu.
    others.build().placement = None  # type: ignore[assignment]
    board = (
        Dashboard(title)
        .uid(f"{NAME}-{title.lower()}")
        .tags([NAME])
        .time("now-30d", "now")
        .refresh("5m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others)
    )
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number).datasource(source))
    return board
