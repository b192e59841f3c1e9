"""The gain that the engine measures for each logged wash, against the simulator's truth.

The true gain is the rise in output on the wash's day, against the same plant left unwashed.
"""

import argparse
from operator import attrgetter

import numpy as np
from threadpoolctl import threadpool_limits

from pvwatch.engine.results import Wash
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.soiling import LAWS
from pvwatch.simulation.weather import Weather
from tests.plants import run, verdict

DAYS = 365
#: Each case's name, the share of the dirt that its washes remove, and its unwashed neighbours.
CASES = (
    ("Alone", 1.0, 0),
    ("Alone, washes remove 60%", 0.6, 0),
    ("Beside two unwashed peers", 1.0, 2),
)


def reviewed(seed: int, removes: float, peers: int) -> list[tuple[Wash, float]]:
    """Return a plant's washes over a year, each with its true gain in percent."""
    chance = np.random.default_rng(seed)
    climate, law = ("desert", "seasonal")[seed % 2], list(LAWS)[seed % len(LAWS)]
    weather = Weather(climate, days=DAYS, interval_minutes=60, seed=seed, site="site")
    days = [day for day in np.cumsum(chance.integers(30, 60, 12)).tolist() if day < DAYS - 15]
    plant = SimulatedPlant("washed", weather, law=law, wash_days=days, wash_removes=removes)
    others = [SimulatedPlant(f"peer-{n}", weather, law=law) for n in range(peers)]
    lived = list(plant.days())
    records = [record for day in lived for record in day.records]
    records += [record for other in others for record in other.records()]
    fleet = {each.plant.id: each.plant for each in (plant, *others)}
    results = run(fleet, sorted(records, key=attrgetter("time"))).results
    rows = {each.date: each for each in results if isinstance(each, Wash)}

    def true_gain_pct(day: int) -> float:
        earlier = [each for each in days if each < day]
        twin = SimulatedPlant("washed", weather, law=law, wash_days=earlier, wash_removes=removes)
        unwashed = [twin.next_day().truth for _ in range(day + 1)][-1]
        return 100 * (lived[day].truth.energy_kwh / unwashed.energy_kwh - 1)

    return [(rows[weather.date(day)], true_gain_pct(day)) for day in days]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=3)
    seeds = range(100, 100 + parser.parse_args().plants)
    print(
        "| Plant | Washes measured | Mean true gain | Error of the measured gain | Its bias"
        " | Intervals that hold | Error of the predicted gain | Within 1 point |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|---|")
    for name, removes, peers in CASES:
        washes = [each for seed in seeds for each in reviewed(seed, removes, peers)]
        known = [(row, truth) for row, truth in washes if row.measured_gain_pct is not None]
        errors = np.array([row.measured_gain_pct - truth for row, truth in known])
        held = np.mean([row.low_pct <= truth <= row.high_pct for row, truth in known])
        predicted = np.mean([abs(row.predicted_gain_pct - truth) for row, truth in known])
        print(
            f"| {name} | {len(known)} of {len(washes)} | {np.mean([t for _, t in known]):.1f}%"
            f" | {np.abs(errors).mean():.2f} | {errors.mean():+.2f} | {held:.0%} | {predicted:.2f}"
            f" | {verdict(np.abs(errors).mean() <= 1)} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
