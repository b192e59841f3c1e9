"""Columns that several dashboards show."""

from pvwatch.grafana.influxql import NEWEST_ROW_DAYS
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

PLANT = Column("plant", "plant")
ALARM = [Column("Alarm", "kind"), Column("Lost", "lost_kwh", KWH), Column("What", "detail")]

#: Each plant's newest advice, as a source.
NEWEST_ADVICE = (
    "(SELECT last(wash_due) AS due, wash_on, net_gain, reason FROM advice"
    f" WHERE time > now() - {NEWEST_ROW_DAYS}d GROUP BY plant)"
)
WASHES_DUE = Column("Washes due", "sum(due)")
