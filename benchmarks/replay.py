"""How fast `pvwatch replay` is, start-up included: against RdTools and R, and on two cores."""

import argparse
import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from statistics import median

from benchmarks.r_nlme import r_fit_seconds
from tests.plants import copy_window
from tests.support import DATA

PVWATCH = (sys.executable, "-m", "pvwatch")
#: Two sites of four plants each for half a year, and the real fleet that is all one site.
SIMULATION = ("--plants", 8, "--days", 180, "--seed", 1, "--faulty-share", 0.5)
#: The two sides of a ratio take turns, so that both meet the same noise.
PAIRS = 3
#: Two and a half years of one of `madrid`'s plants, up to the failure of its sensor.
LONG_RUN = ("madrid", "2013-02-01", "2015-07-31", ["sys03"])
LONG_FLEET = """
[plants.sys03]
timezone = "Europe/Madrid"
interval_minutes = 30
capacity_kw = 1.332
latitude = 40.45
longitude = -3.73
tilt_deg = 30
price_per_kwh = 0.1
wash_cost = 1.332
"""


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


def rdtools_seconds(telemetry: Path) -> float:
    """Return the processor time of RdTools' analysis alone, without its start-up and reading."""
    warnings.simplefilter("ignore")
    import pandas as pd
    from rdtools import TrendAnalysis

    table = pd.read_csv(telemetry)
    table.index = pd.DatetimeIndex(pd.to_datetime(table.time, utc=True)).tz_convert("Etc/GMT-1")
    table = table[~table.index.duplicated()].asfreq("30min")
    start = time.process_time()
    analysis = TrendAnalysis(
        table.power_w,
        poa_global=table.irradiance_wm2,
        temperature_ambient=table.ambient_temp_c,
        gamma_pdc=-0.004,
        temperature_model="open_rack_glass_polymer",
        power_dc_rated=1332,
    )
    analysis.sensor_analysis(analyses=["yoy_degradation", "srr_soiling"])
    return time.process_time() - start


def processor_seconds(folder: Path) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    replay(folder, jobs=1)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def against_rdtools() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (telemetry,) = copy_window(*LONG_RUN, folder)
        (folder / "fleet.toml").write_text(LONG_FLEET)
        pairs = [(processor_seconds(folder), rdtools_seconds(telemetry)) for _ in range(PAIRS)]
    ours, theirs = map(median, zip(*pairs, strict=True))
    each = ", ".join(f"{a / b:.2f}" for a, b in pairs)
    figure = f"{ours / theirs:.2f} ({each}): {ours:.1f} s of processor time, RdTools {theirs:.1f} s"
    report("2.5 years of madrid's sys03", figure, "at most 0.5", ours <= theirs / 2)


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


def second_core() -> None:
    with tempfile.TemporaryDirectory() as folder:
        seconds(*PVWATCH, "simulate", *SIMULATION, "--out", folder)
        on_two_cores("8 simulated plants for 180 days", Path(folder))
    on_two_cores("india-fleet (one site, 34 days)", DATA / "india-fleet")
    machines_own_gain()


def main() -> None:
    parts = {"rdtools": against_rdtools, "r": against_r, "cores": second_core, "help": start_up}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    chosen = parser.parse_args().only or parts
    print("| Replay | Figure | Target | Met |\n|---|---|---|---|")
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
