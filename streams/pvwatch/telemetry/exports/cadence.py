"""How long the interval was that a stamp ends."""

import math

from pvwatch.telemetry.exports.feed import LONGEST_STEP_S

#: Stamps jitter; a gap nearer to two steps than to one has lost a row.
_JITTER = 1.5


class Cadence:
    """Follows one series of stamps in time order."""

    def __init__(self) -> None:
        self.at = -math.inf
        self.gap_s = math.inf
        self._duration_s = 0.0

    def duration_s(self, at: float, usual_s: float) -> float:
        """Return the time since the last stamp, unless rows are missing between the two."""
        if at > self.at:
            gap_s = at - self.at
            new_pace = gap_s <= LONGEST_STEP_S and math.isclose(gap_s, self.gap_s, rel_tol=0.1)
            unbroken = gap_s <= _JITTER * max(usual_s, self._duration_s) or new_pace
            self._duration_s = gap_s if unbroken else self._duration_s or usual_s
            self.at, self.gap_s = at, gap_s
        return self._duration_s
