"""What the timing of light and power tells: an offset between them, noon, and the day's length."""

import numpy as np

from pvwatch_models.expected.weather import Array
from pvwatch_models.geometry.sun import day_length_h

#: The offsets that are tried, by which power is stamped later than its light.
OFFSETS_S = 60.0 * np.array(
    [-90, -75, -60, *range(-50, -10, 5), *range(-10, 11, 2), *range(15, 51, 5), 60, 75, 90]
)
NO_OFFSET = len(OFFSETS_S) // 2
#: An offset is believed when it leaves at most this share of what no offset leaves unexplained,
#: and of what its opposite leaves: shifting also smooths, which helps a noisy sensor either way.
OFFSET_GAIN = 0.8
LATITUDES = np.arange(-66.0, 67.0)
#: The sun's elevation when a day's first and last light is seen, under a fair sky.
FIRST_LIGHT_DEG = 2.0


def shifted(times: Array, light: Array, offset_s: float | Array) -> Array:
    """Return the light of `offset_s` before each of `times`."""
    return np.asarray(np.interp(times - offset_s, times, light, left=light[0], right=np.nan))


def offset_misfit(times: Array, light: Array, power: Array) -> Array | None:
    """Return the share of the day's bends in power that the light leaves unexplained, by offset.

    Passing cloud makes the bends. The smooth arc of a clear day would mistake azimuth for time.
    """
    moved = shifted(times, light, OFFSETS_S[:, None])
    stride = max(1, round(900 / float(times[-1] - times[0]) * len(times)))

    def bends(values: Array) -> Array:
        change = values[..., stride:] - values[..., :-stride]
        return change[..., stride:] - change[..., :-stride]

    of_light, of_power = bends(moved), bends(power)
    known = np.isfinite(of_power + of_light.sum(axis=0))
    of_light, of_power = of_light[:, known], of_power[known]
    if len(of_power) < 5 or of_power.std() < 0.08 * np.nanmax(power):
        return None
    scale = np.sqrt((of_light**2).sum(axis=1) * (of_power @ of_power)) + 1e-12
    return np.asarray(1 - np.maximum(of_light @ of_power / scale, 0) ** 2)


def best_offset_s(misfit: Array) -> float:
    """Return the offset that a mean of `offset_misfit` shows, or 0."""
    best = int(np.argmin(misfit))
    clear = misfit[best] < OFFSET_GAIN * min(misfit[NO_OFFSET], misfit[-1 - best])
    return float(OFFSETS_S[best]) if clear else 0.0


def first_and_last_light(hour: Array, level: Array, threshold: float) -> tuple[float, float] | None:
    """Return the hours at which `level` passed the threshold, if both passages were seen."""
    lit = np.flatnonzero(level > threshold)
    if len(lit) < 4:
        return None
    passages = []
    for inner, step in ((lit[0], -1), (lit[-1], 1)):
        outer = inner + step
        seen = 0 <= outer < len(hour) and abs(hour[outer] - hour[inner]) < 1.1
        if seen and level[outer] <= threshold:
            share = (threshold - level[outer]) / (level[inner] - level[outer])
            passages.append(float(hour[outer] + share * (hour[inner] - hour[outer])))
        elif level[inner] < 3 * threshold:
            passages.append(float(hour[inner]))
    return (passages[0], passages[1]) if len(passages) == 2 and passages[0] < passages[1] else None


def latitude_misfit(day_of_year: int, length_h: float) -> Array:
    """Return how badly each of LATITUDES explains a day's length. Cloud only shortens a day."""
    shorter_h = day_length_h(LATITUDES, day_of_year, FIRST_LIGHT_DEG) - length_h
    return np.asarray(np.log1p((shorter_h / np.where(shorter_h > 0, 0.5, 0.25)) ** 2))
