"""What has been said of a plant's alarms, so that only changes are sent, and mistakes taken back.

A day may be judged many times: as it goes, provisionally, at its close, and after late data. Each
time starts from the episodes of the day before, and its outcome replaces what was said.
"""

import datetime as dt
from copy import copy

from msgspec import Struct

from pvwatch.engine.alarms.episodes import REMEMBERED_S, Episode, Episodes
from pvwatch.engine.calendar import DAY_S, calendar_of
from pvwatch.engine.results import Alarm, Withdrawn
from pvwatch.telemetry.plant import Plant

#: Late data raises no alarm for a cause that ended longer ago than this.
STALE_S = 3 * DAY_S


class Published(Struct, array_like=True):
    #: Each episode as it was last sent, and the last day that it had taken in.
    sent: list[tuple[Episode, dt.date]] = []

    def update(
        self, plant: Plant, episodes: Episodes, first: dt.date, last: dt.date
    ) -> list[Alarm | Withdrawn]:
        """Return the news, now that the days from `first` to `last` have been judged."""
        if not self.sent and not episodes.items:
            return []
        calendar = calendar_of(plant.timezone)
        start, end = calendar.start(first), calendar.end(last)
        before = {(each.kind, each.opened): (each, date) for each, date in self.sent}
        news: list[Alarm | Withdrawn] = []
        self.sent = []
        for episode in episodes.items:
            said, date = before.pop((episode.kind, episode.opened), (None, last))
            if said is None and episode.closed is not None and episode.closed < end - STALE_S:
                continue
            if said is not None and date > last:
                self.sent.append((said, date))
                continue
            if said is None or _differs(said, episode):
                news.append(episode.alarm(plant))
            self.sent.append((copy(episode), last))
        for said, date in before.values():
            if date <= last and (said.opened > start or said.closed is None):
                news.insert(0, Withdrawn(said.alarm(plant)))
            elif date > last or (said.closed or end) > end - REMEMBERED_S:
                self.sent.append((said, date))
        return news


def _differs(a: Episode, b: Episode) -> bool:
    return (a.closed, a.lost_kwh, a.detail) != (b.closed, b.lost_kwh, b.detail)
