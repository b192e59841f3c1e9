"""The MPPT check on the Campo Grande plant, as it is and with faults laid over its readings."""

import datetime as dt
import re
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from pvwatch.engine.results import Alarm, Withdrawn
from pvwatch.engine.site import SiteEngine
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.records import Event, Located
from pvwatch_models.diode import SingleDiode, find_module

MODULE = "Canadian_Solar_Inc__CS6K_275P"
LAYOUT = {"module": MODULE, "modules_per_string": 19, "strings": 2}


def midnight(date):
    return dt.datetime.fromisoformat(f"{date}T00:00-04:00")


START, FAULT, REPAIR, END = map(midnight, ("2019-10-24", "2019-11-08", "2019-11-13", "2019-11-16"))


@pytest.fixture(scope="module")
def plant(data):
    return replace(load_fleet(data / "campo-grande/fleet.toml")["campo-grande"], **LAYOUT)


@pytest.fixture(scope="module")
def between(data, plant):
    stream = read_records(
        [data / "campo-grande/telemetry.csv"], {plant.id: plant}, now=midnight("2021-01-01")
    )
    readings = [each.record for each in stream if isinstance(each, Located)]
    return lambda start, end: [each for each in readings if start < each.time <= end]


@pytest.fixture(scope="module")
def healthy(plant, between):
    """The state just before the faults begin."""
    engine = engine_of(plant)
    assert mppt_alarms(engine, between(START, FAULT)) == []
    return engine.snapshots()


def engine_of(plant, snapshots=None):
    return SiteEngine([plant], snapshots, live=False)


def mppt_alarms(engine, records):
    """Return the alarms that the DC values opened, or joined as evidence."""
    alarms = {}
    for result in (result for record in records for result in engine.apply(record)):
        if isinstance(result, Alarm):
            alarms[result.opened] = result
        elif isinstance(result, Withdrawn):
            alarms.pop(result.alarm.opened, None)
    return [alarm for alarm in alarms.values() if " DC " in alarm.detail]


def scaled(readings, voltage, current):
    factors = zip(
        *(np.broadcast_to(x, len(readings)).tolist() for x in (voltage, current)), strict=True
    )
    return [
        replace(
            r,
            dc_voltage_v=r.dc_voltage_v * v,
            dc_current_a=r.dc_current_a * i,
            power_w=r.power_w * v * i,
        )
        for r, (v, i) in zip(readings, factors, strict=True)
    ]


def along_the_curve(readings, voltage):
    light = np.array([max(r.irradiance_wm2, 1) for r in readings])
    heat = np.array([r.ambient_temp_c for r in readings]) + 0.03 * light
    model = SingleDiode(find_module(MODULE))
    best = model.maximum_power_point(light, heat)
    current = model.current(light, heat, voltage * best.voltage_v) / best.current_a
    return scaled(readings, voltage, current)


def kwh(readings):
    return sum(reading.power_w for reading in readings) / 6000


def test_the_plant_as_it_is_raises_none(plant, between, healthy):
    assert mppt_alarms(engine_of(plant, healthy), between(FAULT, midnight("2021-01-01"))) == []


@pytest.mark.parametrize(
    ("fault", "size_pct", "says"),
    [
        (lambda r: along_the_curve(r, 0.85), 15, "voltage .* too low.*modules are whole"),
        (lambda r: along_the_curve(r, 1.15), 15, "voltage .* too high.*tracker"),
        (lambda r: scaled(r, 17 / 19, 1), 10.5, "voltage .* too low.*bypassed"),
        (lambda r: scaled(r, 1, 0.5), 50, "current .* too low.*1 of its 2 strings"),
        (lambda r: scaled(r, 1, 0.85), 15, "current .* too low.*no whole string"),
    ],
    ids=["tracker low", "tracker high", "bypassed modules", "lost string", "shade"],
)
def test_a_fault_opens_one_alarm_that_names_it_prices_it_and_closes(
    plant, between, healthy, fault, size_pct, says
):
    good = between(FAULT, REPAIR)
    (alarm,) = mppt_alarms(engine_of(plant, healthy), fault(good) + between(REPAIR, END))
    assert FAULT < alarm.opened <= FAULT + dt.timedelta(hours=50)
    assert REPAIR < alarm.closed <= REPAIR + dt.timedelta(hours=74)
    assert re.search(says, alarm.detail)
    assert int(re.search(r"since 8 November.*has been (\d+)%", alarm.detail)[1]) == approx(
        size_pct, abs=2
    )
    # The healthy plant itself strays about 3% from its usual point over a few days.
    assert alarm.lost_kwh == approx(kwh(good) - kwh(fault(good)), rel=0.15, abs=0.035 * kwh(good))


