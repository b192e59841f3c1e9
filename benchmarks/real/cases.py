"""The plants on which something particular is asked."""

import pandas as pd

from benchmarks.real.figure import Figure, at_most
from pvwatch.engine.results import CAUSES
from tests.real_plants.faults import CURTAILED, SNOWED, TEN_DEGREES, booked_days, known_faults
from tests.real_plants.outcome import LOSS_ALARMS
from tests.support import DATA

#: The dry spells in which `eugene`'s measured soiling reaches 1%.
DRY_SPELLS = (
    ("2013-05-05", "2013-05-14"),
    ("2013-06-07", "2013-06-12"),
    ("2013-07-17", "2013-08-09"),
)
#: An estimate of dirt below this is within the noise of none.
NO_DIRT_PCT = 3


def cases(card):
    """Phantom dirt, bad sensors, and dirt that was measured."""
    for name, plants, figures in (
        ("hebei", ["station01"], _level_sensor),
        ("serf-east", ["serf"], _satellite),
        ("madrid", TEN_DEGREES, _winter_shade),
        ("madrid", ["sys03"], _dead_cell),
        ("hong-kong", ["SQ8", "SQ10", "SQ19"], _high_sensor),
        ("china-130mw", ["site2"], _curtailed),
        ("eugene", ["eugene"], _eugene),
        ("atacama", ["soiled-isc", "clean"], _atacama),
    ):
        for outcome in card.outcomes(name):
            for plant in plants:
                if plant in outcome.fleet:
                    yield from figures(outcome, plant)


def causes(card):
    """Curtailment and snow in the ledger, and whether its rows add up."""
    for name, plant, cause, spans in (
        ("china-130mw", "site2", "curtailment", CURTAILED),
        ("serf-east", "serf", "snow", SNOWED),
    ):
        for outcome in card.outcomes(name):
            for first, last in spans:
                booked = booked_days(outcome.days_of(plant, first, last), cause)
                if len(booked):
                    what = f"{name}, {first} to {last}: days booked as {cause}"
                    yield Figure(what, f"{booked.sum()} of {len(booked)}", "all", booked.all())
            for fault in known_faults(outcome):
                if fault.what == "stop":
                    day = outcome.days_of(plant, fault.first, fault.last)
                    met = fault.is_found(outcome) and booked_days(day, "outage").all()
                    share = day.outage_kwh.sum() / max(day.potential_kwh.sum(), 1e-9)
                    yield Figure(str(fault), f"{share:.0%} booked as outage", "an outage", met)
            days = outcome.days.dropna(subset=["potential_kwh"])
            parts = [f"{each}_kwh" for each in (*CAUSES, "observed", "unmetered", "unexplained")]
            off = (
                days[parts].sum(axis=1) - days.potential_kwh
            ).abs() > 1e-6 * days.potential_kwh.max()
            yield at_most(f"{name}: rows that do not add up", off.sum(), 0, digits=0)


def _wash_days(what, days):
    return at_most(f"{what}: days of `wash`", (days.action == "wash").sum(), 0, digits=0)


def _level_sensor(outcome, plant):
    yield at_most("station01: peak dirt", outcome.days_of(plant).soiling_loss_pct.max(), 10, "%")
    yield at_most("station01: error", outcome.score(plant).error_pct, 2.8, "%")


def _satellite(outcome, plant):
    yield at_most("serf-east: peak dirt", outcome.days.soiling_loss_pct.max(), 6, "%")
    yield _wash_days("serf-east", outcome.days)


def _winter_shade(outcome, plant):
    days = outcome.days_of(plant).dropna(subset=["made_kwh"])
    winter = days[days.date.dt.month.isin((11, 12, 1, 2))]
    if len(winter):
        share = winter.shade_kwh.sum() / max(winter.potential_kwh.sum(), 1e-9)
        yield Figure(f"{plant} in winter: shade", f"{share:.1%}", "over 2%", share > 0.02)
        yield _wash_days(f"{plant} in winter", winter)
    again = winter[winter.date >= days.date.min() + pd.Timedelta(days=365)]
    if len(again):
        peaks = again.groupby((again.date + pd.Timedelta(days=90)).dt.year).soiling_loss_pct.max()
        each = ", ".join(f"{peak:.0f}" for peak in peaks)
        yield at_most(f"{plant}: peak dirt from the second winter ({each})", peaks.max(), 3, "%")


def _dead_cell(outcome, plant):
    span = "2015-08-01", "2016-03-15"
    if len(days := outcome.days_of(plant, *span)):
        kinds = outcome.call_outs(plant, *span).kind
        sensor, others = (kinds == "sensor").sum(), (kinds != "sensor").sum()
        measured = f"{sensor} `sensor`, {others} others"
        yield Figure("sys03's dead cell", measured, "1 or 2; 0", 1 <= sensor <= 2 and not others)
        yield at_most("Its peak dirt", days.soiling_loss_pct.max(), NO_DIRT_PCT, "%")


def _high_sensor(outcome, plant):
    span = "2023-02-15", "2023-03-31"
    if len(outcome.days_of(plant, *span)):
        sensor = (outcome.alarms_of(plant, *span).kind == "sensor").sum()
        blamed = outcome.call_outs(plant, *span).kind.isin(LOSS_ALARMS).sum()
        measured = f"{sensor} `sensor`, {blamed} for a loss"
        yield Figure(f"{plant}, February 2023", measured, "`sensor` alone", sensor and not blamed)
    for fault in known_faults(outcome, plant):
        if fault.what.endswith("% step"):
            found = fault.is_found(outcome)
            yield Figure(str(fault), "found" if found else "not found", "a fault", found)


def _curtailed(outcome, plant):
    share = 100 * outcome.days.fault_lost_kwh.sum() / outcome.days.observed_kwh.sum()
    yield at_most("china-130mw: faults over its output", share, 10, "%", digits=1)


def measured_soiling(outcome, plant):
    """Return the days that have both an estimate and a `measured` loss."""
    truth = pd.read_csv(DATA / outcome.name / "measured-soiling.csv", parse_dates=["date"])
    truth = truth.rename(columns={"soiling_loss_pct": "measured"})
    days = outcome.days_of(plant)
    days = days.merge(truth.astype({"date": days.date.dtype}), on=["plant", "date"])
    return days.dropna(subset=["measured", "soiling_loss_pct"])


def _eugene(outcome, plant):
    days = measured_soiling(outcome, plant)
    error = (days.soiling_loss_pct - days.measured).abs().mean()
    yield Figure("eugene: off measured dirt", f"{error:.2f} points", "under 0.29", error < 0.29)
    for first, last in DRY_SPELLS:
        if len(spell := days[days.date.between(first, last)]):
            ours, theirs = spell.soiling_loss_pct.mean(), spell.measured.mean()
            what = f"eugene, {first} to {last}: mean dirt"
            yield Figure(what, f"{ours:.2f}%", f"half of {theirs:.2f}%", ours >= theirs / 2)


def _atacama(outcome, plant):
    if plant == "clean":
        yield at_most(
            "atacama's control: peak", outcome.days_of(plant).soiling_loss_pct.max(), 2, "%"
        )
    else:
        days = measured_soiling(outcome, plant)
        error = (days.soiling_loss_pct - days.measured).abs().mean()
        yield at_most("atacama: off measured dirt", error, 1.0, " points")
    rainy = outcome.days_of(plant).reason.astype(str).str.contains("rain is likely", case=False)
    yield at_most(f"{plant}: days on which rain is called likely", rainy.sum(), 0, digits=0)
