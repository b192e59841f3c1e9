import datetime as dt

import numpy as np
import pytest
from msgspec import msgpack
from msgspec.structs import replace

from pvwatch.engine.advice.washes import WashReview
from pvwatch.engine.results import DayPerformance
from pvwatch.telemetry.plant import Plant

PLANT = Plant(id="a", timezone="UTC", capacity_kw=20, price_per_kwh=0.1, wash_cost=15)
RATE = 0.002


def date(n):
    return dt.date(2024, 1, 1) + dt.timedelta(days=n)


def days(count, washes=(40,), rains=(), removes=1.0, weather=lambda n: 1.0, peers=False, seed=0):
    """A plant of 100 kWh a day, which loses `RATE` more each day until it is cleaned."""
    chance, dirt = np.random.default_rng(seed), 0.0
    for n in range(count):
        dirt = (dirt + RATE) * (0 if n in rains else 1 - removes * (n in washes))
        own = (1 - dirt) * chance.normal(1, 0.004)
        yield DayPerformance(
            *(date(n), 100.0, None, own * weather(n), 0.005, "sensor", dirt, 0.005),
            washed=n in washes,
            rained=n in rains,
            peer_ratios={"dirty": own / (1 - RATE * n), "washed": 1.0} if peers else {},
            washed_peers=("washed",) * (peers and n in washes),
        )


def rows_of(series, plant=PLANT):
    """The newest row of each wash. The state is stored and read again every day."""
    review, rows = WashReview(), {}
    for day in series:
        rows |= {row.date: row for row in review.add_day(plant, day)}
        review = msgpack.decode(msgpack.encode(review), type=WashReview)
    return list(rows.values())


def test_a_wash_has_its_row_at_once_and_then_its_gain_and_the_day_it_paid_back():
    [at_once], [later] = rows_of(days(41)), rows_of(days(90))
    assert (round(at_once.predicted_gain_pct, 1), at_once.measured_gain_pct) == (8.7, None)
    assert later.low_pct < 8.9 < later.high_pct < later.low_pct + 2.5
    # 8.2 kWh a day at 0.1 pay 15 on the nineteenth day.
    assert abs((later.paid_back_on - date(58)).days) <= 1


def test_unwashed_peers_tell_a_change_of_weather_from_the_wash():
    def gain(peers):
        series = days(60, weather=lambda n: 1.04 if n >= 40 else 1, peers=peers)
        return rows_of(series)[0].measured_gain_pct

    assert (gain(True), gain(False)) == pytest.approx((8.9, 13.3), abs=0.7)


def test_rain_ends_the_count_and_rain_at_once_leaves_the_gain_unknown():
    [cut_short], [at_once] = rows_of(days(90, rains=[50])), rows_of(days(90, rains=[42]))
    assert (round(cut_short.measured_gain_pct), cut_short.paid_back_on) == (9, None)
    assert at_once.measured_gain_pct is None


def test_a_wash_that_brings_nothing_never_pays_nor_does_one_without_prices():
    assert rows_of(days(400, removes=0))[0].paid_back_on is None
    assert rows_of(days(90), replace(PLANT, wash_cost=None))[0].paid_back_on is None


def test_a_wash_of_several_days_has_its_whole_gain_in_the_last_row():
    first, last = rows_of(days(60, washes=(40, 41)))
    assert (first.measured_gain_pct, round(last.measured_gain_pct)) == (None, 9)


def test_a_wash_that_is_logged_late_gets_the_same_row_once():
    review = WashReview()
    for day in days(53):
        assert (
            review.add_day(PLANT, replace(day, washed=False, recovered=day.date == date(43))) == []
        )
    assert review.add_late_wash(PLANT, date(40)) == rows_of(days(53))
    assert review.add_late_wash(PLANT, date(40)) == []


def test_a_wash_before_any_day_is_known_has_an_empty_row():
    [row] = rows_of(days(20, washes=[0]))
    assert (row.date, row.predicted_gain_pct, row.measured_gain_pct) == (date(0), None, None)


def test_a_poor_wash_lowers_what_is_predicted_of_the_next():
    first, second = rows_of(days(100, washes=(40, 80), removes=0.5))
    assert first.measured_gain_pct == pytest.approx(first.predicted_gain_pct / 2, abs=0.7)
    assert 1 < second.predicted_gain_pct / second.measured_gain_pct < 1.3
