"""The day to wash one plant, as an optimal stopping problem."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvwatch_models.errors import InputError

#: Past the horizon, dirt is not expected to lie longer than this, however dry the place.
LONGEST_DRY_SPELL_DAYS = 365


def best_interval_days(rate_per_day: float, revenue_per_day: float, wash_cost: float) -> float:
    """Return the cheapest time between washes where it never rains: √(2C / (r·R)).

    Parameters
    ----------
    rate_per_day
        r, the fraction of the output that dirt takes in addition each day.
    revenue_per_day
        R, what the clean plant earns in a day, in any currency.
    wash_cost
        C, the cost of a wash, in the same currency.

    Returns
    -------
    float
        The interval in days. It is infinite when dirt costs nothing.
    """
    _check_amounts(rate_per_day=rate_per_day, revenue_per_day=revenue_per_day, wash_cost=wash_cost)
    growth = rate_per_day * revenue_per_day
    return math.sqrt(2 * wash_cost / growth) if growth > 0 else math.inf


def cost_by_wash_day(
    loss: float, rate_per_day: float, revenue: ArrayLike, rain_chance: ArrayLike, wash_cost: float
) -> NDArray[np.float64]:
    """Return the expected cost of dirt and washes, for each day that the next wash could be on.

    Parameters
    ----------
    loss
        The fraction of the output that dirt takes at the start of day 0.
    rate_per_day
        The fraction that it takes in addition each day.
    revenue
        What the clean plant earns on each coming day, in any currency.
    rain_chance
        The chance, 0 to 1, that rain cleans it at a day's end: one for all days, or one for each.
    wash_cost
        The cost of a wash, in the same currency.

    Returns
    -------
    numpy.ndarray
        Element k is for washing before day k, unless rain has cleaned the plant by then, and for
        acting at best afterwards. The last element, one past the days given, is for not washing in
        them. Only differences between the elements have meaning.
    """
    income = np.asarray(revenue, dtype=float)
    chance = np.asarray(rain_chance, dtype=float)
    if income.ndim != 1 or not income.size or chance.shape not in ((), income.shape):
        raise InputError("Give a revenue for each coming day, and one rain chance or as many.")
    _check_amounts(loss=loss, rate_per_day=rate_per_day, revenue=income, wash_cost=wash_cost)
    if loss > 1 or not np.all((chance >= 0) & (chance <= 1)):
        raise InputError("loss and rain_chance are fractions: give them between 0 and 1.")
    chance = np.broadcast_to(chance, income.shape)

    from_clean = _cost_from_clean(rate_per_day, income, chance, wash_cost)
    losses = np.minimum(loss + rate_per_day * np.arange(len(income) + 1), 1)
    still_dirty = np.append(1, np.cumprod(1 - chance))
    waiting = income * (losses[:-1] + rate_per_day / 2) + chance * from_clean[1:]
    stopping = wash_cost + from_clean
    stopping[-1] = _cost_beyond(losses[-1:], rate_per_day, income[-1], chance[-1], wash_cost)[0]
    return np.asarray(np.append(0, np.cumsum(still_dirty[:-1] * waiting)) + still_dirty * stopping)


def _cost_from_clean(
    rate_per_day: float, income: NDArray[np.float64], chance: NDArray[np.float64], wash_cost: float
) -> NDArray[np.float64]:
    """Return the least cost onward of a plant that is clean on each day.

    Bellman's recursion, backward in time. The state is the number of days since it was last clean.
    """
    days = len(income)
    losses = np.minimum(rate_per_day * np.arange(days + 1), 1)
    lost = np.outer(income, losses + rate_per_day / 2)
    onward = _cost_beyond(losses, rate_per_day, income[-1], chance[-1], wash_cost)
    # `onward` leaves out `common`, the cost that all states share, to spare an operation a day.
    from_clean, common, clean = [0.0], 0.0, onward.item(0)
    for day, rain in reversed(list(enumerate(chance.tolist()))):
        common += rain * clean
        onward = onward[1:] * (1 - rain)
        onward += lost[day, : day + 1]
        clean = onward.item(0)
        if onward.item(day) > wash_cost + clean:
            np.minimum(onward, wash_cost + clean, out=onward)
        from_clean.append(common + clean)
    return np.array(from_clean[::-1])


def _cost_beyond(
    losses: NDArray[np.float64], rate_per_day: float, income: float, chance: float, wash_cost: float
) -> NDArray[np.float64]:
    """Return what dirt left at the horizon will yet cost. Were it free, plans would bend to it.

    A plant a share x through its best interval is C·x·(2 − x) worse off than a clean one, unless
    waiting for rain is cheaper.
    """
    until_rain = income * losses / max(chance, 1 / LONGEST_DRY_SPELL_DAYS)
    due_loss = math.sqrt(2 * wash_cost * rate_per_day / income) if income > 0 else 0
    through = np.minimum(losses / due_loss, 1) if due_loss > 0 else 1
    return np.asarray(np.minimum(until_rain, wash_cost * through * (2 - through)))


def _check_amounts(**amounts: float | NDArray[np.float64]) -> None:
    for name, amount in amounts.items():
        if not np.all(np.isfinite(amount) & (amount >= 0)):
            raise InputError(f"{name} must be a finite number, 0 or more.")
