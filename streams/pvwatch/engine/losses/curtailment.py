"""Output that follows the light at dawn and dusk, and leaves it in the bright hours."""

from math import inf

import numpy as np

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.expected import JUDGED_SHARE, Expectation
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.runs import Array, Mask, lasting, median
from pvwatch.engine.quality.day import Day
from pvwatch.telemetry.plant import Plant

#: Output this near a known limit is held by it.
AT_LIMIT_SHARE = 0.95
#: Readings within this share of each other are one flat limit, if the light differs by the second.
FLAT_SHARE, LIGHT_SPAN = 0.01, 0.08
FLAT_S, TROUGH_S = HOUR_S, 2 * HOUR_S
#: A flat top this near the most that the plant has made is its inverter's limit.
CLIPPING_SHARE = 0.96
#: The least depth of a trough, and in scatters of a reading.
TROUGH_DEPTH, TROUGH_SDS = 0.12, 2.0
#: A fault takes a share, so power follows the light by an exponent and a correlation near 1.
MOST_EXPONENT = 0.5
#: A reference that scatters more than this may have missed a cloud, so the trough must be one that
#: no cloud makes: it bends by less than the second share from one reading to the next.
BLURRED_READING_SD, SMOOTH_BEND = 0.2, 0.08


def limit_w(plant: Plant, day: Day) -> Array:
    """Return the limit that the grid or a controller set in each interval, or infinity."""
    standing = inf if plant.export_limit_kw is None else 1000 * plant.export_limit_kw
    limit = np.fmin(day.values["power_limit_w"], standing)
    # A setting of 100% limits nothing.
    return np.where(limit < 990 * (plant.inverter_kw or plant.capacity_kw), limit, inf)


def held_by_limit(plant: Plant, day: Day, found: Expectation) -> Mask:
    """Return where a limit that is known held the output."""
    limit, slack_w = limit_w(plant, day), 5 * plant.capacity_kw
    held = day.power_w >= AT_LIMIT_SHARE * limit - slack_w
    return np.asarray(held & (found.standing_w > np.fmax(day.power_w, slack_w)))


def held_top_w(day: Day, curtailed: Mask) -> float | None:
    """Return the day's highest power, if it lies in the curtailed intervals."""
    top_w = float(day.power_w[curtailed].max(initial=0))
    return top_w if top_w and not (day.power_w > (1 + FLAT_SHARE) * top_w).any() else None


def held_as_before(day: Day, found: Expectation, level_w: float | None) -> Mask:
    """Return where yesterday's flat limit held again, which broken cloud lets show only briefly."""
    if level_w is None or abs(np.nanmax(day.power_w, initial=0) / level_w - 1) > FLAT_SHARE / 2:
        return np.zeros(len(day.times), bool)
    return np.asarray(found.trusted & (found.standing_w > level_w))


def find_curtailment(
    plant: Plant, day: Day, models: DayModels, found: Expectation, judged: Mask, habitual: bool
) -> Mask:
    """Return where the output shows a limit that nobody reported.

    On a plant that was curtailed lately, which is `habitual`, less evidence will do.
    """
    curtailed = np.zeros_like(judged)
    lit = judged & np.isfinite(found.weather.irradiance_wm2) & (found.standing_w > 0)
    power, due, seconds = day.power_w[lit], found.standing_w[lit], day.seconds[lit]
    bright = due >= JUDGED_SHARE * models.capacity_w
    share, sd = power / due, found.uncertainty.reading_sd
    if day.resolution_kwh or not (bright & (share * models.fault_factor < 0.97)).any():
        return curtailed
    modelled = bool(found.trusted[lit].any())
    if plant.follows_load:
        curtailed[lit] = share < (1 - 2 * sd if modelled else 1 - 2 * TROUGH_DEPTH)
        return curtailed
    found_here = np.zeros_like(bright)
    if modelled:
        top_w = min(float(models.output.highest.max()) * models.capacity_w, models.inverter_limit_w)
        top_w = min(top_w, 1000 * (plant.inverter_kw or inf))
        found_here = _flat(
            power, due, seconds, bright & (power > 0) & (power < CLIPPING_SHARE * top_w), sd
        )
    if modelled:
        due = due * _level_in_weak_light(power, due, 1 / models.fault_factor)
    found_here |= _trough(power, due, seconds, bright, sd, modelled, habitual)
    curtailed[lit] = found_here
    return curtailed


