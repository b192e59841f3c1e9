"""A picture of one plant's run, to be looked at as its operator would."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.real.cases import measured_soiling
from pvwatch.engine.results import CAUSES
from tests.real_plants.faults import known_faults
from tests.support import DATA

_COLOURS = ("grey", "black", "cyan", "purple", "pink", "red", "green", "tan")


def plot(outcome, plant, path):
    days = outcome.days_of(plant).set_index("date").asfreq("D")
    figure = Figure(figsize=(15, 10), layout="constrained")
    ratio, error, dirt, ledger, alarms = figure.subplots(5, sharex=True)
    ratio.set_title(f"{outcome.name}: {plant}")

    relative = days.ratio / days.ratio.median()
    ratio.plot(relative, ".", markersize=3, label="observed")
    ratio.plot(relative * days.expected_kwh / days.observed_kwh, lw=0.6, label="expected")
    ratio.set(ylabel="Energy over raw light", ylim=(0, 2))
    ratio.legend(loc="upper right", ncols=2)

    low, high = (
        100 * (days[f"expected_{end}_kwh"] / days.expected_kwh - 1) for end in ("low", "high")
    )
    error.fill_between(days.index, low, high, color="0.85")
    for reference, own in days.groupby(days.reference.fillna("unknown")):
        error.plot(own.error_pct, ".", markersize=3, label=reference)
    reach = max(5, 8 * days.error_pct.abs().fillna(0).median())
    error.set(ylabel="Error, %", ylim=(-reach, reach))
    error.legend(loc="upper right", ncols=4)

    dirt.fill_between(days.index, days.soiling_low_pct, days.soiling_high_pct, color="wheat")
    dirt.plot(days.soiling_loss_pct, color="sienna")
    dirt.plot(days.soiling_loss_pct[days.action == "wash"], "b.")
    if (DATA / outcome.name / "measured-soiling.csv").exists():
        dirt.plot("date", "measured", "k.", data=measured_soiling(outcome, plant), markersize=3)
    dirt.set(ylabel="Dirt, % (blue: wash)")

    shares = [(100 * days[f"{cause}_kwh"] / days.potential_kwh).fillna(0) for cause in CAUSES]
    ledger.stackplot(days.index, shares, labels=CAUSES, colors=_COLOURS, step="mid")
    ledger.set(ylabel="Lost, %", ylim=(0, 100))
    ledger.legend(loc="upper right", ncols=8, fontsize="small")

    for alarm in outcome.alarms_of(plant).itertuples():
        span = alarm.first, min(alarm.last, days.index[-1])
        alarms.plot(span, [alarm.kind] * 2, "|-", color="grey" if alarm.real else "red", lw=3)
    for fault in known_faults(outcome, plant):
        alarms.axvspan(pd.Timestamp(fault.first), pd.Timestamp(fault.last), color="gold", alpha=0.3)
    alarms.set(ylabel="Alarms (grey: a real stop)", xlim=(days.index[0], days.index[-1]))
    figure.savefig(path, dpi=90)
