"""Which plants need attention, why, and what it costs."""

from pvwatch.grafana.boards import ledger
from pvwatch.grafana.boards.columns import (
    A_YEAR,
    ALARM,
    CORRECTED_RATIO,
    ENERGY_AVAILABILITY,
    GOOD_AVAILABILITY_PCT,
    IS_CALL_OUT,
    IS_NOTICE,
    LAST_DEGRADATION,
    LOST_TO_DIRT,
    LOST_TO_FAULTS,
    MADE,
    NEWEST_ADVICE,
    PLANT,
    RATIO,
    SINCE,
    SOILING,
    TIME_AVAILABILITY,
    WASHES_DUE,
    open_alarms,
)
from pvwatch.grafana.panels import KWH, Column, Panel, Select, above, bars, below, figure, listing

_SILENT = open_alarms("kind = 'silent'")
_LEDGER = "losses WHERE $timeFilter"
_DAYS = "daily WHERE $timeFilter"
_BY_PLANT = f"{_DAYS} GROUP BY plant"
# Two sources, because adding two fields gives nothing where either is unknown. A statement of its
# own, because InfluxDB would run them again for every other column.
_LOST = Select(
    [Column("Lost", "sum(part)", KWH)],
    "(SELECT sum(fault_lost_kwh) AS part FROM daily),"
    " (SELECT sum(soiling_lost_kwh) AS part FROM daily) WHERE $timeFilter GROUP BY plant",
)


def panels() -> list[Panel]:
    parts = [LOST_TO_FAULTS, LOST_TO_DIRT, MADE, SOILING, TIME_AVAILABILITY, ENERGY_AVAILABILITY]
    call_outs = Select([PLANT, *ALARM, SINCE], open_alarms(f"{IS_CALL_OUT} AND kind != 'silent'"))
    notices = Select([PLANT, *ALARM, SINCE], open_alarms(IS_NOTICE))
    silent = Select([PLANT, Column("What", "detail"), SINCE], _SILENT)
    by_cause = Select(ledger.TOTALS, f"{_LEDGER} GROUP BY plant")
    ratios = Select([RATIO, CORRECTED_RATIO], f"{_DAYS} AND rated_kwh > 0 GROUP BY plant")
    rates = [
        Column("Rate", "last(rate_pct_per_year)", A_YEAR),
        Column("Low", "low_pct_per_year", A_YEAR),
        Column("High", "high_pct_per_year", A_YEAR),
        Column("Years", "years"),
    ]
    degradation = Select(rates, f"{LAST_DEGRADATION} GROUP BY plant")
    return [
        figure(Column("Alarms open", "count(is_open)"), open_alarms(IS_CALL_OUT), above(1)),
        figure(Column("Plants silent", "count(is_open)"), _SILENT, above(1)),
        figure(WASHES_DUE, NEWEST_ADVICE, above(1)),
        figure(LOST_TO_FAULTS, _DAYS),
        figure(LOST_TO_DIRT, _DAYS),
        figure(TIME_AVAILABILITY, _DAYS, below(GOOD_AVAILABILITY_PCT)),
        listing("Open alarms", call_outs, largest_first="Lost"),
        listing("Plants by energy lost", _LOST, Select(parts, _BY_PLANT), largest_first="Lost")
        .description(
            "Closed days in the time range. Availability leaves out nights, maintenance and"
            " missing data."
        )
        .height(14),
        bars("Losses by cause", Select(ledger.TOTALS, _LEDGER)).description(ledger.ABOUT),
        listing("Each plant's losses", by_cause, largest_first="Fault").span(16),
        listing("Performance ratios", ratios, largest_first=RATIO.title).span(12),
        listing("Degradation", degradation, largest_first="Rate").span(12),
        listing("Notices", notices, largest_first="Lost")
        .description("These explain a loss. They send nobody, and no rule fires for them.")
        .span(12),
        listing("Silent plants", silent, largest_first="Since").span(12),
    ]
