"""How fast `pvwatch replay` is, start-up included: against R, on two cores, and to its help."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.r_nlme import r_fit_seconds
from tests.support import DATA

PVWATCH = (sys.executable, "-m", "pvwatch")
#: Two sites of four plants each for half a year, and the real fleet that is all one site.
SIMULATION = ("--plants", 8, "--days", 180, "--seed", 1, "--faulty-share", 0.5)
#: Runs on one core and on two take turns, so that both meet the same noise.
PAIRS = 3


def seconds(*command: object, cores: int = 2) -> float:
    """Return the wall time of a command that may use only so many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start = time.perf_counter()
    subprocess.run(
        [*map(str, command)],
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return time.perf_counter() - start


def stolen_seconds() -> float:
    """Return how long this virtual machine's cores have waited for real ones."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def replay(folder: Path, jobs: int) -> tuple[float, dict[str, bytes]]:
    options = ["--fleet", folder / "fleet.toml", "--jobs", jobs]
    if (folder / "events.csv").exists():
        options += ["--events", folder / "events.csv"]
    with tempfile.TemporaryDirectory() as out:
        command = (*PVWATCH, "replay", folder / "telemetry.csv", *options, "--out", out)
        taken = seconds(*command, cores=jobs)
        return taken, {path.name: path.read_bytes() for path in Path(out).glob("*.csv")}


def report(what: str, figure: str, target: str, met: bool) -> None:
    print(f"| {what} | {figure} | {target} | {'yes' if met else 'no'} |", flush=True)


def against_r() -> None:
    ours, r_fit = replay(DATA / "campo-grande", jobs=1)[0], r_fit_seconds()
    figure = f"{ours / r_fit:.2f} R fits ({ours:.1f} s, R {r_fit:.1f} s)"
    report("The whole replay of campo-grande", figure, "at most 3", ours <= 3 * r_fit)


def on_two_cores(name: str, folder: Path) -> None:
    start, stolen = time.perf_counter(), stolen_seconds()
    runs = [replay(folder, jobs) for jobs in (1, 2) * PAIRS]
    stolen_share = (stolen_seconds() - stolen) / (time.perf_counter() - start)
    one, two = (median(taken for taken, _ in runs[first::2]) for first in (0, 1))
    same = all(tables == runs[0][1] for _, tables in runs)
    figure = (
        f"{one / two:.2f} times ({one:.1f} s, {two:.1f} s), {'same' if same else 'other'} bytes"
    )
    report(f"Two cores against one, {name}", figure, "1.7, same bytes", same and one / two >= 1.7)
    print(f"| Meanwhile withheld by the machine's host | {stolen_share:.2f} cores | | |")


def machines_own_gain() -> None:
    """Show how much a second core can give here: virtual cores share caches and a host."""
    loop = "import numpy; a = numpy.ones(100)\nfor _ in range(5_000_000): a * 2"
    both = shlex.join([sys.executable, "-c", loop])
    one, two = (seconds("sh", "-c", f"{both} & {both}; wait", cores=cores) for cores in (1, 2))
    print(f"| The same for two loops that share nothing | {one / two:.2f} times | | |")


def start_up() -> None:
    ours = median(seconds(*PVWATCH, "--help") for _ in range(5))
    pandas = median(seconds(sys.executable, "-c", "import pandas") for _ in range(5))
    figure = f"{ours / pandas:.2f} of the time ({ours:.2f} s, {pandas:.2f} s)"
    report("`pvwatch --help` against `import pandas`", figure, "at most 1", ours <= pandas)


def main() -> None:
    print("| Replay | Figure | Target | Met |\n|---|---|---|---|")
    against_r()
    with tempfile.TemporaryDirectory() as folder:
        seconds(*PVWATCH, "simulate", *SIMULATION, "--out", folder)
        on_two_cores("8 simulated plants for 180 days", Path(folder))
    on_two_cores("india-fleet (one site, 34 days)", DATA / "india-fleet")
    machines_own_gain()
    start_up()


if __name__ == "__main__":
    main()
