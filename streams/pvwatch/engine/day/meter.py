"""Energy from a running counter that may blink to zero, roll over or be replaced."""

from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S

#: A count may rise this much faster than the nameplate allows, which may be approximate.
HEADROOM = 2.0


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
