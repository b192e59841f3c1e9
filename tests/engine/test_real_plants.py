"""The targets on real data."""

import datetime as dt
import json
from functools import cache

import numpy as np
import pytest

from tests.plants import real, run
from tests.sawtooth import soiled_desert
from tests.support import pvwatch

pytestmark = pytest.mark.usefixtures("data")


@cache
def result(name):
    return run(*real(name))


@pytest.mark.parametrize(
    ("name", "baseline", "most"), [("campo-grande", 2.0, 0.7), ("desert-array", 0.71, 0.9)]
)
def test_the_expectation_beats_the_baseline_and_its_interval_holds(data, name, baseline, most):
    events = ["--events", data / name / "events.csv"] if name == "campo-grande" else []
    done = pvwatch(
        "backtest",
        data / name / "telemetry.csv",
        "--fleet",
        data / name / "fleet.toml",
        *events,
        "--json",
    )
    figures = json.loads(done.stdout)[name]
    assert figures["errors_pct"]["baseline"] == pytest.approx(baseline, abs=0.005)
    assert figures["errors_pct"]["nlme"] <= 3.0
    assert figures["ratio"] <= most
    assert 85 <= figures["held_pct"] <= 95


def test_campo_grandes_october_step_freezes_no_predictor():
    rows = [row for row in result("campo-grande").daily if row.date >= dt.date(2019, 10, 24)]
    errors = [row.error_pct for row in rows if row.error_pct is not None]
    assert errors[0] < -5
    assert abs(np.mean(errors[7:])) < 1


def test_a_healthy_year_raises_two_alarms_at_most_and_piles_up_no_dirt():
    assert len(result("desert-array").alarms()) <= 2
    assert np.mean([row.soiling_loss_pct for row in result("desert-array").daily[30:]]) < 0.6


def test_every_outage_of_the_india_fleet_is_found_and_only_its_two_weak_inverters_named():
    weak = {"bvBOhCH3iADSZry", "1BY6WEcLGh8j5v7"}
    outages = {
        (alarm.plant, alarm.opened.date()) for alarm in result("india-fleet").alarms("outage")
    }
    assert outages >= {(plant, dt.date(2020, 6, 14)) for plant in weak}
    assert outages >= {
        (plant, dt.date(2020, 6, 7)) for plant in weak | {"wCURE6d3bPkepu2", "z9Y9gH1T5YWrNuG"}
    }
    assert sorted(alarm.plant for alarm in result("india-fleet").alarms("peer_deficit")) == sorted(
        weak
    )


def test_a_sawtooth_over_the_desert_array_is_followed_and_raises_no_alarm():
    fleet, records, truth = soiled_desert(100)
    soiled = run(fleet, records)
    errors = [abs(row.soiling_loss_pct - 100 * truth[row.date]) for row in soiled.daily[7:]]
    assert np.mean(errors) <= 0.6
    assert not soiled.alarms()
