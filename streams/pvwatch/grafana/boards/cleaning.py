"""Where a wash pays, and what dirt has cost."""

from pvwatch.grafana.boards.columns import LOST_TO_DIRT, NEWEST_ADVICE, PLANT, SOILING, WASHES_DUE
from pvwatch.grafana.panels import MONEY, PERCENT, Column, Panel, Select, above, figure, listing

_DAYS = "daily WHERE $timeFilter"
_DUE = f"{NEWEST_ADVICE} WHERE due = 1"
_GAIN, _WHY = Column("Net gain", "net_gain", MONEY), Column("Why", "reason")


def panels() -> list[Panel]:
    waiting = Select(
        [PLANT, Column("Wash foreseen", "wash_on"), _GAIN, _WHY], f"{NEWEST_ADVICE} WHERE due = 0"
    )
    dirt = Select([LOST_TO_DIRT, SOILING], f"{_DAYS} GROUP BY plant")
    cleanings = Select([PLANT, Column("By", "mass_reset")], f"{_DAYS} AND mass_reset != ''")
    gains = [
        Column("Predicted gain", "predicted_gain_pct", PERCENT),
        Column("Measured gain", "measured_gain_pct", PERCENT),
        Column("Paid back on", "paid_back_on"),
    ]
    washes = Select([PLANT, *gains], "wash WHERE $timeFilter")
    return [
        figure(WASHES_DUE, NEWEST_ADVICE, above(1)).span(8),
        figure(Column("Their net gain", "sum(net_gain)", MONEY), _DUE).span(8),
        figure(LOST_TO_DIRT, _DAYS).span(8),
        listing("Wash now", Select([PLANT, _GAIN, _WHY], _DUE), largest_first="Net gain"),
        listing("Wait", waiting, largest_first="Net gain"),
        listing("Plants by dirt", dirt, largest_first=LOST_TO_DIRT.title).span(12),
        listing("Cleanings", cleanings, largest_first="Day", time="Day").span(12),
        listing("What washes brought", washes, largest_first="Day", time="Day"),
    ]
