"""The alert rules. A query gives a series for each plant, and so an alert instance for each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange, Rule

from pvwatch.engine.results import CallOut
from pvwatch.grafana.influxql import NEWEST_ROW_DAYS, OPEN_ALARM_DAYS, InfluxQL, known
from pvwatch.grafana.settings import NAME, STALLED_S, Settings

INTERVAL_S = 60
DAY_S = 86_400
#: Less of a day than this is too little to judge it by, as in training.
USABLE_COVERAGE = 0.8
_EXPRESSIONS = "__expr__"
_PLANT = "{{ $labels.plant }}"

Severity = Literal["critical", "warning", "info"]

#: For each kind of call-out: its rule's title, its severity, and what follows the plant's id.
ALARMS: dict[CallOut, tuple[str, Severity, str]] = {
    "outage": (
        "Outage",
        "critical",
        "makes no power in good light. Check its inverter, its breakers and the grid connection.",
    ),
    "underperformance": (
        "Underperformance",
        "warning",
        "has made far less than expected for hours. Check for tripped strings or derating.",
    ),
    "sustained_loss": (
        "Sustained loss",
        "warning",
        "has stepped down and stayed there. Test its strings; if the new level is right, send"
        f" `pvwatch event acknowledge {_PLANT}`.",
    ),
    "peer_deficit": (
        "Peer deficit",
        "warning",
        "keeps making less than its site's other plants. Compare their strings and shade.",
    ),
    "mppt": (
        "Off the maximum power point",
        "warning",
        "runs away from its maximum power point. If voltage is short, check the tracker and bypass"
        " diodes; if current is, look for a lost string.",
    ),
    "sensor": (
        "Faulty sensor",
        "warning",
        "has a sensor that cannot be trusted, which may hide faults. Clean, check or replace it.",
    ),
    "silent": (
        "Silent plant",
        "warning",
        "has sent nothing through hours of daylight. Check its logger and its network link.",
    ),
}


@dataclass(frozen=True)
class _Alert:
    key: str
    title: str
    severity: Severity
    summary: str
    query: str
    #: What `$timeFilter` spans.
    window_s: int = 600
    #: The names that the condition uses, and how each reduces a series.
    reducers: Mapping[str, Literal["last", "max", "count"]] = field(
        default_factory=lambda: {"value": "last"}
    )
    condition: str = "$value > 0"


def rules(settings: Settings) -> list[Rule]:
    alerts = [*map(_alarm, ALARMS), _shortfall(settings), _WASH_DUE]
    link = {"dashboard": f"{{{{ externalURL }}}}d/{NAME}-plant?var-plant={_PLANT}"}
    # When InfluxDB fails, the worker's rule speaks once, and the plants' rules hold their state.
    for_plants = [
        _rule(alert, settings, link).no_data_state("OK").exec_err_state("KeepLast").for_val("0s")
        for alert in alerts
    ]
    for_workers = _rule(_STALLED, settings, {}).no_data_state("Alerting").exec_err_state("Alerting")
    # Long enough for a restart to pass unannounced.
    return [rule.build() for rule in (*for_plants, for_workers.for_val("2m"))]


def _alarm(kind: CallOut) -> _Alert:
    title, severity, advice = ALARMS[kind]
    # A slot is one alarm, so a further step down fires while the first is still open.
    query = (
        f"SELECT last(open) FROM open_alarm WHERE $timeFilter AND kind = '{kind}'"
        " GROUP BY plant, slot"
    )
    return _Alert(kind, title, severity, f"{_PLANT} {advice}", query, OPEN_ALARM_DAYS * DAY_S)


def _shortfall(settings: Settings) -> _Alert:
    """Only what the ledger cannot explain counts, so no fault pages twice and no notice at all."""
    days, percent = settings.shortfall_days, f"{settings.shortfall_pct:g}"
    return _Alert(
        "daily_error",
        "Short for days running",
        "warning",
        f"{_PLANT} has made over {percent}% less than expected on each of its last {days} days,"
        " and no known cause explains it. Inspect the plant and its sensors.",
        "SELECT -100 * unexplained_kwh / (potential_kwh - unmetered_kwh) FROM losses"
        f" WHERE $timeFilter AND {known('potential_kwh')}"
        f" AND unmetered_kwh < {1 - USABLE_COVERAGE:g} * potential_kwh"
        f" GROUP BY plant ORDER BY time DESC LIMIT {days}",
        window_s=(days - 1 + NEWEST_ROW_DAYS) * DAY_S,
        reducers={"best": "max", "days": "count"},
        condition=f"$best < -{percent} && $days >= {days}",
    )


_WASH_DUE = _Alert(
    "wash_due",
    "Wash due",
    "info",
    f"A wash of {_PLANT} pays now. Wash it, then send `pvwatch event wash {_PLANT}`.",
    "SELECT last(wash_due) FROM advice WHERE $timeFilter GROUP BY plant",
    window_s=NEWEST_ROW_DAYS * DAY_S,
)
_STALLED = _Alert(
    "stalled_worker",
    "Stalled worker",
    "critical",
    "A pvwatch worker makes no progress, or none reports, so faults may go untold. Run"
    " `pvwatch status`, read the worker's log, and check Kafka and InfluxDB.",
    "SELECT last(stalled_s) FROM service WHERE $timeFilter GROUP BY worker",
    window_s=300,
    condition=f"$value > {STALLED_S}",
)


def _rule(alert: _Alert, settings: Settings, annotations: dict[str, str]) -> alerting.Rule:
    series = (
        alerting.Query("series")
        .datasource_uid(settings.datasource)
        .relative_time_range(RelativeTimeRange(from_val=alert.window_s, to=0))
        .model(InfluxQL(alert.query, "series"))
    )
    steps: dict[str, expr.TypeReduce | expr.TypeMath] = {
        name: expr.TypeReduce().expression("series").reducer(reducer)
        for name, reducer in alert.reducers.items()
    }
    steps["firing"] = expr.TypeMath().expression(alert.condition)
    rule = (
        alerting.Rule(alert.title)
        .uid(f"{NAME}-{alert.key}")
        .folder_uid(NAME)
        .rule_group(NAME)
        .with_query(series)
        .condition("firing")
        .labels({"service": NAME, "severity": alert.severity})
        .annotations({"summary": alert.summary} | annotations)
    )
    for name, step in steps.items():
        rule.with_query(alerting.Query(name).datasource_uid(_EXPRESSIONS).model(step.ref_id(name)))
    if settings.contact_point:
        rule.notification_settings(alerting.NotificationSettings().receiver(settings.contact_point))
    return rule