def test_a_fault_that_was_there_from_the_first_day_is_not_learnt_as_normal(plant, between):
    (alarm,) = mppt_alarms(engine_of(plant), along_the_curve(between(START, FAULT), 0.85))
    assert alarm.closed is None


def test_one_odd_day_raises_none(plant, between, healthy):
    next_day = FAULT + dt.timedelta(days=1)
    readings = scaled(between(FAULT, next_day), 1, 0.5) + between(next_day, REPAIR)
    assert mppt_alarms(engine_of(plant, healthy), readings) == []


@pytest.mark.parametrize("inverter_kw", [4.5, None], ids=["known limit", "unknown limit"])
def test_clipping_is_no_fault(plant, between, healthy, inverter_kw):
    readings = between(FAULT, END)
    share = np.array([min(1, 4500 / max(r.power_w, 1)) for r in readings])
    rise = 1 + 0.2 * np.sqrt(1 - share)
    engine = engine_of(replace(plant, inverter_kw=inverter_kw), healthy)
    assert mppt_alarms(engine, scaled(readings, rise, share / rise)) == []


def test_maintenance_raises_none(plant, between, healthy):
    work = Event(plant.id, FAULT, "maintenance", 120)
    records = [work, *scaled(between(FAULT, REPAIR), 1, 0.5), *between(REPAIR, END)]
    assert mppt_alarms(engine_of(plant, healthy), records) == []


def test_an_acknowledged_fault_stays_closed_and_its_repair_is_no_fault(plant, between, healthy):
    seen, mended = REPAIR + dt.timedelta(hours=8), midnight("2019-11-22")
    records = [
        *scaled(between(FAULT, seen), 0.85, 1),
        Event(plant.id, seen, "acknowledge"),
        *scaled(between(seen, mended), 0.85, 1),
        *between(mended, midnight("2019-11-27")),
    ]
    (alarm,) = mppt_alarms(engine_of(plant, healthy), records)
    assert alarm.closed == seen


def test_power_stands_in_for_a_current_that_is_not_logged(plant, between, healthy):
    readings = [replace(r, dc_current_a=None) for r in scaled(between(FAULT, REPAIR), 1, 0.5)]
    (alarm,) = mppt_alarms(engine_of(plant, healthy), readings)
    assert "1 of its 2 strings" in alarm.detail


@pytest.mark.parametrize("absent", ["dc_voltage_v", "ambient_temp_c"])
def test_nothing_is_judged_without_a_voltage_or_a_temperature(plant, between, healthy, absent):
    readings = [replace(r, **{absent: None}) for r in scaled(between(FAULT, REPAIR), 1, 0.5)]
    assert mppt_alarms(engine_of(plant, healthy), readings) == []


def test_a_restart_in_mid_fault_changes_nothing(plant, between, healthy):
    readings = along_the_curve(between(FAULT, REPAIR), 0.85) + between(REPAIR, END)
    first = engine_of(plant, healthy)
    mppt_alarms(first, readings[:400])
    resumed = mppt_alarms(engine_of(plant, first.snapshots()), readings[400:])
    assert resumed == mppt_alarms(engine_of(plant, healthy), readings) != []


def test_correcting_the_layout_closes_the_alarm_that_it_caused(plant, between):
    engine = engine_of(replace(plant, modules_per_string=24))
    assert mppt_alarms(engine, between(FAULT, REPAIR))[0].closed is None
    engine = engine_of(plant, engine.snapshots())
    assert mppt_alarms(engine, between(REPAIR, END))[0].closed is not None


def test_importing_the_engine_does_not_load_pvlib():
    code = "import sys, pvwatch.engine.site; sys.exit('pvlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
