"""No power while there is light."""

import numpy as np

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.expected import Expectation
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.runs import Array, Mask, elapsed_in_run, run_total, runs_of
from pvwatch.engine.quality.day import Day
from pvwatch.engine.quality.power import STOPPED_SHARE
from pvwatch.engine.reference.peers import USUAL_PERFORMANCE_RATIO
from pvwatch.telemetry.plant import Plant

#: A reference whose readings scatter more than this must show more light, and for longer.
SHARP_READING_SD, MOST_PATIENCE = 0.2, 2.5
#: A stop through this share of the daylight is an outage in any light but next to none.
WHOLE_DAY_SHARE, LEAST_DAYLIGHT_S, LEAST_WHM2 = 0.7, 4 * HOUR_S, 700.0
#: With no reference, a fall to nothing from this share of capacity is no cloud, if it lasts through
#: this long of hours in which the plant usually makes twice that.
ABRUPT_SHARE, UNSEEN_S = 0.15, 1.5 * HOUR_S


def find_outages(
    plant: Plant, day: Day, models: DayModels, found: Expectation, judged: Mask, was_down: bool
) -> tuple[Mask, Mask]:
    """Return the intervals in an outage, and those by whose end it was sure."""
    outage, sure = np.zeros_like(judged), np.zeros_like(judged)
    share = day.power_w[judged] / (1000 * plant.capacity_kw)
    stopped = share <= STOPPED_SHARE
    daylight_s = day.daylight_s[judged]
    light = _light_wm2(found)[judged]
    if not (stopped & ((daylight_s > 0) | (light > 0) | was_down)).any():
        return outage, sure
    runs, seconds = runs_of(stopped), day.seconds[judged]
    patience = min(max(found.uncertainty.reading_sd / SHARP_READING_SD, 1), MOST_PATIENCE)
    bright = light >= plant.outage_irradiance_wm2 * patience**0.5
    proven = elapsed_in_run(runs, seconds * bright) >= 60 * plant.outage_minutes * patience

    before = np.append(0, share)[np.searchsorted(runs, runs)]
    unseen = np.isnan(light) & (models.output.usual(day.hour[judged]) >= 2 * ABRUPT_SHARE)
    proven |= (before >= ABRUPT_SHARE) & (elapsed_in_run(runs, seconds * unseen) >= UNSEEN_S)
    # A plant that follows a load may rightly stop for hours, but not from dawn to dusk.
    proven &= not plant.follows_load

    whole_s = max(WHOLE_DAY_SHARE * day.day_length_s, LEAST_DAYLIGHT_S)
    irradiation = np.where(np.isnan(light), 1000.0, light) * daylight_s / HOUR_S
    all_day = elapsed_in_run(runs, daylight_s) >= whole_s
    proven |= all_day & (elapsed_in_run(runs, irradiation) >= LEAST_WHM2)
    if day.resolution_kwh:
        lost_kwh = found.standing_w[judged] * seconds / 3.6e6
        proven &= elapsed_in_run(runs, lost_kwh) >= day.resolution_kwh
    proven = stopped & (proven | ((runs == 0) & was_down))
    outage[judged], sure[judged] = run_total(runs, proven) > 0, proven
    return outage, sure


def _light_wm2(found: Expectation) -> Array:
    """Return the light, also where only peers without a model show it."""
    light = found.weather.irradiance_wm2
    by_peers = found.peers_output * 1000 / USUAL_PERFORMANCE_RATIO
    return np.where(np.isnan(light), by_peers, light)
