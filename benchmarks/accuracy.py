"""Expected energy against the baseline on real plants, and what a day's close costs."""

import time
from statistics import geometric_mean, mean

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.r_nlme import r_fit_seconds
from pvwatch.backtest import backtest
from pvwatch.engine.results import Refit
from pvwatch.engine.site import SiteEngine
from pvwatch_models.expected import Weather, fit_network
from tests.plants import real, verdict
from tests.support import DATA


def network_r_squared():
    """Train on three in four of campo-grande's days since its step, and score the rest's hours."""
    table = pd.read_csv(DATA / "campo-grande" / "telemetry.csv")
    start = pd.to_datetime(table.time.str[:19]) - pd.Timedelta(minutes=10)
    hours = table.groupby(start.dt.floor("h")).mean(numeric_only=True).loc["2019-10-24":]
    hours = hours[hours.irradiance_wm2 > 5]
    weather = Weather(
        hour=hours.index.hour,
        irradiance_wm2=hours.irradiance_wm2,
        ambient_temp_c=hours.ambient_temp_c,
        operating_h=(hours.index - hours.index[0]) / pd.Timedelta(hours=1),
    )
    held_out, power = pd.factorize(hours.index.date)[0] % 4 == 3, hours.power_w.to_numpy()
    predicted = fit_network(weather[~held_out], power[~held_out]).power(weather[held_out])
    return 1 - np.mean((power[held_out] - predicted) ** 2) / np.var(power[held_out])


def close_cost():
    """Return campo-grande's seconds for a close with a refit, and its largest state in KB."""
    fleet, records = real("campo-grande")
    engine, seconds, refits, largest = SiteEngine([fleet["campo-grande"]]), 0.0, 0, 0
    for record in records:
        if not engine.is_slow(record):
            engine.apply(record)
            continue
        largest = max(largest, sum(map(len, engine.snapshots()["campo-grande"])))
        start = time.process_time()
        results = engine.apply(record)
        seconds += time.process_time() - start
        refits += sum(isinstance(r, Refit) and r.nlme_status == "fitted" for r in results)
    return seconds / refits, largest / 1000


def main():
    names = ("campo-grande", "desert-array", "india-fleet", "china-50mw")
    tests = {name: backtest(real(name)[1], real(name)[0]) for name in names}
    ratios = {name: geometric_mean(each.ratio for each in tests[name]) for name in names}
    print("| Plant | Scored days | Baseline | NLME | Network | pvwatch | Ratio | In the interval |")
    print("|---|---|---|---|---|---|---|---|")
    for name, plants in tests.items():
        days = sum(each.days for each in plants)
        columns = ("baseline", "nlme", "network", "expected")
        errors = [f"{mean(each.errors_pct[key] for each in plants):.2f}%" for key in columns]
        held = sum(each.held_pct * each.days for each in plants) / days
        interval = f"{held:.0f}% ({verdict(85 <= held <= 95)})"
        print(f"| {name}", days, *errors, f"{ratios[name]:.2f}", interval, sep=" | ", end=" |\n")

    others = geometric_mean([ratios["india-fleet"], ratios["china-50mw"]])
    (close_s, state_kb), r_squared = close_cost(), network_r_squared()
    print("\n| Figure | Measured | Target | |\n|---|---|---|---|")
    for label, value, most in (
        ("campo-grande, error over the baseline's", ratios["campo-grande"], 0.70),
        ("desert-array", ratios["desert-array"], 0.90),
        ("The other two, geometric mean", others, 0.85),
        (f"A close ({1000 * close_s:.0f} ms), in R fits", close_s / r_fit_seconds(), 1 / 40),
        ("Largest state, KB", state_kb, 150),
    ):
        print(f"| {label} | {value:.3g} | at most {most:g} | {verdict(value <= most)} |")
    print(
        f"| Network, hourly R² | {r_squared:.3f} | at least 0.95 | {verdict(r_squared >= 0.95)} |"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
