"""Tables that record only changes."""

import datetime as dt

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvwatch.telemetry.hold import Averager
from pvwatch_models.errors import InputError
from tests.telemetry.desk import entry, table

HELD = entry('power_w = { column = "P", hold = true }', 'missing = ["off"]')


def changes(*rows, header="time,P"):
    return table(header, *(f"2024-05-20 {row}" for row in rows))


def test_blanks_and_absent_rows_on_an_even_grid_repeat_the_last_value(desk):
    read = desk.read(changes("12:00,5", "12:10,", "12:20,7", "12:50,off", "13:00,0"), mapping=HELD)
    assert read.values("power_w") == [5, 5, 7, 7, 7, None, 0]


def test_changes_at_any_time_give_the_mean_of_each_of_the_plants_intervals(desk):
    read = desk.read(changes("12:00:00,100", "12:02:30,500", "12:25:07,500"), mapping=HELD)
    found = [(f"{r.time:%R}", r.power_w) for r in read.readings if r.power_w]
    assert found == [("12:10", 400), ("12:20", 500), ("12:30", 500)]


def test_the_parts_of_a_sum_change_apart_in_a_long_table(desk):
    text = changes("12:00,a,1", "12:20,a,2", "12:00,b,10", "12:10,b,20", header="time,id,v")
    long = 'name_column = "id"', 'value_column = "v"'
    mapping = entry('power_w = { column = ["a", "b"], hold = true }', *long)
    assert desk.read(text, mapping=mapping).values("power_w") == [11, 21, 22]


def test_a_value_stands_into_the_next_file_but_not_through_a_missing_week(desk):
    later = changes("12:00,9", "12:10,8").replace("05-20", "05-28")
    files = changes("12:00,5", "12:10,0"), changes("12:40,", "12:50,6"), later
    assert desk.read(*files, mapping=HELD).values("power_w") == [5, 0, 0, 0, 0, 6, 9, 8]


def test_held_readings_keep_their_place_in_time_among_other_plants(desk):
    other = table("plant,time,power_w", *(f"barn,2024-05-20 12:{m}5,1" for m in range(6)))
    read = desk.read(
        changes("12:00,5", "12:10,6", "12:20,7", "13:00,8"),
        other,
        mapping=HELD.replace("*", "0.csv"),
    )
    assert read.values("plant") == ["roof", "barn"] * 6 + ["roof"]


def test_sunlit_power_does_not_stand_for_days_when_the_recorder_has_stopped(desk):
    text = changes("12:00,5", "12:10,6", "12:20,7") + "2024-05-25 12:00,8\n"
    last_seven = [r.time for r in desk.read(text, mapping=HELD).readings if r.power_w == 7][-1]
    assert last_seven.replace(tzinfo=None) == dt.datetime(2024, 5, 21, 12, 20)


@pytest.mark.parametrize(
    "column", ['rain_mm = { column = "P"', 'power_w = { column = "P", unit = "Wh"']
)
def test_an_amount_cannot_be_held(desk, column):
    with pytest.raises(InputError, match="hold would repeat"):
        desk.read(changes("12:00,5"), mapping=entry(f"{column}, hold = true }}"))


@given(st.lists(st.tuples(st.integers(1, 3000), st.integers(0, 9000)), min_size=1, max_size=30))
def test_averaging_keeps_the_energy_of_any_run_of_changes(spells):
    averager, at, intervals = Averager(600, [0]), 0, []
    for seconds, watts in [*spells, (600, 0)]:
        intervals += averager.add(at, [watts])
        at += seconds
    intervals += averager.until(at)
    assert sum(600 * values[0] for _, values in intervals) == pytest.approx(
        sum(s * w for s, w in spells)
    )
