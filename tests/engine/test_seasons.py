"""A slow rise is the season's, and so is the fall that mirrors it."""

from math import cos, pi

from msgspec.structs import replace
from pytest import approx

from pvwatch.engine.learning.seasons import Seasons
from tests.engine.roof import ROOF, readings
from tests.plants import run


def learnt(change):
    seasons = Seasons()
    for day in range(1, 366):
        seasons.add(day, change(day), shade=0.0)
    return seasons


def test_an_autumn_rise_is_expected_again_and_as_a_fall_after_the_solstice():
    seasons = learnt(lambda day: 0.001 * (250 <= day <= 330))
    assert seasons.drift(270)[0] == approx(0.0005, rel=0.01)
    assert seasons.drift(54)[0] == approx(-0.0009, rel=0.01)
    assert seasons.drift(172) == (0, 0)


def test_a_fall_alone_is_no_season():
    seasons = learnt(lambda day: -0.002)
    assert {seasons.drift(day) for day in range(1, 366)} == {(0, 0)}


def test_a_plant_that_swings_with_the_year_is_not_dirty_in_its_second_spring():
    plant = replace(ROOF, interval_minutes=60, price_per_kwh=0.2, wash_cost=10)
    # Lowest on 21 June, and highest on 21 December.
    swing = lambda day: 0.94 - 0.06 * cos(2 * pi * (day - 112) / 365)  # noqa: E731
    result = run({"roof": plant}, readings(470, plant, swing)[112 * 24 :])
    assert max(row.soiling_loss_pct for row in result.daily[-170:]) < 3
    assert "wash" not in {advice.action for advice in result.advice}


def test_a_slow_fall_is_kept_count_of_until_the_level_is_back_but_a_step_down_is_not():
    seasons = Seasons()
    seasons.follow_level(-0.2, stepped=True)
    for day in range(1, 101):
        seasons.follow_level(-0.2 - 0.001 * day, stepped=False)
    assert seasons.sunk == approx(0.1, abs=0.01)
    seasons.follow_level(-0.2, stepped=True)
    assert seasons.sunk == 0
