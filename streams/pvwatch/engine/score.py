"""A measured day beside what its outlook predicts."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.day.measure import Day
from pvwatch.engine.day.runs import Array, Mask, lasting
from pvwatch.engine.day.stops import STOPPED_SHARE
from pvwatch.engine.outlook import Outlook
from pvwatch.engine.window import PRODUCTIVE_WM2
from pvwatch.telemetry.plant import Plant

#: Before there is a model, lost energy is reckoned with a usual plant's performance ratio.
USUAL_PERFORMANCE_RATIO = 0.8
#: Under this share of capacity, output says too little of a plant's health.
JUDGED_SHARE = 0.1
#: In more light than this, no output at all is a stop, however short.
RUNNING_WM2 = 100.0
#: A loss over this share of the day may be the plant's new level, so it is observed, not skipped.
WHOLE_DAY_SHARE = 0.7


@dataclass
class Score:
    """Predictions cover the readings that have both power and irradiance."""

    #: From the outlook, or else from the nameplate.
    expected_w: Array
    underperforming: Mask
    #: The readings that show how the plant performs when it runs.
    telling: Mask
    expected_kwh: float | None = None
    nlme_kwh: float | None = None
    #: Each predictor's power.
    rivals_w: dict[str, Array] = field(default_factory=dict)

    @property
    def last_level(self) -> Mask:
        """The readings that show where the plant stood when the day ended."""
        low = self.underperforming
        after = self.telling & (np.cumsum(low) == low.sum()) & ~low
        # The dim end of a day is not judged, so a little light after the last low proves nothing.
        ends_low = self.expected_w[after].sum() < 0.1 * self.expected_w[low].sum()
        return low if ends_low else self.telling


def score(plant: Plant, day: Day, outlook: Outlook | None) -> Score:
    capacity_w, irradiance = 1000 * plant.capacity_kw, day.weather.irradiance_wm2
    lit = day.paired & (irradiance > PRODUCTIVE_WM2)
    stopped = day.power_w <= STOPPED_SHARE * capacity_w
    running = lit & ~day.maintenance & ~day.outage & ~(stopped & (irradiance > RUNNING_WM2))
    if outlook is None or not lit.any():
        rough_w = USUAL_PERFORMANCE_RATIO * capacity_w * np.nan_to_num(irradiance) / 1000
        return Score(rough_w, np.zeros_like(lit), running)

    weather = replace(day.weather, irradiance_wm2=np.where(lit, irradiance, 0.0))
    expected_w = outlook.power_w(weather, outlook.scale) * lit
    low = day.power_w < outlook.underperformance_share(plant) * expected_w
    judged = running & (expected_w >= JUDGED_SHARE * capacity_w)
    under = lasting(low, judged, day.seconds, plant.underperformance_hours * HOUR_S)
    all_day = day.kwh(expected_w, under) >= WHOLE_DAY_SHARE * day.kwh(expected_w, running)

    nlme_kwh = None
    if outlook.nlme is not None:
        seconds = day.seconds[lit]
        hours = outlook.nlme.full_load_hours(
            seconds.sum(), irradiance[lit] @ seconds, day.before.mass_gm2
        )
        nlme_kwh = float(hours) * outlook.capacity_w / 1000
    return Score(
        expected_w=expected_w,
        underperforming=under,
        telling=running if all_day else running & ~under,
        expected_kwh=day.kwh(expected_w, lit),
        nlme_kwh=nlme_kwh,
        rivals_w={
            member.name: outlook.capacity_w * member.power(weather, outlook.scale) * lit
            for member in outlook.members
        },
    )


def percentage_error(observed_kwh: float, expected_kwh: float | None) -> float | None:
    """Return how far a day's energy lies above its prediction, in percent.

    Equation 10 of Souza et al. (2022), doi:10.3390/en15165973.
    """
    return 100 * (observed_kwh - expected_kwh) / expected_kwh if expected_kwh else None
