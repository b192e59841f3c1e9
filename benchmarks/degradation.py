"""Degradation through the whole engine, beside RdTools' year-on-year analysis of the same readings.

On two real systems the two should agree. On simulated plants the truth is known.
"""

import argparse
import datetime as dt
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import rdtools
from threadpoolctl import threadpool_limits

from pvwatch.engine.results import Degradation
from pvwatch.simulation.climate import USUAL_CLIMATES
from pvwatch.simulation.faults import Fault
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.soiling import LAWS
from pvwatch.simulation.weather import Weather
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Reading, Record
from tests.plants import real_window, run, verdict

DAYS = 4 * 365 + 1
#: Of crystalline silicon, for RdTools. pvwatch is not told it.
POWER_PER_KELVIN = -0.004
#: Before this, the reference cell of the two systems was broken.
MADRID_FROM, MADRID_TO = "2016-04-01", "2023-12-31"


def ours(plant: Plant, records: Sequence[Record]) -> Degradation:
    results = run({plant.id: plant}, records).results
    return [each for each in results if isinstance(each, Degradation)][-1]


def theirs(plant: Plant, records: Sequence[Record]) -> float:
    """Return RdTools' rate in percent a year, with its default filters."""
    readings = [each for each in records if isinstance(each, Reading)]
    times = pd.to_datetime([each.time for each in readings], utc=True)
    names = ("power_w", "irradiance_wm2", "module_temp_c", "ambient_temp_c")
    table = pd.DataFrame({name: [getattr(r, name) for r in readings] for name in names}, times)
    step = f"{plant.interval_minutes:g}min"
    # In standard time: its days must neither split the daylight nor change with the clocks.
    offset = dt.timezone(dt.timedelta(hours=round(plant.longitude / 15)))
    table = table.astype(float).resample(step).mean().tz_convert(offset)
    with warnings.catch_warnings(action="ignore"):
        analysis = rdtools.TrendAnalysis(
            table["power_w"],
            table["irradiance_wm2"],
            temperature_cell=table["module_temp_c"] if table["module_temp_c"].count() else None,
            temperature_ambient=table["ambient_temp_c"],
            temperature_model="open_rack_glass_polymer",
            gamma_pdc=POWER_PER_KELVIN,
            power_dc_rated=1000 * plant.capacity_kw,
        )
        analysis.sensor_analysis(analyses=["yoy_degradation"])
    return analysis.results["sensor"]["yoy_degradation"]["p50_rd"]


def simulated(seed: int) -> tuple[SimulatedPlant, float]:
    """Return a plant with dirt, seasons and a step fault, and its true rate in percent a year."""
    chance = np.random.default_rng(seed)
    climate, law = list(USUAL_CLIMATES)[seed % 3], list(LAWS)[seed // 3 % len(LAWS)]
    ageing, start = chance.uniform(0, 0.02), chance.uniform(100, DAYS - 100)
    # Half of the faults are mended within months, and half never.
    hours = 24 * chance.uniform(30, 200) if seed % 2 else np.inf
    plant = SimulatedPlant(
        "plant",
        Weather(climate, days=DAYS, interval_minutes=60, seed=seed),
        law=law,
        ageing_per_year=ageing,
        wash_days=set(np.cumsum(chance.integers(40, 120, 40)).tolist() if seed % 3 < 2 else ()),
        faults=[Fault.partial_loss(start, chance.uniform(0.04, 0.15), hours)],
    )
    return plant, -100 * ageing


def madrid() -> Iterator[str]:
    for name in ("sys02", "sys03"):
        fleet, records = real_window("madrid", MADRID_FROM, MADRID_TO, [name])
        row, peer = ours(fleet[name], records), theirs(fleet[name], records)
        yield (
            f"| `madrid` {name} | {row.rate_pct_per_year:+.2f} ({row.low_pct_per_year:+.2f} to"
            f" {row.high_pct_per_year:+.2f}) | {peer:+.2f} | within 0.2"
            f" | {verdict(abs(row.rate_pct_per_year - peer) <= 0.2)} |"
        )


def simulations(seeds: range) -> Iterator[str]:
    errors, covered = [], []
    for seed in seeds:
        plant, truth = simulated(seed)
        records = list(plant.records())
        row = ours(plant.plant, records)
        errors.append((row.rate_pct_per_year - truth, theirs(plant.plant, records) - truth))
        covered.append(row.low_pct_per_year <= truth <= row.high_pct_per_year)
    (mean, peer), (worst, peer_worst) = np.abs(errors).mean(axis=0), np.abs(errors).max(axis=0)
    yield (
        f"| Mean error on {len(seeds)} simulated plants | {mean:.2f} | {peer:.2f}"
        f" | under 0.15, and RdTools' | {verdict(mean < min(0.15, peer))} |"
    )
    yield f"| The worst of them | {worst:.2f} | {peer_worst:.2f} | | |"
    share = np.mean(covered)
    yield (
        f"| 90% intervals that hold the truth | {share:.0%} | | 80 to 97%"
        f" | {verdict(0.8 <= share <= 0.97)} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    print("| % a year | pvwatch | RdTools | Target | |\n|---|---:|---:|---|---|")
    seeds = range(options.first_seed, options.first_seed + options.plants)
    for rows in (madrid(), simulations(seeds)):
        for row in rows:
            print(row, flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
