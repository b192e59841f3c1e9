"""How each plant's day compares with its site's."""

import numpy as np

from pvwatch.engine.day.runs import Array

#: A day's ratio needs this many hours in which the plant and its peers ran.
LEAST_HOURS = 3
#: In a site this small, a plant would drag its own yardstick, so it is left out of it.
SMALL_SITE = 8


def ratios_to_peers(hours: Array, floor: float) -> Array:
    """Return each row's median ratio to the other rows, over the hours where they pass `floor`.

    Medians throughout, so that neither a stop nor a weak neighbour moves it.
    """
    if len(hours) <= SMALL_SITE:
        yardstick = np.array([_median(np.delete(hours, row, axis=0)) for row in range(len(hours))])
    else:
        yardstick = np.broadcast_to(_median(hours), hours.shape)
    ratios = hours / np.where(yardstick >= floor, yardstick, np.nan)
    return np.where(np.isfinite(ratios).sum(axis=1) >= LEAST_HOURS, _median(ratios.T), np.nan)


def ratios_to_site(hours: Array, floor: float) -> Array:
    """Return each row's median ratio to the median of all rows, where three or more are known.

    With the odd one among them, the median of three is still a sound one's.
    """
    yardstick = np.where(np.isfinite(hours).sum(axis=0) >= 3, _median(hours), np.nan)
    ratios = hours / np.where(yardstick >= floor, yardstick, np.nan)
    return np.where(np.isfinite(ratios).sum(axis=1) >= LEAST_HOURS, _median(ratios.T), np.nan)


def scatter(values: list[float]) -> float:
    """Return the standard deviation of daily values, from their changes, which a step spares."""
    return 1.05 * float(np.median(np.abs(np.diff(values)))) if len(values) > 1 else np.inf


def _median(table: Array) -> Array:
    """Return each column's median of what is known: numpy's own is slow, and warns of no data."""
    ordered = np.sort(np.vstack([table, np.full(table.shape[1], np.nan)]), axis=0)
    count, columns = np.isfinite(ordered).sum(axis=0), np.arange(table.shape[1])
    return np.asarray((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2)
