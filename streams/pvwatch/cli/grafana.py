"""`pvwatch grafana export` and `push`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli.broker import options_for, setting

if TYPE_CHECKING:
    from pvwatch.grafana.settings import Settings

app = typer.Typer()
grafana = typer.Typer(
    help="Write or upload Grafana's dashboards and alert rules.", no_args_is_help=True
)
app.add_typer(grafana, name="grafana")


def _settings(
    datasource: Annotated[
        str, setting("--datasource", "The InfluxDB data source's uid.")
    ] = "pvwatch",
    contact_point: Annotated[
        str | None, setting("--contact-point", "Notify this contact point of yours, by name.")
    ] = None,
    shortfall_pct: Annotated[
        float, setting("--shortfall-pct", "Alert when days fall this far short of expected.")
    ] = 5,
    shortfall_days: Annotated[
        int, setting("--shortfall-days", "For this many days running.", min=1, max=60)
    ] = 3,
) -> "Settings":
    from pvwatch.grafana.settings import Settings

    if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", datasource):
        raise typer.BadParameter("--datasource is a uid: letters, digits, '-' and '_', up to 40.")
    if not 0.1 <= shortfall_pct < 100:
        raise typer.BadParameter("--shortfall-pct must be from 0.1 to under 100.")
    return Settings(datasource, contact_point, shortfall_pct, shortfall_days)


@grafana.command()
@options_for("settings", _settings)
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")],
    settings: "Settings",
    served_from: Annotated[
        str, setting("--served-from", "DIR's path as Grafana sees it.")
    ] = "/etc/grafana/provisioning",
) -> None:
    """Write Grafana's provisioning files: data source, dashboards, rules and contact point."""
    from pvwatch.grafana import export

    for path in export.export(folder, settings, served_from):
        print(path)
    alerts = "" if settings.contact_point else "; PVWATCH_ALERT_TYPE, and _EMAIL or _URL"
    typer.echo(
        f"Set in Grafana's environment: PVWATCH_INFLUX_URL, _DATABASE and _TOKEN{alerts}.", err=True
    )


@grafana.command()
@options_for("settings", _settings)
def push(
    url: Annotated[
        str,
        typer.Option(
            envvar="PVWATCH_GRAFANA_URL", help="Grafana. Its token is PVWATCH_GRAFANA_TOKEN[_FILE]."
        ),
    ],
    settings: "Settings",
    ca: Annotated[
        Path | None,
        typer.Option(
            envvar="PVWATCH_GRAFANA_CA", help="Trust this PEM file.", exists=True, dir_okay=False
        ),
    ] = None,
) -> None:
    """Upload the dashboards and rules into the folder pvwatch. Safe to repeat."""
    from pvwatch.agents.broker import secret
    from pvwatch.grafana import push

    pushed = push.push(url, secret("PVWATCH_GRAFANA_TOKEN"), settings, ca)
    print(f"Pushed {pushed.dashboards} dashboards and {pushed.rules} rules to the folder pvwatch.")
    if not pushed.has_datasource:
        typer.echo(
            f"They will show no data: Grafana has no InfluxDB data source with the uid"
            f" {settings.datasource}. Add one for InfluxQL, and push again with --datasource UID.",
            err=True,
        )
