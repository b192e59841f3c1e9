"""What the alarms get to see: each new reading, and each closed day."""

from dataclasses import dataclass

from pvwatch.engine.day.measure import Day
from pvwatch.engine.outlook import Outlook
from pvwatch.engine.performance import Fault
from pvwatch.engine.score import Score


@dataclass(slots=True)
class Moment:
    """The newest reading. What cannot be trusted is None."""

    time: float
    seconds: float
    power_w: float
    irradiance_wm2: float | None
    #: From the outlook, or else from the nameplate.
    expected_w: float
    #: None while no model can be trusted to say what is normal.
    outlook: Outlook | None
    #: The least shortfall that the meter can show.
    resolution_kwh: float
    maintenance: bool = False
    #: The operator has just accepted the plant's present output as normal.
    accepted: bool = False

    @property
    def shortfall_kwh(self) -> float:
        return max(self.expected_w - self.power_w, 0.0) * self.seconds / 3.6e6


@dataclass
class Review:
    """A day at its close."""

    #: When the day closed: the time for an alarm that it opens or closes.
    time: float
    day: Day
    score: Score
    faults: list[Fault]
    #: The operator has just accepted the plant's present output as normal.
    acknowledged: bool
