"""Shade as a map over the sun's position: it takes beam light only, and comes back each year."""

from math import asin, atan2, degrees

import numpy as np
from numpy.typing import NDArray

from pvwatch_models.expected.weather import Array
from pvwatch_models.geometry.sun import Location, Sun

AZIMUTH_STEP_DEG, ELEVATION_STEP_DEG = 10, 3
#: Little stands higher than 48°, seen from an array. The last row holds all above, and is clear.
SHAPE = (360 // AZIMUTH_STEP_DEG, 48 // ELEVATION_STEP_DEG + 1)
#: A cell remembers this many hours of sunshine, however long ago they were.
MEMORY_H = 4.0
#: Readings that scatter more than this need a longer memory, and a loss must be so many errors.
USUAL_SD, SIGNIFICANCE = 0.07, 1.0
#: Hours of no shade that a cell is taken to have seen, and what it borrows from each neighbour.
PRIOR_H, NEIGHBOUR_SHARE = 0.25, 0.12
#: Reflection and dim light cost this much without any shade. Twice it counts in full.
LEAST_LOSS = 0.03


def cells(sun: Sun) -> NDArray[np.intp]:
    """Return the flat index of the cell that the sun stands in."""
    column = (sun.azimuth_deg // AZIMUTH_STEP_DEG).astype(np.intp) % SHAPE[0]
    row = np.clip(sun.elevation_deg // ELEVATION_STEP_DEG, 0, SHAPE[1] - 1).astype(np.intp)
    return column * SHAPE[1] + row


def cell_at(location: Location, day_of_year: int, hour: float) -> int:
    """Return `cells` for one moment, in a twentieth of the time that arrays would take."""
    east, north, up = location.direction(day_of_year, hour)
    column = int(degrees(atan2(east, north)) % 360 // AZIMUTH_STEP_DEG) % SHAPE[0]
    row = min(max(int(degrees(asin(min(up, 1))) // ELEVATION_STEP_DEG), 0), SHAPE[1] - 1)
    return column * SHAPE[1] + row


def with_readings(
    sums: NDArray[np.float32],
    cell: NDArray[np.intp],
    loss: Array,
    beam: Array,
    hours: Array,
    sd: float,
) -> NDArray[np.float32]:
    """Return each cell's two least-squares sums for loss = beam × shade, with these readings in."""
    size = SHAPE[0] * SHAPE[1]
    new = [np.bincount(cell, hours * beam * each, size) for each in (loss, beam)]
    total = sums.reshape(2, size) + np.array(new)
    memory_h = MEMORY_H * max(sd / USUAL_SD, 1) ** 2
    total *= memory_h / np.maximum(total[1], memory_h)
    return np.asarray(total.reshape(2, *SHAPE), np.float32)


def shade_map(sums: NDArray[np.float32], sd: float) -> NDArray[np.float16]:
    """Return the share of beam light lost in each cell: negative where the sensor is shaded."""
    spread = sums.astype(float)
    spread[:, :, 1:] += NEIGHBOUR_SHARE * sums[:, :, :-1]
    spread[:, :, :-1] += NEIGHBOUR_SHARE * sums[:, :, 1:]
    loss = spread[0] / (spread[1] + PRIOR_H)
    least = np.maximum(LEAST_LOSS, SIGNIFICANCE * sd / np.sqrt(spread[1] + PRIOR_H))
    loss *= np.clip(np.abs(loss) / least - 1, 0, 1)
    loss[:, -1] = 0
    return np.asarray(np.clip(loss, -1, 0.95).round(2), np.float16).ravel()
