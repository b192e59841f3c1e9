import datetime as dt
import math

import pandas as pd
import pytest

from pvwatch_models.errors import InputError
from pvwatch_models.washing.seasons import SeasonalMean


def learnt(first, last, value):
    mean = SeasonalMean()
    for date in pd.date_range(first, last):
        mean.add(date, value(date))
    return mean


def test_a_wet_season_is_foreseen_from_the_dry_one():
    mean = learnt("2020-01-01", "2023-08-31", lambda date: 0.2 * (date.month in (11, 12, 1, 2)))
    ahead = mean.ahead(dt.date(2023, 9, 1), 150)
    assert ahead[:20].max() < 0.01
    assert ahead[100:].min() > 0.16


def test_an_unseen_season_starts_from_the_recent_days_and_fades_to_the_mean():
    mean = learnt("2022-01-01", "2022-06-30", lambda date: 10 * (date.month > 3))
    ahead = mean.ahead(dt.date(2022, 7, 1), 140)
    assert ahead[0] == pytest.approx(10, abs=0.2)
    assert 5 < ahead[-1] < 7


def test_one_day_is_enough_for_a_first_answer():
    mean = learnt("2024-12-31", "2024-12-31", lambda date: 7)
    assert mean.ahead(dt.date(2025, 1, 1), 400) == pytest.approx(7)


def test_a_missing_value_is_refused_and_spoils_nothing():
    mean = learnt("2024-01-01", "2024-01-05", lambda date: 7)
    with pytest.raises(InputError):
        mean.add(dt.date(2024, 1, 6), math.nan)
    assert mean.ahead(dt.date(2024, 1, 7), 3) == pytest.approx(7)
