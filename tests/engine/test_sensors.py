"""A sensor's fault opens `sensor`, trains nothing, and never shows as a loss or as dirt."""

import datetime as dt

import pytest
from msgspec.structs import replace
from pytest import approx

from tests.engine.roof import at, changed, during, play, readings

FAULTS = {
    "irradiance_wm2 is stuck": {"irradiance_wm2": 640.0},
    "irradiance_wm2 reads dark": {"irradiance_wm2": 0.0},
    "irradiance_wm2 gives impossible": {"irradiance_wm2": None, "invalid": ("irradiance_wm2",)},
    "power_w is stuck": {"power_w": 3210.0},
    "ambient_temp_c is stuck": {"ambient_temp_c": 70.0},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_lasting_fault_opens_one_sensor_alarm_and_nothing_else(fault):
    result = play(changed(readings(20), 12.4, 16, **FAULTS[fault]))
    (alarm,) = result.alarms()
    assert alarm.kind == "sensor"
    assert fault in alarm.detail
    assert at(13) < alarm.opened <= at(14, 2)
    assert alarm.closed == at(17, 2)
    assert max(abs(row.error_pct) for row in result.daily[16:]) < 1.5
    assert max(row.soiling_loss_pct for row in result.daily[12:]) < 2


def test_stuck_power_still_counts_as_energy_but_not_as_coverage():
    row = play(changed(readings(3), 2, 3, power_w=1000.0)).daily[-1]
    assert (row.observed_kwh, row.coverage) == (approx(24), 0)


def test_one_impossible_value_is_no_alarm():
    assert not play(changed(readings(2), 0.5, 0.53, power_w=None, invalid=("power_w",))).alarms()


def test_a_night_offset_is_taken_off_the_irradiance():
    offset = changed(readings(9), 0, 9, irradiance_wm2=lambda r: r.irradiance_wm2 + 25)
    result, clean = play(offset), play(readings(9)).daily[-1]
    row = result.daily[-1]
    assert (row.irradiation_kwhm2, row.coverage) == approx((clean.irradiation_kwhm2, 1), rel=1e-4)
    assert not result.alarms()


def test_a_clock_that_jumps_is_a_sensor_fault_and_the_model_follows_the_sun():
    late = changed(readings(24), 12, 24, time=lambda r: r.time + dt.timedelta(hours=3))
    result = play(late)
    (alarm,) = result.alarms()
    assert (alarm.kind, alarm.opened, alarm.closed) == ("sensor", at(13, 2), at(20, 2))
    assert "jumped +3 h" in alarm.detail
    assert min(row.coverage for row in result.daily[12:24]) > 0.95


def test_a_gauge_that_reports_a_running_total_is_read_by_its_rises():
    total, records = 120.0, []
    for reading in readings(4):
        total += 2.0 * (at(1, 10) < reading.time <= at(1, 12))
        records.append(replace(reading, rain_mm=total))
    result = play(records)
    assert [(row.rain_mm, row.mass_reset) for row in result.daily] == [
        (0, None),
        (8, None),
        (0, None),
        (0, None),
    ]
    assert "running total" in result.alarms()[0].detail


def test_a_long_steady_rain_is_not_a_running_total():
    result = play(changed(changed(readings(2), 0, 2, rain_mm=0.0), 0.2, 0.7, rain_mm=1.5))
    assert (result.daily[0].rain_mm, result.daily[0].mass_reset) == (36, "rain")
    assert not result.alarms()


@pytest.mark.parametrize("darkest_wm2", [0, 1])
def test_a_stuck_sensor_has_not_recovered_because_the_day_is_short(darkest_wm2):
    stuck = changed(readings(4), 1, 4, ambient_temp_c=21.0)
    (alarm,) = play(
        [r for r in stuck if r.time < at(3, 9) and r.irradiance_wm2 >= darkest_wm2]
    ).alarms()
    assert (alarm.opened, alarm.closed) == (at(2, 2), None)


@pytest.mark.parametrize("watts", [100.0, 1500.0])
def test_an_alarm_that_a_frozen_meter_raised_is_withdrawn_at_the_days_close(watts):
    result = play(changed(readings(14), 10.3, 12, power_w=watts))
    assert [alarm.kind for alarm in result.alarms()] == ["sensor"]


def test_an_open_circuit_module_temperature_is_no_plant_fault():
    records = changed(
        readings(15), 0, 15, module_temp_c=lambda r: r.ambient_temp_c + 0.03 * r.irradiance_wm2
    )
    result = play(changed(records, 10.4, 13, module_temp_c=-49.0))
    assert [alarm.kind for alarm in result.alarms()] == ["sensor"]


@pytest.mark.parametrize("share", [0.7, 0.1])
def test_a_pyranometer_that_reads_far_too_low_sets_no_new_level(share):
    result = play(changed(readings(20), 12, 16, irradiance_wm2=lambda r: r.irradiance_wm2 * share))
    assert [(alarm.kind, alarm.closed) for alarm in result.alarms()] == [("sensor", at(17, 2))]
    assert max(abs(row.error_pct) for row in result.daily[16:]) < 2


def counted(records, step_wh=0.001):
    total = 1e6
    return [
        replace(r, power_w=None, energy_wh=(total := total + r.power_w / 2) // step_wh * step_wh)
        for r in records
    ]


def test_a_counter_that_freezes_and_catches_up_loses_nothing_and_is_no_outage():
    records = counted(readings(3))
    frozen = next(r.energy_wh for r in records if r.time == at(2, 9))
    result = play(changed(records, 2 + 9 / 24, 2.6, energy_wh=frozen))
    assert result.daily[-1].observed_kwh == approx(play(records).daily[-1].observed_kwh)
    assert not result.alarms()


def test_a_counter_in_coarse_steps_gives_sound_predictions_and_only_the_real_outage():
    result = play(counted(readings(14, factor=during(12.3, 12.7, 0)), 2000))
    assert [(alarm.kind, alarm.opened.date()) for alarm in result.alarms()] == [
        ("outage", at(12).date())
    ]
    assert max(abs(row.error_pct) for row in result.daily[7:12]) < 6


@pytest.mark.parametrize(("offset", "kinds"), [(80, ["sensor"]), (-25, [])])
def test_an_offset_that_appears_is_no_plant_fault(offset, kinds):
    result = play(changed(readings(16), 10, 16, irradiance_wm2=lambda r: r.irradiance_wm2 + offset))
    assert [alarm.kind for alarm in result.alarms()] == kinds
    assert max(abs(row.error_pct) for row in result.daily[10:]) < 2


def test_irradiance_that_sticks_high_at_night_leaves_no_outage():
    result = play(changed(readings(4), 1.9, 2.2, irradiance_wm2=900.0))
    assert {alarm.kind for alarm in result.alarms()} == {"sensor"}


def test_a_clock_set_to_a_far_zone_is_found():
    early = changed(readings(9), 6, 9, time=lambda r: r.time + dt.timedelta(hours=9))
    assert "jumped +9 h" in play(early).alarms()[0].detail
