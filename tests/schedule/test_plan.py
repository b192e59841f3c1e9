import datetime as dt

import pytest

from pvwatch.engine.results import Advice
from pvwatch.schedule.plan import Crew, make_schedule, parse_weekdays
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import InputError

FRIDAY = dt.date(2024, 5, 3)
CREW = Crew(1, parse_weekdays("mon-fri"))


def may(day):
    return dt.date(2024, 5, day)


def advice(plant, gains, date=FRIDAY):
    return Advice(plant, date, "wait", None, None, "", tuple(gains))


def test_the_crew_skips_the_weekend_and_starts_where_waiting_costs_most():
    plan = make_schedule(
        [advice("slow", [99, 98, 97, 96]), advice("fast", [80, 60, 40, 20]), advice("clean", [-9])],
        CREW,
    )
    assert [(visit.date, visit.plant, visit.net_gain) for visit in plan.visits] == [
        (may(6), "fast", 40),
        (may(7), "slow", 96),
    ]
    assert (plan.left_out, plan.outdated) == ([], [])


def test_plants_that_the_crew_cannot_reach_are_named():
    plan = make_schedule([advice("a", [9, 9, 9]), advice("b", [5, 5, 5])], CREW)
    assert ([visit.plant for visit in plan.visits], plan.left_out) == (["a"], ["b"])


def test_a_site_is_washed_on_one_day_when_that_pays_and_not_at_all_when_it_does_not():
    def plant(id, site):
        return Plant(id=id, timezone="UTC", capacity_kw=10, site=site, visit_cost=20)

    gains = {"a": [0, 0, 18, 17, 14], "b": [0, 0, 12, 15, 17], "c": [0, 0, 19, 19, 19]}
    plants = {"a": plant("a", "farm"), "b": plant("b", "farm"), "c": plant("c", None)}
    crew = Crew(None, CREW.weekdays, kw_per_day=50)
    plan = make_schedule([advice(*each) for each in gains.items()], crew, plants=plants)
    assert [(visit.date, visit.plant) for visit in plan.visits] == [(may(7), "a"), (may(7), "b")]
    assert (plan.net_gain, plan.not_worth_a_visit, plan.left_out) == (12, ["c"], [])


def test_gains_in_two_currencies_are_not_added():
    plants = {id: Plant(id=id, timezone="UTC", capacity_kw=1, currency=id) for id in "$€"}
    with pytest.raises(InputError, match="--site"):
        make_schedule([advice(id, [9] * 5) for id in plants], CREW, plants=plants)


def test_older_advice_counts_from_its_own_date():
    late, lost = advice("late", [1, 1, 1, 1, 1, 7], may(1)), advice("lost", [9], may(1))
    plan = make_schedule([advice("new", [-1] * 6), late, lost], CREW)
    assert [(visit.date, visit.net_gain) for visit in plan.visits] == [(may(7), 7)]
    assert plan.outdated == ["lost"]


@pytest.mark.parametrize("first", [FRIDAY, may(9)])
def test_a_start_that_the_advice_does_not_cover_is_refused(first):
    with pytest.raises(InputError, match="newest advice is of 2024-05-03"):
        make_schedule([advice("a", [9] * 5)], CREW, first)


def test_a_fleet_with_no_advice_is_told_what_it_lacks():
    with pytest.raises(InputError, match="price_per_kwh and wash_cost"):
        make_schedule([], CREW)


@pytest.mark.parametrize(
    ("text", "days"),
    [("sun-tue", {6, 0, 1}), ("Monday, WED", {0, 2}), ("sa,mon-tue", {5, 0, 1}), ("fri-fri", {4})],
)
def test_weekdays_are_read_as_people_write_them(text, days):
    assert parse_weekdays(text) == days


@pytest.mark.parametrize("text", ["", "t", "1-5", "mon-", "mon-wed-fri", "funday"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="mon-fri"):
        parse_weekdays(text)
