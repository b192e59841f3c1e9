"""A day's row."""

from math import exp

import numpy as np
from msgspec import Struct

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.day.measure import Day
from pvwatch.engine.outlook import Outlook
from pvwatch.engine.results import Daily
from pvwatch.engine.score import Score, percentage_error
from pvwatch.telemetry.plant import Plant
from pvwatch_models.soiling import Dirt

Z_90 = 1.645


class Condition(Struct, frozen=True, array_like=True):
    """The state that the plant was found in, at a day's close."""

    dirt: Dirt | None = None
    #: What the open sustained losses leave of the output, and the part of that already expected.
    factor: float = 1.0
    expected_factor: float = 1.0


def daily_row(
    plant: Plant, day: Day, score: Score, outlook: Outlook | None, condition: Condition
) -> Daily:
    paired, irradiance = day.paired, day.weather.irradiance_wm2
    observed_kwh = day.kwh(day.power_w, paired)
    low_kwh, high_kwh = _interval(day, score, outlook)
    loss, low_loss, high_loss = _soiling(condition.dirt)

    shortfall_w = np.maximum(score.expected_w / condition.expected_factor - day.power_w, 0)
    alarmed = paired & (day.outage | score.underperforming)
    outage_kwh = day.kwh(shortfall_w, paired & day.outage)
    steady_kwh = day.kwh(day.power_w, paired & ~alarmed) * (1 / condition.factor - 1)

    watched = (
        np.isfinite(day.power_w) & ~day.maintenance & (paired | (day.power_w > 0) | day.outage)
    )
    up_h = float(day.daylight_s[watched & ~day.outage].sum()) / HOUR_S
    outage_h = float(day.daylight_s[watched & day.outage].sum()) / HOUR_S
    made_kwh = day.kwh(day.power_w, watched)
    sunned = np.isfinite(irradiance)
    return Daily(
        plant=plant.id,
        date=day.date,
        observed_kwh=day.observed_kwh,
        coverage=day.coverage,
        nlme_kwh=score.nlme_kwh,
        nlme_error_pct=percentage_error(observed_kwh, score.nlme_kwh),
        expected_kwh=score.expected_kwh,
        error_pct=percentage_error(observed_kwh, score.expected_kwh),
        model=outlook.model if outlook and score.expected_kwh is not None else None,
        expected_low_kwh=low_kwh,
        expected_high_kwh=high_kwh,
        rain_mm=day.rain_mm,
        mass_gm2=day.after.mass_gm2,
        mass_reset=day.cleanings[-1].cause if day.cleanings else None,
        soiling_loss_pct=loss,
        soiling_low_pct=low_loss,
        soiling_high_pct=high_loss,
        soiling_lost_kwh=(
            None
            if loss is None or day.observed_kwh is None
            else day.observed_kwh * loss / (100 - loss)
        ),
        fault_lost_kwh=day.kwh(shortfall_w, alarmed) + steady_kwh if paired.any() else None,
        irradiation_kwhm2=day.kwh(irradiance, sunned) if sunned.any() else None,
        up_h=up_h,
        outage_h=outage_h,
        maintenance_h=day.maintenance_s / HOUR_S,
        missing_h=max(0.0, (day.day_length_s - day.maintenance_s) / HOUR_S - up_h - outage_h),
        outages=day.outages_begun if watched.any() else None,
        outage_lost_kwh=outage_kwh if watched.any() else None,
        time_availability_pct=_share_pct(up_h, outage_h),
        energy_availability_pct=_share_pct(made_kwh, outage_kwh),
    )


def _interval(day: Day, score: Score, outlook: Outlook | None) -> tuple[float | None, float | None]:
    if outlook is None or score.expected_kwh is None:
        return None, None
    spread = exp(min(outlook.margin * outlook.difficulty(day, day.paired), 1.0))
    return score.expected_kwh / spread, score.expected_kwh * spread


def _soiling(dirt: Dirt | None) -> tuple[float | None, float | None, float | None]:
    if dirt is None:
        return None, None, None
    low, loss, high = (min(max(dirt.loss + z * dirt.loss_sd, 0), 0.99) for z in (-Z_90, 0, Z_90))
    return 100 * loss, 100 * low, 100 * high


def _share_pct(kept: float, lost: float) -> float | None:
    return 100 * kept / (kept + lost) if kept + lost > 0 else None
