"""The M9 fit beside R's nlme: the time of the fit alone, on both sides."""

import json
import statistics
import time

from threadpoolctl import threadpool_limits

from benchmarks.r_nlme import TABLE, r_fit_seconds
from pvwatch_models.nlme import fit_curve
from tests.models.nlme.days import before, paper_days
from tests.support import DATA, pvwatch

#: R and the command take turns, so that both meet the same noise.
TURNS, COMMANDS_A_TURN = 3, 5


def command_seconds():
    """Return the time that `pvwatch fit` gives for itself, in a fresh process."""
    return json.loads(pvwatch("fit", TABLE, "--model", "M9", "--json").stdout)["M9"]["fit_seconds"]


def refit_seconds():
    rows = paper_days(DATA)
    curve = fit_curve(*before(rows, 22))
    for window in (before(rows, day) for day in range(23, 106)):
        start = time.process_time()
        curve = fit_curve(*window, start=curve)
        yield time.process_time() - start


def main() -> None:
    r_fits, commands = [], []
    for _ in range(TURNS):
        r_fits.append(r_fit_seconds())
        commands += [command_seconds() for _ in range(COMMANDS_A_TURN)]
    r_seconds, refits = statistics.median(r_fits), list(refit_seconds())

    print(f"| M9, against R's {r_seconds:.2f} s | Time | Range | Times faster | Target | Met |")
    print("|---|---:|---:|---:|---:|---|")
    for name, seconds, each, target in (
        ("`pvwatch fit`, median of fresh processes", statistics.median(commands), commands, 100),
        (f"From yesterday's fit, mean of {len(refits)} days", statistics.mean(refits), refits, 200),
    ):
        ratio, spread = r_seconds / seconds, f"{1000 * min(each):.0f} to {1000 * max(each):.0f} ms"
        met = "yes" if ratio >= target else "no"
        print(f"| {name} | {1000 * seconds:.1f} ms | {spread} | {ratio:.0f} | {target} | {met} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
