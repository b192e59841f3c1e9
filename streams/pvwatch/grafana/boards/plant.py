"""One plant: today, then day by day."""

from pvwatch.grafana.boards import ledger
from pvwatch.grafana.boards.columns import (
    A_YEAR,
    ALARM,
    CORRECTED_RATIO,
    ENERGY_AVAILABILITY,
    GOOD_AVAILABILITY_PCT,
    LOST_TO_DIRT,
    LOST_TO_FAULTS,
    MADE,
    RATIO,
    SINCE,
    SOILING,
    TIME_AVAILABILITY,
    open_alarms,
)
from pvwatch.grafana.influxql import THIS_PLANT
from pvwatch.grafana.panels import (
    AMBER,
    BLUE,
    GREY,
    KWH,
    PERCENT,
    PINK,
    RUST,
    SKY,
    TEAL,
    Column,
    Panel,
    Select,
    above,
    bars,
    below,
    chart,
    each_known,
    figure,
    listing,
    stacked,
    with_limit,
)
from pvwatch.grafana.settings import Settings
from pvwatch.sinks.standing import DIRTY_PCT

_READINGS = f"reading WHERE {THIS_PLANT} AND $timeFilter"
_DAYS = f"daily WHERE {THIS_PLANT} AND $timeFilter"
_LEDGER = f"losses WHERE {THIS_PLANT} AND $timeFilter"
_MONTHS = f"degradation WHERE {THIS_PLANT} AND $timeFilter"

_ENERGY = [
    Column("Observed", "observed_kwh", color=BLUE),
    Column("Expected", "expected_kwh", color=AMBER),
    Column("NLME", "nlme_kwh", color=PINK, style="dashes"),
]
_POWER = [Column("Observed", "power_w", color=BLUE), Column("Expected", "expected_w", color=AMBER)]
_DAILY_ENERGY = [
    Column("Observed", "observed_kwh", color=BLUE, style="bars"),
    Column("Expected", "expected_kwh", color=AMBER),
    Column("90% low", "expected_low_kwh", color=AMBER, style="dashes"),
    Column("90% high", "expected_high_kwh", color=AMBER, style="dashes"),
]
_ERRORS = [
    Column("Against expected", "error_pct", color=BLUE, style="bars"),
    Column("Against NLME", "nlme_error_pct", color=PINK, style="dashes"),
]
_DUST = [
    Column("Dust", "mass_gm2", color=AMBER),
    Column("Rain", "rain_mm", "lengthmm", SKY, "bars"),
]
_SOILING = [
    Column("Loss", "soiling_loss_pct", color=AMBER),
    Column("Low", "soiling_low_pct", color=GREY, style="dashes"),
    Column("High", "soiling_high_pct", color=GREY, style="dashes"),
]
_RATIOS = [
    Column(RATIO.title, "performance_ratio_pct", color=BLUE),
    Column(CORRECTED_RATIO.title, "corrected_ratio_pct", color=AMBER),
]
_DEGRADATION = [
    Column("Rate", "rate_pct_per_year", color=BLUE),
    Column("Low", "low_pct_per_year", color=GREY, style="dashes"),
    Column("High", "high_pct_per_year", color=GREY, style="dashes"),
]
_HOURS = [
    Column("Up", "up_h", color=BLUE, style="bars"),
    Column("Outage", "outage_h", color=RUST, style="bars"),
    Column("Maintenance", "maintenance_h", color=PINK, style="bars"),
    Column("No data", "missing_h", color=GREY, style="bars"),
]
# Marks stand on the axis, whether or not the plant has a dust sensor.
_CLEANINGS = [
    Select([Column(title, "0 * coverage", color=color, style="marks")], f"{_DAYS} AND {which}")
    for title, color, which in (
        ("Cleaned by rain", BLUE, "mass_reset = 'rain'"),
        ("Washed", TEAL, "mass_reset = 'wash'"),
    )
]


def panels(settings: Settings) -> list[Panel]:
    still_open = Select([*ALARM, SINCE], open_alarms(THIS_PLANT))
    closed = Select(
        [*ALARM, Column("Closed", "closed")],
        f"alarm WHERE {THIS_PLANT} AND $timeFilter AND open = 0 AND withdrawn = 0",
    )
    return [
        figure(MADE, _DAYS),
        figure(LOST_TO_FAULTS, _DAYS),
        figure(LOST_TO_DIRT, _DAYS),
        figure(SOILING, _DAYS, above(DIRTY_PCT)),
        figure(TIME_AVAILABILITY, _DAYS, below(GOOD_AVAILABILITY_PCT)),
        figure(ENERGY_AVAILABILITY, _DAYS, below(GOOD_AVAILABILITY_PCT)),
        chart("Energy today", KWH, Select(_ENERGY, _READINGS)).time_from("now/d"),
        chart("Power today", "watt", Select(_POWER, _READINGS)).time_from("now/d"),
        listing("Open alarms", still_open, largest_first="Since").height(5),
        listing("Closed alarms", closed, largest_first="Opened", time="Opened").height(7),
        stacked(chart("Daily losses", KWH, *each_known(ledger.BY_DAY, _LEDGER)))
        .description(ledger.ABOUT)
        .span(16),
        bars("Losses by cause", Select(ledger.TOTALS, _LEDGER)),
        chart("Daily energy", KWH, *each_known(_DAILY_ENERGY, _DAYS)),
        with_limit(
            chart("Daily percentage error", PERCENT, *each_known(_ERRORS, _DAYS)),
            -settings.shortfall_pct,
        ).description("100 (observed − predicted) / predicted, over the same intervals."),
        chart("Dust, rain and washes", "suffix: g/m²", *each_known(_DUST, _DAYS), *_CLEANINGS).min(
            0
        ),
        chart("Soiling", PERCENT, *each_known(_SOILING, _DAYS), *_CLEANINGS).min(0),
        chart("Performance ratio", PERCENT, *each_known(_RATIOS, _DAYS)).description(
            "As in IEC 61724-1, and corrected for the modules' temperature."
        ),
        chart("Degradation", A_YEAR, Select(_DEGRADATION, _MONTHS))
        .description("Estimated each month, once there are two years of data.")
        .time_from("now-730d"),
        stacked(chart("Hours of daylight", "suffix: h", *each_known(_HOURS, _DAYS))).span(24),
    ]
