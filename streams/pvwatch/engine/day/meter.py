"""Energy from a running counter that may blink to zero, roll over or be replaced."""

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.day.rows import Rows
from pvwatch.engine.day.runs import Array

#: A count may rise this much faster than the nameplate allows, which may be approximate.
HEADROOM = 2.0
#: A counter's rise over a longer gap cannot be given to any one day.
OVERNIGHT_S = 18 * HOUR_S


class Meter(Struct, array_like=True):
    """The last count that was believed, and one that broke with it and awaits the next."""

    count: tuple[float, float] | None = None
    doubted: tuple[float, float] | None = None

    def read(self, time: float, wh: float, capacity_w: float) -> tuple[float, float] | None:
        """Return the energy in Wh and the seconds that it took, if this count tells them."""
        count, doubted = self.count, self.doubted
        if count is None:
            self.count = time, wh
        elif _follows(count, time, wh, capacity_w):
            self.count, self.doubted = (time, wh), None
            return wh - count[1], time - count[0]
        elif doubted is not None and wh > 0 and _follows(doubted, time, wh, capacity_w):
            self.count, self.doubted = (time, wh), None
            began_at_zero = wh <= HEADROOM * capacity_w * (time - count[0]) / HOUR_S
            if began_at_zero and wh < count[1]:
                return wh, time - count[0]
            return wh - doubted[1], time - doubted[0]
        elif wh > 0:
            self.doubted = time, wh
        return None


def _follows(before: tuple[float, float], time: float, wh: float, capacity_w: float) -> bool:
    # An hour at least, since a coarse counter moves in jumps.
    most_wh = HEADROOM * capacity_w * max(time - before[0], HOUR_S) / HOUR_S
    return 0 <= wh - before[1] <= most_wh


def metered_power(
    rows: Rows, seconds: Array, meter: Meter, start: float, capacity_w: float
) -> tuple[Array, float]:
    """Return each reading's power, and the Wh that the counter shows for gaps between readings."""
    power_w, unplaced_wh = np.maximum(rows["power_w"].astype(float), 0), 0.0
    times = rows["time"]
    for index in np.flatnonzero(np.isfinite(rows["energy_wh"])).tolist():
        time = float(times[index])
        made = meter.read(time, float(rows["energy_wh"][index]), capacity_w)
        if made is None or np.isfinite(power_w[index]):
            continue
        wh, took_s = made
        if took_s <= 1.5 * seconds[index]:
            power_w[index] = wh * HOUR_S / seconds[index]
        elif time - took_s >= start or took_s <= OVERNIGHT_S:
            within = slice(np.searchsorted(times, time - took_s, "right"), index)
            unplaced_wh += max(
                0.0, wh - float(np.nansum(power_w[within] * seconds[within])) / HOUR_S
            )
    return power_w, unplaced_wh
