"""The file reader's speed beside pandas, and its time and memory on a file ten times as long."""

import datetime as dt
import math
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean, median

from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.plant import Plant

ROWS = 100_000
FLEET = {"roof": Plant(id="roof", timezone="Europe/Madrid", capacity_kw=10, interval_minutes=1)}


def write(path: Path, minutes: range) -> Path:
    start = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)
    with path.open("w") as file:
        file.write("plant,time,power_w,irradiance_wm2,ambient_temp_c\n")
        for minute in minutes:
            sun = max(0, -math.cos(minute * math.pi / 720))
            stamp = (start + dt.timedelta(minutes=minute)).isoformat()
            file.write(f"roof,{stamp},{8000 * sun:.1f},{900 * sun:.1f},{12 + 9 * sun:.1f}\n")
    return path


def read(path: Path) -> tuple[int, float, float]:
    start = time.process_time()
    count = sum(1 for _ in read_records([path], FLEET, now=dt.datetime.now(dt.UTC)))
    seconds = time.process_time() - start
    return count, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(path: Path, rows: int, runs: int) -> list[tuple[float, float]]:
    """Return the CPU seconds and peak MB of each reading of a file, each in a new process."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        results = list(pool.map(read, [path] * runs))
    assert {count for count, _, _ in results} == {rows}
    return [(seconds, megabytes) for _, seconds, megabytes in results]


def speed(path: Path) -> str:
    """Return the reader's time for a row, and that of pandas, which checks no value."""
    import pandas as pd

    ours, theirs = [], []
    for _ in range(5):
        ours.append(read(path)[1])
        start = time.process_time()
        pd.to_datetime(pd.read_csv(path)["time"], format="ISO8601", utc=True)
        theirs.append(time.process_time() - start)
    ours_us, theirs_us = (1e6 * median(each) / ROWS for each in (ours, theirs))
    return f"{ours_us:.1f} µs a row; pandas' read_csv and to_datetime take {theirs_us:.1f}"


def main() -> None:
    print(
        f"| CSV of {10 * ROWS:,} rows against {ROWS:,} | Figure | Target | Met |\n|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for order, step in (("In time order", 1), ("Newest first", -1)):
            short_file = write(Path(folder, "short.csv"), range(ROWS)[::step])
            long_file = write(Path(folder, "long.csv"), range(10 * ROWS)[::step])
            # Short runs stand on both sides of the long one, so that both meet the same noise.
            before = measure(short_file, ROWS, 5)
            ((long_s, long_mb),) = measure(long_file, 10 * ROWS, 1)
            short_s, short_mb = map(fmean, zip(*before, *measure(short_file, ROWS, 5), strict=True))
            for what, short, long, unit, most in (
                ("time", short_s, long_s, "s", 11),
                ("peak memory", short_mb, long_mb, "MB", 1.2),
            ):
                figure = f"{long / short:.2f} times ({long:.1f} against {short:.1f} {unit})"
                met = "yes" if long / short <= most else "no"
                print(f"| {order}: {what} | {figure} | at most {most} | {met} |")
        print(f"\nA native CSV: {speed(write(Path(folder, 'short.csv'), range(ROWS)))}")


if __name__ == "__main__":
    main()
