"""The scorecard's own measure: which alarms the data bears out."""

import datetime as dt
from types import SimpleNamespace

from pvwatch.engine.results import Alarm
from pvwatch.simulation.faults import Fault
from pvwatch.simulation.plant import SimulatedPlant
from pvwatch.simulation.weather import Weather
from tests.real_plants.outcome import outcome_of


def test_only_a_stop_or_silence_that_the_data_shows_is_left_out_of_the_call_outs():
    sky = Weather(days=12, interval_minutes=30)
    plant = SimulatedPlant("a", sky, faults=[Fault.outage(2.45, 3), Fault.silence(5.4, 6)])
    claims = ("outage", 2.5), ("silent", 5.55), ("outage", 8.5), ("silent", 9.55), ("snow", 10.5)
    alarms = [
        Alarm("a", kind, sky.moment(day), sky.moment(day) + dt.timedelta(hours=3), None, "")
        for kind, day in claims
    ]
    nothing = {"daily": [], "losses": [], "advice": [], "geometry": {}}
    run = SimpleNamespace(fleet={"a": plant.plant}, alarms=lambda: alarms, **nothing)
    call_outs = outcome_of("made up", run, list(plant.records())).call_outs("a")
    assert [(each.kind, each.first.day) for each in call_outs.itertuples()] == [
        ("outage", 9),
        ("silent", 10),
    ]
