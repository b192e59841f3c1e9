import datetime as dt
import math

import numpy as np
import pytest
from msgspec import msgpack
from msgspec.structs import replace

from pvwatch.engine.learning.degradation import DegradationTracker
from pvwatch.engine.results import DayPerformance
from pvwatch.telemetry.plant import Plant

PLANT = Plant(id="a", timezone="UTC", capacity_kw=5)
START = dt.date(2020, 1, 1)


def days(count, rate_pct=-1.0, step=lambda n: 1.0, known=True, seed=0):
    """A plant with seasons of ±5%, a wash every 70 days, and `step(n)` of its output left."""
    noise = np.random.default_rng(seed).normal(1, 0.01, count)
    for n in range(count):
        dirt, season = 0.001 * (n % 70), 1 + 0.05 * math.sin(n / 365.25 * math.tau)
        ratio = (1 + rate_pct / 100) ** (n / 365.25) * season * (1 - dirt) * step(n) * noise[n]
        fault = step(n) if known else 1.0
        date = START + dt.timedelta(days=n)
        yield DayPerformance(date, 9, ratio, None, 0.01, "sensor", dirt, 0.003, fault)


def rows_of(series, tracker=None):
    tracker = tracker or DegradationTracker()
    return [row for day in series for row in tracker.add_day(PLANT, day)]


def test_there_is_a_row_a_month_from_the_second_years_end_even_across_a_gap():
    rows = rows_of(day for day in days(830) if not 755 <= (day.date - START).days < 765)
    assert [str(row.date) for row in rows] == [
        "2021-12-31",
        "2022-01-31",
        "2022-02-28",
        "2022-03-31",
    ]
    assert rows[0].years == 2


@pytest.mark.parametrize(
    ("step", "known"),
    [
        (lambda n: 1.0, True),
        (lambda n: 0.88 if n > 600 else 1.0, True),
        (lambda n: 0.97 if n > 600 else 1.0, False),
        (lambda n: 1.2 if n > 1200 else 1.0, False),
        (lambda n: 0.5 if 700 < n < 760 else 1.0, False),
    ],
    ids=["sound", "known fault", "fault too small to alarm", "new sensor", "bad spell"],
)
def test_the_rate_is_free_of_seasons_dirt_and_steps(step, known):
    row = rows_of(days(1461, step=step, known=known))[-1]
    assert row.rate_pct_per_year == pytest.approx(-1, abs=0.15)
    assert -1.5 < row.low_pct_per_year < -1 < row.high_pct_per_year < -0.5


def test_fast_ageing_is_not_taken_for_a_step():
    assert rows_of(days(1461, -5))[-1].rate_pct_per_year == pytest.approx(-5, abs=0.15)


def test_days_compare_only_with_days_of_the_same_light():
    mixed = (
        replace(day, light="weather", ratio=day.ratio * 0.99) if day.date.year > 2021 else day
        for day in days(1461)
    )
    assert rows_of(mixed)[-1].rate_pct_per_year == pytest.approx(-1, abs=0.15)


def test_the_state_is_bounded_and_carries_on_when_stored():
    tracker, series = DegradationTracker(), list(days(23 * 365))
    rows_of(series[:-40:4], tracker)
    stored = msgpack.encode(tracker)
    restored = msgpack.decode(stored, type=DegradationTracker)
    assert rows_of(series[-40:], restored) == rows_of(series[-40:], tracker) != []
    assert len(stored) < 13_000
