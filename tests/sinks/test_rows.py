import csv
import datetime as dt
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvwatch.engine.results import Alarm, Daily, Losses
from pvwatch.sinks.rows import TABLES, cell, columns, row
from pvwatch.sinks.tables import write_csv

CONTRACT = {
    "daily": "plant date observed_kwh coverage nlme_kwh nlme_error_pct expected_kwh error_pct model"
    " expected_low_kwh expected_high_kwh rain_mm mass_gm2 mass_reset soiling_loss_pct",
    "losses": "plant date potential_kwh observed_kwh unmetered_kwh maintenance_kwh outage_kwh"
    " snow_kwh curtailment_kwh clipping_kwh fault_kwh shade_kwh soiling_kwh unexplained_kwh",
    "degradation": "plant date rate_pct_per_year low_pct_per_year high_pct_per_year years",
    "washes": "plant date predicted_gain_pct measured_gain_pct low_pct high_pct paid_back_on",
    "alarms": "plant kind opened closed lost_kwh detail",
    "advice": "plant date action wash_on net_gain reason",
    "rejected": "source line plant reason record",
}


def as_csv(*cells):
    file = io.StringIO(newline="")
    write_csv(file, range(len(cells)), [dict(enumerate(cells))])
    return file.getvalue().split("\r\n", 1)[1]


@pytest.mark.parametrize("table", CONTRACT)
def test_a_table_begins_with_the_columns_that_scripts_rely_on(table):
    promised = tuple(CONTRACT[table].split())
    assert columns(TABLES[table])[: len(promised)] == promised
    assert "gains" not in columns(TABLES[table])


def test_times_keep_their_offset_and_the_unknown_stays_unknown():
    opened = dt.datetime.fromisoformat("2024-03-01T10:00:00+05:30")
    alarm = row(Alarm("a", "outage", opened, None, float("nan"), "Down."))
    assert (alarm["opened"], alarm["closed"], alarm["lost_kwh"]) == (opened.isoformat(), None, None)
    assert as_csv(*row(Daily("a", dt.date(2024, 3, 1), 0.0)).values()).startswith(
        "a,2024-03-01,0.0,,,"
    )


@given(st.floats(1e-6, 1e8))
def test_energy_is_right_to_a_watt_hour_and_to_six_digits_at_any_size(kwh):
    assert abs(cell("observed_kwh", kwh) - kwh) <= min(0.000501, 5.01e-6 * kwh)


@given(st.lists(st.floats(0, 1e6), min_size=10, max_size=10), st.floats(-1e3, 1e3))
def test_a_ledger_row_adds_up_after_rounding_and_keeps_the_daily_figures(parts, unexplained):
    date = dt.date(2024, 3, 1)
    published = row(Losses("a", date, sum(parts) + unexplained, *parts, unexplained))
    _, _, potential, *rest = published.values()
    assert sum(rest) == pytest.approx(potential, abs=1e-8, rel=0)
    assert published["unexplained_kwh"] == pytest.approx(unexplained, abs=0.006)
    assert published["observed_kwh"] == row(Daily("a", date, parts[0]))["observed_kwh"]


def test_rounding_leaves_no_noise_and_no_negative_zero():
    assert cell("rain_mm", 0.1 + 0.2) == 0.3
    assert repr(cell("error_pct", -1e-9)) == "0.0"


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "\r=1", "-a"])
def test_text_that_would_be_a_formula_is_marked_as_text(text):
    (written,) = next(csv.reader([as_csv(text)]))
    assert written.startswith("'")
    assert written.replace("'", "") == text


@given(st.text('=+-@;\t\r\n" A1(', max_size=8), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_whichever_separator_the_spreadsheet_expects(text, separator):
    lines = io.StringIO(as_csv("a", text), newline="")
    for each in (each for line in csv.reader(lines, delimiter=separator) for each in line):
        assert not re.match(r"\s*([=@]|[+-].*[A(])", each)


def test_numbers_and_ordinary_text_are_left_alone():
    assert as_csv(-1.5, "a;-99;-0,5", "x = 1") == '-1.5,"a;-99;-0,5",x = 1\r\n'
