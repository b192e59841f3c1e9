import pandas as pd
import pytest

import pvwatch

FLEET = {"roof": {"timezone": "Europe/Madrid", "capacity_kw": 2, "interval_minutes": 60}}


def a_day(**columns):
    """One kW all through a day of 25 hours."""
    times = pd.date_range("2023-10-29 01:00", "2023-10-30", freq="h", tz="Europe/Madrid")
    return pd.DataFrame({"plant": "roof", "power_w": 1000.0, **columns}, index=times)


def test_the_tables_are_those_of_the_command(simulated, replayed):
    files = [simulated / name for name in ("telemetry.csv", "fleet.toml", "events.csv")]
    analysis = pvwatch.analyze(pd.read_csv(files[0]), files[1], pd.read_csv(files[2]))
    daily = pd.read_csv(simulated / "out/daily.csv", parse_dates=["date"])
    pd.testing.assert_frame_equal(analysis.daily, daily, check_dtype=False)
    losses = pd.read_csv(simulated / "out/losses.csv", parse_dates=["date"])
    pd.testing.assert_frame_equal(analysis.losses, losses, check_dtype=False)
    opened = pd.to_datetime(pd.read_csv(simulated / "out/alarms.csv")["opened"], utc=True)
    assert list(analysis.alarms["opened"]) == list(opened) != []


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame,
        lambda frame: frame.tz_localize(None),
        lambda frame: frame.tz_convert("UTC").reset_index(names="time")[::-1],
        lambda frame: frame.reset_index(names="time").set_index(["plant", "time"]).convert_dtypes(),
    ],
)
def test_times_may_be_local_or_zoned_in_the_index_or_a_column(reshape):
    daily = pvwatch.analyze(reshape(a_day()), FLEET).daily
    assert daily.set_index("date").loc["2023-10-29", "observed_kwh"] == 25
    assert daily["expected_kwh"].dtype == float


def test_an_analysis_made_from_its_first_five_parts_has_empty_tables_for_the_rest():
    analysis = pvwatch.Analysis(*[pd.DataFrame()] * 4, [])
    assert (len(analysis.washes), analysis.losses["outage_kwh"].dtype) == (0, float)


def test_a_bad_value_costs_only_itself_and_the_frame_is_left_alone():
    readings = a_day(ambient_temp_c=[15.0, 900.0, None, *range(22)])
    before = readings.copy()
    analysis = pvwatch.analyze(readings, FLEET)
    assert analysis.daily["observed_kwh"].tolist() == [25]
    assert analysis.rejected[["source", "line"]].to_numpy().tolist() == [["readings.csv", 3]]
    pd.testing.assert_frame_equal(readings, before)


@pytest.mark.parametrize(
    ("readings", "fleet", "message"),
    [
        (a_day().drop(columns="plant"), FLEET, "readings has no plant"),
        (a_day()["power_w"], FLEET, "must be a DataFrame, not Series"),
        (a_day(plant="shed"), FLEET, r"(?<!/)readings\.csv, line 2: unknown plant"),
        (a_day(), {"roof": {"timezone": "UTC", "capacity_kw": -1}}, "capacity_kw"),
    ],
)
def test_unusable_input_raises_input_error_naming_the_cause(readings, fleet, message):
    with pytest.raises(pvwatch.InputError, match=message):
        pvwatch.analyze(readings, fleet)
