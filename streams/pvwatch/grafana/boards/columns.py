"""Columns that several dashboards show."""

from pvwatch.engine.results import NOTICES
from pvwatch.grafana.influxql import NEWEST_ROW_DAYS, OPEN_ALARM_DAYS
from pvwatch.grafana.panels import KWH, PERCENT, Column

#: A usual guarantee in maintenance contracts.
GOOD_AVAILABILITY_PCT = 99

MADE = Column("Made", "sum(observed_kwh)", KWH)
LOST_TO_FAULTS = Column("Lost to faults", "sum(fault_lost_kwh)", KWH)
LOST_TO_DIRT = Column("Lost to dirt", "sum(soiling_lost_kwh)", KWH)
SOILING = Column("Soiling now", "last(soiling_loss_pct)", PERCENT)
# As 100 less the share lost, because InfluxQL makes 0 / 0 a 0: no data must not read as an outage.
TIME_AVAILABILITY = Column(
    "Time availability", "100 - 100 * sum(outage_h) / (sum(up_h) + sum(outage_h))", PERCENT
)
ENERGY_AVAILABILITY = Column(
    "Energy availability",
    "100 - 100 * sum(outage_lost_kwh) / (sum(observed_kwh) + sum(outage_lost_kwh))",
    PERCENT,
)
RATIO = Column("Performance ratio", "100 * sum(compared_kwh) / sum(rated_kwh)", PERCENT)
CORRECTED_RATIO = Column(
    "Corrected ratio", "100 * sum(compared_kwh) / sum(corrected_rated_kwh)", PERCENT
)
#: A row comes once a month.
LAST_DEGRADATION = "degradation WHERE time > now() - 70d"
A_YEAR = "suffix: %/year"

PLANT = Column("plant", "plant")
ALARM = [Column("Alarm", "kind"), Column("Lost", "lost_kwh", KWH), Column("What", "detail")]
SINCE = Column("Since", "opened")
IS_NOTICE = "({})".format(" OR ".join(f"kind = '{kind}'" for kind in NOTICES))
IS_CALL_OUT = " AND ".join(f"kind != '{kind}'" for kind in NOTICES)


def open_alarms(condition: str) -> str:
    """Return the alarms that are open now and meet a condition on their tags, as a source."""
    return (
        "(SELECT last(open) AS is_open, opened, lost_kwh, detail FROM open_alarm"
        f" WHERE time > now() - {OPEN_ALARM_DAYS}d AND {condition} GROUP BY plant, kind, slot)"
        " WHERE is_open = 1"
    )


#: Each plant's newest advice, as a source.
NEWEST_ADVICE = (
    "(SELECT last(wash_due) AS due, wash_on, net_gain, reason FROM advice"
    f" WHERE time > now() - {NEWEST_ROW_DAYS}d GROUP BY plant)"
)
WASHES_DUE = Column("Washes due", "sum(due)")
