"""The M9 fit beside R's nlme: processor time of the fit alone, on both sides."""

import statistics
import time

from threadpoolctl import threadpool_limits

from benchmarks.r_nlme import r_fit_seconds
from pvwatch_models.nlme import fit_curve, fit_model
from tests.models.nlme.days import before, paper_days
from tests.support import DATA

REPEATS = 21


def timed(fit, *arguments, **options):
    start = time.process_time()
    result = fit(*arguments, **options)
    return time.process_time() - start, result


def main() -> None:
    rows = paper_days(DATA)
    r_seconds = statistics.median(r_fit_seconds() for _ in range(3))
    first = before(rows, 22)
    cold = statistics.median(timed(fit_model, "M9", *first)[0] for _ in range(REPEATS))
    curve, refits = fit_curve(*first), []
    for day in range(23, 106):
        seconds, curve = timed(fit_curve, *before(rows, day), start=curve)
        refits.append(seconds)

    print(f"| M9, against R's {r_seconds:.2f} s | Time | Times faster | Target | Met |")
    print("|---|---:|---:|---:|---|")
    for name, seconds, target in (
        ("From a cold start", cold, 100),
        (f"From yesterday's fit, mean of {len(refits)} days", statistics.mean(refits), 200),
    ):
        ratio = r_seconds / seconds
        met = "yes" if ratio >= target else "no"
        print(f"| {name} | {1000 * seconds:.1f} ms | {ratio:.0f} | {target} | {met} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
