import pytest

from pvwatch.engine.results import Advice
from pvwatch.simulation.story import LAST_DAY
from pvwatch.sinks.store import Store
from tests.support import pvwatch


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    run = pvwatch("demo", "--out", out)
    assert run.returncode == 0, run.stderr
    with Store.open(out) as store:
        yield run, store, out


def test_outside_a_terminal_the_demo_prints_the_fleet_and_how_to_serve_it(demo):
    run, store, out = demo
    assert "simulated" in run.stdout
    assert f"pvwatch serve {out}" in run.stdout
    assert [plant in run.stdout for plant in store.plants()] == [True] * 17
    assert store.simulated


def test_the_engine_finds_each_scripted_fault_and_leaves_the_sound_plants_alone(demo):
    alarms = demo[1].alarms()
    still_open = {(alarm.plant, alarm.kind) for alarm in alarms if alarm.closed is None}
    assert still_open >= {("mesa-3", "sustained_loss"), ("mesa-5", "outage"), ("school", "silent")}
    assert {alarm.plant for alarm in alarms} == {"mesa-3", "mesa-5", "school", "elm-6"}


def test_only_the_dusty_plant_is_told_to_wash(demo):
    store = demo[1]
    newest = [advice for plant in store.plants() for advice in store.latest(Advice, plant)]
    assert [advice.plant for advice in newest if advice.action == "wash"] == ["quarry"]
    assert max(advice.date for advice in newest) == LAST_DAY


def test_rain_washes_the_orchard(demo):
    days = demo[1].daily("orchard")
    assert max(day.soiling_loss_pct or 0 for day in days) > 4
    assert "rain" in [day.mass_reset for day in days]
    assert days[-1].soiling_loss_pct < 1.5


def test_the_demo_leaves_a_folder_in_use_alone(demo):
    run = pvwatch("demo", "--out", demo[2])
    assert run.returncode == 2
    assert "not empty" in run.stderr


def test_the_street_is_judged_by_its_own_roofs(demo):
    days = demo[1].daily("elm-8")[-10:]
    assert {day.reference for day in days} == {"peers"}
    assert sorted(abs(day.error_pct) for day in days)[5] < 3
