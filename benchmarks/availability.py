"""Do `pvwatch availability`'s intervals cover known rates, through the whole engine?"""

import tempfile
from pathlib import Path

from pvwatch.replay.pool import default_jobs, load_blas_with_one_thread

load_blas_with_one_thread()

import numpy as np  # noqa: E402
from scipy.stats import binomtest  # noqa: E402

from pvwatch.availability.fleet import assess_fleet  # noqa: E402
from pvwatch.replay.run import replay  # noqa: E402
from pvwatch.simulation.faults import RandomOutages  # noqa: E402
from pvwatch.simulation.fleet import stream  # noqa: E402
from pvwatch.simulation.plant import SimulatedPlant  # noqa: E402
from pvwatch.simulation.weather import DEFAULT_START, Weather  # noqa: E402

PLANTS, DAYS, INTERVAL_MINUTES = 240, 28, 15
CLIMATES = ("desert", "seasonal", "rainy")
#: Repairs of 2.5 hours, of which the threshold and dim light hide a third.
TRUTH = RandomOutages(failure_rate_per_h=0.04, repair_rate_per_h=0.4)


def main():
    # No sites: each plant is then an independent trial.
    plants = [
        SimulatedPlant(
            f"plant-{k}",
            Weather(
                CLIMATES[k % 3],
                days=DAYS,
                seed=k,
                interval_minutes=INTERVAL_MINUTES,
                start=DEFAULT_START,
            ),
            outages=TRUTH,
            sensors=("power_w", "irradiance_wm2"),
        )
        for k in range(PLANTS)
    ]
    fleet = {each.plant.id: each.plant for each in plants}
    with tempfile.TemporaryDirectory() as folder:
        replay(stream(plants), fleet, Path(folder), jobs=default_jobs(fleet), simulated=True)
        reports = assess_fleet(Path(folder))

    # The simulator's clock runs from sunrise and the engine's from 3° up, so convert the rates.
    sun_up_h = sum(each.weather.daylight.sum() for each in plants) * INTERVAL_MINUTES / 60
    per_engine_h = sun_up_h / sum(r.up_h + r.outage_h + r.missing_h for r in reports)
    print("| Figure | Measured | Target | Met |\n|---|---|---|---|")
    for rate in ("failure_rate_per_h", "repair_rate_per_h"):
        truth = getattr(TRUTH, rate) * per_engine_h
        intervals = [found for report in reports if (found := getattr(report, rate))]
        covered = sum(found.low <= truth <= found.high for found in intervals)
        met = "yes" if binomtest(covered, PLANTS, 0.9).pvalue >= 0.05 else "no"
        print(
            f"| 90% intervals that cover `{rate}` | {covered} of {PLANTS} "
            f"| 90%, by a binomial test at 5% | {met} |"
        )
        ratio = np.median([found.value for found in intervals]) / truth
        print(f"| Median estimate over the truth | {ratio:.2f} | | |")
    seen = np.median([report.outage_rate_per_h.value for report in reports]) / per_engine_h
    print(f"| Share of the failures seen as outages | {seen / TRUTH.failure_rate_per_h:.0%} | | |")


if __name__ == "__main__":
    main()
