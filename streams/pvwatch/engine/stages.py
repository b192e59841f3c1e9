"""The one set of rules for a day, whether it is half over, closed, or amended by late data."""

from dataclasses import dataclass

from pvwatch.engine.expectation.expected import Expectation, expect
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.losses.causes import Causes, Ongoing, find_causes
from pvwatch.engine.losses.ledger import Condition, Ledger, book
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.peers import PeerEstimate
from pvwatch.telemetry.plant import Plant


@dataclass
class JudgedDay:
    day: Day
    models: DayModels
    found: Expectation
    causes: Causes
    condition: Condition
    ledger: Ledger


def judge(
    plant: Plant,
    day: Day,
    models: DayModels,
    peers: PeerEstimate | None,
    before: Ongoing,
    condition: Condition,
) -> JudgedDay:
    """Take a measured day through reference, expectation and losses.

    A close takes the same steps, and learns the day's `condition` before the last.
    """
    found = expect(day, models, peers)
    causes = find_causes(plant, day, models, found, before)
    ledger = book(plant, day, models, found, causes, condition)
    return JudgedDay(day, models, found, causes, condition, ledger)
