import csv
import os
import signal
import subprocess
import sys
import time

import pytest

from pvwatch.sinks.database import FILE_NAME
from pvwatch.sinks.store import Store
from tests.support import pvwatch

ONE_READING = "plant,time,power_w\na,2022-01-01T19:00:00Z,50000\n"
RAINS = (
    "2019-11-07 2019-11-28 2019-12-05 2019-12-25 2019-12-28 2019-12-31 2020-01-22"
    " 2020-02-01 2020-02-20 2020-02-26 2020-03-20 2020-03-28 2020-04-07 2020-04-14"
)


def arguments(folder, out):
    inputs = ["--fleet", folder / "fleet.toml", "--events", folder / "events.csv"]
    return ["replay", folder / "telemetry.csv", *inputs, "--out", out]


def test_campo_grande_has_its_days_its_energy_and_its_rains(data, tmp_path):
    run = pvwatch(*arguments(data / "campo-grande", tmp_path))
    assert run.returncode == 0, run.stderr
    days = list(csv.DictReader((tmp_path / "daily.csv").read_text().splitlines()))
    energy = {day["date"]: float(day["observed_kwh"]) for day in days if day["observed_kwh"]}
    assert (len(days), len(energy)) == (212, 121)
    assert sum(energy.values()) == pytest.approx(5755.70, abs=0.005)
    assert energy["2019-10-24"] == pytest.approx(54.148, abs=0.0005)
    assert energy["2020-03-16"] == pytest.approx(59.809, abs=0.0005)
    assert [day["date"] for day in days if day["mass_reset"] == "rain"] == RAINS.split()
    assert "dc_current_a" in (tmp_path / "rejected.csv").read_text()
    assert "17,287" in run.stderr
    assert "The engine set aside" not in run.stderr
    assert "Simulated" not in run.stdout


def test_the_summary_puts_the_worst_first_and_owns_up_to_simulated_data(replayed):
    assert replayed.stdout.splitlines()[-3].split()[:2] == ["b", "Fault"]
    assert replayed.stdout.startswith("Simulated plants that need attention")
    assert "pvwatch serve out" in replayed.stderr


def test_a_terminal_shows_a_progress_bar_and_a_pipe_does_not(simulated, replayed, tmp_path):
    (tmp_path / "in.csv").write_text(ONE_READING)
    options = ["--fleet", simulated / "fleet.toml", "--out", tmp_path]
    terminal = os.environ | {"FORCE_COLOR": "1", "TERM": "xterm"}
    assert "Replaying" in pvwatch("replay", tmp_path / "in.csv", *options, env=terminal).stderr
    assert "Replaying" not in replayed.stderr


def test_a_file_with_nothing_usable_exits_2_with_the_reason(simulated, tmp_path):
    (tmp_path / "in.csv").write_text("plant,time,power_w\nnobody,2022-01-01T12:00:00Z,5\n")
    fleet = simulated / "fleet.toml"
    run = pvwatch("replay", "in.csv", "--fleet", fleet, "--out", "out", cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert "in.csv, line 2: unknown plant" in run.stderr
    assert not list(tmp_path.glob("out/*.csv"))


@pytest.mark.parametrize(
    ("stop", "status"),
    [(lambda pid: os.killpg(pid, signal.SIGINT), 130), (lambda pid: os.kill(pid, 9), -9)],
    ids=["Ctrl-C", "kill -9"],
)
def test_a_stopped_replay_keeps_earlier_results_and_leaves_no_process(
    simulated, tmp_path, stop, status
):
    start = tmp_path / "start.csv"
    start.write_text("".join((simulated / "telemetry.csv").read_text().splitlines(True)[:100]))
    out = tmp_path / "out"
    pvwatch("replay", start, "--fleet", simulated / "fleet.toml", "--out", out)
    before = (out / "daily.csv").read_text()

    command = [sys.executable, "-m", "pvwatch", *arguments(simulated, out), "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        while process.poll() is None and not (out / f"{FILE_NAME}-wal").exists():
            time.sleep(0.01)
        time.sleep(0.05)
        stop(process.pid)
        # The pipe closes only when every process that inherited it has gone.
        _, errors = process.communicate(timeout=60)
    assert process.returncode == status
    assert "Traceback" not in errors
    assert (out / "daily.csv").read_text() == before
    with Store.open(out) as store:
        assert len(store.daily()) == 3


def test_a_replay_of_native_files_loads_no_heavy_library(simulated, tmp_path):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    (tmp_path / "in.csv").write_text(ONE_READING)
    options = ["--fleet", simulated / "fleet.toml", "--out", tmp_path]
    run = pvwatch("replay", tmp_path / "in.csv", *options, env=environment)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert (run.returncode, "pvwatch.engine.plant" in loaded) == (0, True)
    assert not loaded & {"pandas", "pvlib", "statsmodels", "scipy.stats", "matplotlib", "fastapi"}
