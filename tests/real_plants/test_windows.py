"""Short windows of the real plants. The scorecard runs them whole."""

import datetime as dt
from functools import cache

import pytest

from tests.plants import real_window, run, with_power
from tests.real_plants.faults import known_faults, other_call_outs
from tests.real_plants.outcome import LOSS_ALARMS, outcome_of
from tests.real_plants.sets import folder_of, seen_as

pytestmark = pytest.mark.usefixtures("data")

SERF_SPRING = ("serf-east", "2013-02-01", "2013-04-15")
HEBEI_SPRING = ("hebei", "2019-03-01", "2019-06-13", "station01")
CURTAILED = ("china-130mw", "2019-12-15", "2020-02-14")
INDIA = (
    *("india-fleet:power", "2020-05-15", "2020-06-17", "1BY6WEcLGh8j5v7", "wCURE6d3bPkepu2"),
    *("1IF53ai7Xc0U56Y", "3PZuoBAID5Wc2HD", "7JYdWkrLSPkdwr4"),
)
FONTANA = (
    "fontana:power",
    "2017-06-01",
    "2017-07-21",
    "home02",
    "home05",
    "home07",
    "home08",
    "home13",
)


@cache
def window(name, first, last, *plants):
    fleet, records = real_window(folder_of(name), first, last, plants)
    records = seen_as(name, records)
    return outcome_of(name, run(fleet, records), records)


def missed(outcome):
    faults = known_faults(outcome)
    assert faults
    return [str(fault) for fault in faults if not fault.is_found(outcome)]


@pytest.mark.parametrize(
    "case",
    [
        ("serf-east", "2012-07-15", "2012-08-19"),
        ("china-130mw", "2019-03-25", "2019-04-26"),
        ("hurricane", "2018-09-01", "2018-09-30"),
        ("hurricane:power", "2018-09-01", "2018-09-30"),
        ("hebei:model", "2018-09-20", "2018-10-27", "station01"),
    ],
    ids=lambda case: case[0],
)
def test_a_stop_of_a_whole_day_is_an_outage(case):
    assert missed(window(*case)) == []


def test_snow_under_a_satellites_light_is_booked_as_snow():
    assert missed(window(*SERF_SPRING)) == []


def test_curtailment_is_booked_as_such_and_is_no_fault():
    outcome = window(*CURTAILED)
    assert missed(outcome) == []
    assert outcome.days.fault_lost_kwh.sum() < 0.1 * outcome.days.observed_kwh.sum()
    assert len(outcome.call_outs("site2")) <= 3


@pytest.mark.parametrize(("case", "most_pct"), [(SERF_SPRING, 6), (HEBEI_SPRING, 10)])
def test_the_rising_sun_over_a_level_sensor_is_not_dirt(case, most_pct):
    days = window(*case).days
    assert days.soiling_loss_pct.max() <= most_pct
    assert "wash" not in set(days.action)


@pytest.mark.parametrize("case", [SERF_SPRING, HEBEI_SPRING], ids=lambda case: case[0])
def test_an_ordinary_plant_has_at_most_about_one_call_out_a_month(case):
    outcome = window(*case)
    (plant,) = outcome.fleet
    assert len(outcome.call_outs(plant)) <= 1 + 12 * outcome.years(plant)


def test_a_level_sensor_predicts_better_than_the_baseline():
    score = window(*HEBEI_SPRING).score("station01")
    assert (score.unjudged_days, score.ratio < 1) == (0, True)


def test_a_first_winters_shade_earns_no_wash():
    days = window("madrid", "2013-10-01", "2013-12-31", "sys05").days
    assert set(days.action.dropna()) == {"wait"}


def test_a_dead_cell_is_one_sensor_alarm_and_no_dirt():
    outcome = window("madrid", "2015-06-20", "2015-09-10", "sys03")
    assert list(outcome.call_outs("sys03", "2015-08-01").kind) in (["sensor"], ["sensor"] * 2)
    assert outcome.days_of("sys03", "2015-08-01").soiling_loss_pct.max() <= 3


def test_power_that_stops_coming_while_weather_goes_on_is_a_silence():
    outcome = window("madrid", "2021-12-01", "2021-12-31", "sys01")
    assert "silent" in set(outcome.alarms_of("sys01", "2021-12-21").kind)


def test_a_shared_sensor_that_reads_high_is_blamed_and_its_plants_are_not():
    outcome = window("hong-kong", "2023-01-15", "2023-03-01")
    assert missed(outcome) == []
    for plant in outcome.fleet:
        assert not outcome.call_outs(plant, "2023-02-15").kind.isin(LOSS_ALARMS).any()


def test_a_dry_spell_shows_as_the_dirt_that_was_measured():
    days = window("eugene", "2013-06-10", "2013-08-08").days_of(
        "eugene", "2013-08-03", "2013-08-07"
    )
    assert days.soiling_loss_pct.mean() == pytest.approx(3.3, abs=1.65)


def test_a_module_that_is_kept_clean_in_a_desert_shows_neither_dirt_nor_rain():
    days = window("atacama", "2024-08-01", "2024-09-20", "clean").days
    assert days.soiling_loss_pct.max() <= 2
    assert not days.reason.dropna().str.contains("rain is likely", case=False).any()


@pytest.mark.parametrize("case", [INDIA, FONTANA], ids=lambda case: case[0])
def test_peers_alone_find_the_known_faults_and_little_else(case):
    outcome = window(*case)
    assert missed(outcome) == []
    assert sum(len(other_call_outs(outcome, plant)) for plant in outcome.fleet) <= 4
    assert outcome.days.reference.mode()[0] == "peers"


@pytest.mark.parametrize(
    ("cause", "days", "power_w"),
    [
        ("outage", 1, lambda watts: 0),
        ("fault", 5, lambda watts: 0.8 * watts),
        ("curtailment", 3, lambda watts: min(watts, 1600)),
    ],
)
def test_an_overlaid_loss_is_booked_to_its_cause_within_five_percent(cause, days, power_w):
    fleet, records = real_window("desert-array", "2016-04-08", "2016-05-08")
    dates = [dt.date(2016, 5, 1 + day) for day in range(days)]
    faulty = with_power(
        records, lambda r: power_w(r.power_w) if r.time.date() in dates else r.power_w
    )
    true_kwh = (
        sum((a.power_w or 0) - (b.power_w or 0) for a, b in zip(records, faulty, strict=True))
        / 4000
    )
    booked_kwh = sum(getattr(row, f"{cause}_kwh") or 0 for row in run(fleet, faulty).losses)
    assert booked_kwh == pytest.approx(true_kwh, rel=0.05)
