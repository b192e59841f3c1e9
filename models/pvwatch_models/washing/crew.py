"""One crew's visits to many plants, as a transportation problem."""

import numpy as np
from numpy.typing import ArrayLike

from pvwatch_models.errors import InputError


def plan_crew(gains: ArrayLike, washes_per_day: ArrayLike) -> list[tuple[int, int]]:
    """Return the (plant, day) pairs that gain most in all, by day and then by falling gain.

    `gains` has a row for each plant and a column for each day; NaN rules a visit out.
    `washes_per_day` is the crew's limit, one for all days or one for each. A plant is washed at
    most once, and only for a gain.
    """
    # The engine imports this package on every start, and has no use for the solver.
    from scipy import optimize, sparse

    table = np.asarray(gains, dtype=float)
    limits = np.asarray(washes_per_day, dtype=float)
    if table.ndim != 2 or limits.shape not in ((), table.shape[1:]):
        raise InputError("Give gains as plants by days, and one limit or one for each day.")
    if np.isposinf(table).any() or not np.all(limits >= 0):
        raise InputError("Gains must be finite, and washes_per_day 0 or more.")
    plant, day = np.nonzero(table > 0)
    if not plant.size:
        return []

    gain, visit = table[plant, day], np.arange(plant.size)
    of_plant, on_day = (
        sparse.csr_array((np.ones(visit.size), (index, visit)), shape=(size, visit.size))
        for index, size in zip((plant, day), table.shape, strict=True)
    )
    # The constraints are totally unimodular, so the simplex method ends on whole visits.
    best = optimize.linprog(
        -gain / gain.max(),
        A_ub=sparse.vstack([of_plant, on_day]),
        b_ub=np.append(
            np.ones(len(table)), np.broadcast_to(limits.clip(max=len(table)) // 1, table.shape[1])
        ),
        method="highs-ds",
    )
    chosen = sorted(visit[best.x > 0.5], key=lambda each: (day[each], -gain[each]))
    return [(int(plant[each]), int(day[each])) for each in chosen]
