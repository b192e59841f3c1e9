"""When a site's next day may close: once every plant has passed it, or has been waited for enough.

So the closed days do not depend on how the plants' records interleave.
"""

import datetime as dt
from collections.abc import Mapping

from pvwatch.engine.calendar import ONE_DAY
from pvwatch.engine.plant import PlantState
from pvwatch.engine.state import Site

#: A site goes on without those that lag when one plant has this many readings waiting, which still
#: fit one Kafka message, or when all have the second figure of days.
WAITING_ROWS, WAITING_PLANT_DAYS = 6000, 8000
#: However large the site, it waits this many days.
LEAST_DAYS = 2


class Waiting:
    """Keeps count, so that a reading costs the same in a site of any size. None of it is stored."""

    def __init__(self, states: Mapping[str, PlantState], site: Site) -> None:
        self._states, self._site = states, site
        self.reset()

    def reset(self) -> None:
        """Count anew, as after a close."""
        states, after = self._states.values(), self._site.closed + ONE_DAY
        firsts = [first for each in states if each.today.newest and (first := each.first_open)]
        self.newest = max((each.today.newest for each in states), default=0.0)
        #: The site's first open day, the plants that have yet to pass it, and whether any has.
        self._date = date = max(min(firsts), after) if firsts else None
        passed = {each.plant.id for each in states if date and each.has_passed(date)}
        self._awaited = {id for id, e in self._states.items() if not e.today.excused} - passed
        self._begun = bool(passed)

    def awaits(self, state: PlantState) -> dt.date | None:
        """Return the day for which the site waits on this plant, if another has passed it."""
        return self._date if self._begun and state.plant.id in self._awaited else None

    def is_last(self, state: PlantState) -> bool:
        return len(self._awaited) == (state.plant.id in self._awaited)

    def excuse(self, state: PlantState) -> None:
        state.today.excused, state.changed = True, True
        self._awaited.discard(state.plant.id)

    def add(self, state: PlantState, date: dt.date) -> None:
        """Take note of a reading that a plant has kept."""
        today = state.today
        self.newest = max(self.newest, today.newest)
        if self._date is None or self._site.closed < date < self._date:
            self.reset()
        elif state.has_passed(self._date):
            self._begun = True
            self._awaited.discard(state.plant.id)
        elif not today.excused:
            self._awaited.add(state.plant.id)

    def would_close(self, state: PlantState, time: float) -> bool:
        """Return whether a new reading at `time` would let a day close."""
        first = state.first_open
        if first is not None and first <= self._site.closed and state.has_passed(first, time):
            return True
        if self._date is None or not state.has_passed(self._date, time):
            return False
        return self.is_last(state) or self._has_waited_enough(state)

    def next_due(self) -> dt.date | None:
        """Return the day that the site may close now, and excuse those it waited enough for."""
        if self._awaited and any(map(self._has_waited_enough, self._states.values())):
            for id in list(self._awaited):
                self.excuse(self._states[id])
        return self._date if self._begun and not self._awaited else None

    def _has_waited_enough(self, state: PlantState) -> bool:
        days = len(state.today.readings) - 1
        if days <= LEAST_DAYS or self._date is None or not state.has_passed(self._date + ONE_DAY):
            return False
        return days * len(self._states) > WAITING_PLANT_DAYS or state.open_rows > WAITING_ROWS
