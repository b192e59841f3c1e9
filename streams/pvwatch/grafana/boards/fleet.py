"""Which plants need attention, why, and what it costs."""

from pvwatch.grafana.boards.columns import (
    ALARM,
    ENERGY_AVAILABILITY,
    GOOD_AVAILABILITY_PCT,
    LOST_TO_DIRT,
    LOST_TO_FAULTS,
    MADE,
    NEWEST_ADVICE,
    PLANT,
    SOILING,
    TIME_AVAILABILITY,
    WASHES_DUE,
)
from pvwatch.grafana.panels import KWH, Column, Panel, Select, above, below, figure, listing

# An alarm stands at the time it opened, so open ones are sought outside the time range too.
_SILENT = "alarm WHERE open = 1 AND kind = 'silent'"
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
    return [
        figure(Column("Alarms open", "sum(open)"), "alarm", above(1)),
        figure(Column("Plants silent", "count(open)"), _SILENT, above(1)),
        figure(WASHES_DUE, NEWEST_ADVICE, above(1)),
        figure(LOST_TO_FAULTS, _DAYS),
        figure(LOST_TO_DIRT, _DAYS),
        figure(TIME_AVAILABILITY, _DAYS, below(GOOD_AVAILABILITY_PCT)),
        listing(
            "Open alarms",
            Select([PLANT, *ALARM], "alarm WHERE open = 1 AND kind != 'silent'"),
            largest_first="Lost",
            time="Since",
        ),
        listing("Plants by energy lost", _LOST, Select(parts, _BY_PLANT), largest_first="Lost")
        .description(
            "Closed days in the time range. What a peer_deficit or mppt alarm costs stands with"
            " the alarm. Availability leaves out nights, maintenance and missing data."
        )
        .height(14),
        listing(
            "Silent plants",
            Select([PLANT, Column("What", "detail")], _SILENT),
            largest_first="Since",
            time="Since",
        ),
    ]
