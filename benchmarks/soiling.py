"""The live soiling estimate beside RdTools' SRR, on a sawtooth laid over desert-array.

SRR sees the whole year at once, the future included, but is told of no rain and no wash.
"""

import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pvwatch.telemetry.records import Reading
from pvwatch_models.expected.weather import corrected_irradiance
from tests.plants import run, verdict
from tests.sawtooth import soiled_desert

#: Other seeds than those that the tracker's constants were chosen on.
SEEDS = range(100, 108)


def srr_losses(records):
    """Return SRR's median loss for each date, from the temperature-corrected daily ratio."""
    warnings.simplefilter("ignore")
    from rdtools.soiling import soiling_srr

    readings = [each for each in records if isinstance(each, Reading)]
    table = pd.DataFrame(
        [(r.power_w, r.irradiance_wm2, r.module_temp_c) for r in readings],
        index=pd.DatetimeIndex([r.time.replace(tzinfo=None) for r in readings]),
        columns=["power", "irradiance", "temperature"],
    ).dropna()
    table = table[table.irradiance > 200]
    table["expected"] = corrected_irradiance(table.irradiance, table.temperature)
    days = table.resample("D").sum(min_count=1)
    ratio = days.power / days.expected
    np.random.seed(0)
    profiles = soiling_srr(ratio / ratio.median(), days.irradiance, reps=100)[2]
    median = pd.concat(profiles["stochastic_soiling_profiles"], axis=1).median(axis=1)
    return {time.date(): 100 * (1 - value) for time, value in median.items()}


def main():
    ours, theirs, held, alarms = [], [], [], 0
    for seed in SEEDS:
        fleet, records, truth = soiled_desert(seed)
        result, srr = run(fleet, records), srr_losses(records)
        rows = [r for r in result.daily if r.soiling_loss_pct is not None and r.observed_kwh]
        ours.append(np.mean([abs(r.soiling_loss_pct - 100 * truth[r.date]) for r in rows]))
        theirs.append(
            np.nanmean([abs(srr.get(r.date, np.nan) - 100 * truth[r.date]) for r in rows])
        )
        held += [r.soiling_low_pct <= 100 * truth[r.date] <= r.soiling_high_pct for r in rows]
        alarms += len(result.alarms())
    error, srr_error = np.mean(ours), np.mean(theirs)
    ratio = error / srr_error
    print("| Figure | Measured | Target | |\n|---|---|---|---|")
    spread = f"{error:.2f} ({min(ours):.2f} to {max(ours):.2f})"
    print(f"| Mean absolute error, points | {spread} | at most 0.6 | {verdict(error <= 0.6)} |")
    print(f"| Over SRR's {srr_error:.2f} | {ratio:.2f} | at most 0.5 | {verdict(ratio <= 0.5)} |")
    print(f"| Days within the 90% interval | {np.mean(held):.0%} | | |")
    print(f"| Alarms in {len(SEEDS)} years of dirt | {alarms} | none | {verdict(not alarms)} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