def _level_in_weak_light(power: Array, due: Array, most: float) -> float:
    """Return how far dawn and dusk lie over the expectation, which a limit may have drawn down."""
    weak = (due > 0.1 * due.max()) & (due < 0.5 * due.max())
    return min(max(median(power[weak] / due[weak]), 1), most) if weak.sum() >= 3 else 1.0


def _flat(power: Array, due: Array, seconds: Array, bright: Mask, sd: float) -> Mask:
    """Return where the power stays at one level while the light would give more, and varies."""
    found = np.zeros_like(bright)
    low = np.flatnonzero(bright & (power < due * (1 - min(sd, 0.03))))
    if len(low) < 3:
        return found
    for level in np.unique([median(power[low], share=each) for each in (0.1, 0.3, 0.5, 0.7, 0.9)]):
        at_level = np.abs(power - level) <= FLAT_SHARE * level
        held = at_level & (due > level)
        if held.sum() < 3 or seconds[held].sum() < FLAT_S:
            continue
        # Chance puts a few readings at any level. A limit keeps them there in a row.
        in_a_row = np.count_nonzero(held[1:] & held[:-1]) >= max(2, held.sum() / 2)
        span = due[held].max() / due[held].min() - 1
        short = due[held].max() / level - 1 > max(LIGHT_SPAN, 2 * sd)
        if in_a_row and short and span > max(LIGHT_SPAN / 2, 4 * np.ptp(power[held]) / level):
            found |= held
            # Under broken cloud, an interval is held for a part of its length.
            beside = np.append(held[1:], False) | np.append(False, held[:-1])
            found |= beside & (due > level) & (power < level)
    return found


def _trough(
    power: Array,
    due: Array,
    seconds: Array,
    bright: Mask,
    sd: float,
    modelled: bool,
    habitual: bool,
) -> Mask:
    nowhere, share = np.zeros_like(bright), power / due
    depth = min(max(TROUGH_DEPTH, TROUGH_SDS * sd), 0.2 if habitual else 0.3) if modelled else 0.3
    if bright.sum() < 5:
        return nowhere
    # Without a model, the plant's own best hours show what it can do.
    normal = 1.0 if modelled else min(median(share[bright], share=0.9), 1.5)
    low = bright & (share < normal * (1 - depth)) & (power > 0)
    low = lasting(low, bright, seconds, FLAT_S)
    if low.sum() < 3 or seconds[low].sum() < (FLAT_S if habitual else TROUGH_S):
        return nowhere
    # In light too weak to reach the limit, the plant does what it should.
    held_w, first = median(power[low], share=0.75), int(low.argmax())
    weak = (due < 1.2 * held_w / normal) & (due > 0.03 * due.max())
    free = ~low & bright & (np.arange(len(low)) < first) | weak
    if (
        free.sum() < 2
        or power[free].sum() < (0.75 if habitual else 0.85) * normal * due[free].sum()
    ):
        return nowhere
    light, made = np.log(due[low]), np.log(power[low])
    exponent = (light - light.mean()) @ (made - made.mean()) / (len(light) * light.var() + 1e-9)
    at_noon = due[low].mean() > due[bright].mean()
    unrelated = exponent * light.std() < MOST_EXPONENT * made.std()
    ignores_light = light.std() >= 0.06 and (exponent < MOST_EXPONENT or unrelated)
    # A steady share of the expectation is a fault's, whatever a few readings at its edges say.
    steady_share = _scatter(made - light) < min(0.5 * _scatter(made), 2 * sd)
    smooth = len(made) > 4 and median(np.abs(np.diff(made, 2))) < SMOOTH_BEND
    if sd > BLURRED_READING_SD and not (smooth or habitual):
        return nowhere
    if steady_share or not at_noon or not (ignores_light or habitual):
        return nowhere
    # Without a model, a top that is merely flat is the inverter's.
    if not modelled and median(power[low]) > 0.9 * power.max():
        return nowhere
    span = np.arange(len(low))
    inside = (span >= first - 1) & (span <= span[low][-1] + 1)
    return np.asarray(low | (inside & (share < normal * (1 - depth / 3))))


def _scatter(values: Array) -> float:
    return median(np.abs(values - median(values)))
