"""One crew's washes where neither a plant's size nor its site matters."""

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.errors import InputError


def plan_crew(gains: ArrayLike, washes_per_day: ArrayLike) -> list[tuple[int, int]]:
    """Return the washes that gain most in all. A plant is washed at most once, and only for a gain.

    Parameters
    ----------
    gains
        The net gain of each wash, in any currency, with a row for each plant and a column for each
        day. NaN rules a wash out.
    washes_per_day
        How many plants the crew can wash: one limit for all days, or one for each.

    Returns
    -------
    list of (int, int)
        Each wash's plant and day, as a row and a column of `gains`, by day and by falling gain.
    """
    # The engine imports this package on every start, and has no use for the solver.
    from pvwatch_models.washing.visits import Job, plan_visits

    table = np.asarray(gains, dtype=float)
    limits = np.asarray(washes_per_day, dtype=float)
    if table.ndim != 2 or limits.shape not in ((), table.shape[1:]):
        raise InputError("Give gains as plants by days, and one limit or one for each day.")
    if np.isposinf(table).any() or not np.all(limits >= 0):
        raise InputError("Gains must be finite, and washes_per_day 0 or more.")
    daily_limits = np.broadcast_to(limits, table.shape[1]).tolist()
    shifts = plan_visits([Job(row) for row in table.tolist()], daily_limits)
    return [(shift.job, shift.day) for shift in shifts]
