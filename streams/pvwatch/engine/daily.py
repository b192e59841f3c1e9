"""A judged day as results: its row, and its readings beside their expectation."""

from math import exp
from typing import Literal

import numpy as np

from pvwatch.engine.calendar import HOUR_S, calendar_of
from pvwatch.engine.expectation.expected import PRODUCTIVE_WM2, weather_of
from pvwatch.engine.intake.intervals import LIGHTS
from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.engine.reference.light import WEATHER_MODEL
from pvwatch.engine.results import Daily, Progress
from pvwatch.engine.stages import JudgedDay
from pvwatch.telemetry.plant import Plant
from pvwatch_models.expected.weather import corrected_irradiance, module_temperature
from pvwatch_models.soiling.dirt import Z_90, Dirt


def percentage_error(observed_kwh: float, expected_kwh: float | None) -> float | None:
    """Return how far a day's energy lies above its prediction, in percent.

    Equation 10 of Souza et al. (2022), doi:10.3390/en15165973.
    """
    return 100 * (observed_kwh - expected_kwh) / expected_kwh if expected_kwh else None


def daily_row(plant: Plant, judged: JudgedDay) -> Daily:
    day, found, causes, ledger = judged.day, judged.found, judged.causes, judged.ledger
    metered = np.isfinite(day.power_w)
    paired = metered & np.isfinite(found.weather.irradiance_wm2)
    predicted = metered & np.isfinite(found.expected_w)
    observed_kwh = day.kwh(day.power_w, predicted)
    expected_kwh = day.kwh(found.expected_w, predicted) or None
    low_kwh = high_kwh = None
    if expected_kwh is not None:
        margin = judged.models.uncertainty.get("combined", found.uncertainty).margin
        margin *= found.peers_blur if found.reference == "peers" else 1
        spread = exp(min(margin * found.difficulty(day, predicted), 1.0))
        low_kwh, high_kwh = expected_kwh / spread, expected_kwh * spread
    nlme_kwh = float(_nlme_kwh(judged, paired)[-1]) if paired.any() else np.nan
    loss, low_loss, high_loss = _soiling(judged.condition.dirt)

    watched = metered & ~day.maintenance & (paired | (day.power_w > 0) | causes.outage)
    up_h = float(day.daylight_s[watched & ~causes.outage].sum()) / HOUR_S
    outage_h = float(day.daylight_s[watched & causes.outage].sum()) / HOUR_S
    light = _as_measured(judged)
    made_kwh, rated_kwh, corrected_kwh, ratio_light = _ratio_sums(plant, judged)
    has_loss = paired.any() or ledger.outage_kwh > 0 or ledger.row.potential_kwh is not None
    return Daily(
        plant=plant.id,
        date=day.date,
        observed_kwh=day.observed_kwh,
        coverage=day.coverage(paired),
        nlme_kwh=nlme_kwh if nlme_kwh > 0 else None,
        nlme_error_pct=percentage_error(
            day.kwh(day.power_w, paired), nlme_kwh if nlme_kwh > 0 else None
        ),
        expected_kwh=expected_kwh,
        error_pct=percentage_error(observed_kwh, expected_kwh),
        model=_model(judged) if expected_kwh is not None else None,
        expected_low_kwh=low_kwh,
        expected_high_kwh=high_kwh,
        rain_mm=day.rain_mm,
        mass_gm2=day.after.mass_gm2,
        mass_reset=day.cleanings[-1].cause if day.cleanings else None,
        soiling_loss_pct=loss,
        soiling_low_pct=low_loss,
        soiling_high_pct=high_loss,
        soiling_lost_kwh=None if loss is None or day.observed_kwh is None else ledger.soiling_kwh,
        fault_lost_kwh=ledger.outage_kwh + ledger.fault_kwh if has_loss else None,
        irradiation_kwhm2=day.kwh(light, np.isfinite(light)) if np.isfinite(light).any() else None,
        up_h=up_h,
        outage_h=outage_h,
        maintenance_h=day.maintenance_s / HOUR_S,
        missing_h=max(0.0, (day.day_length_s - day.maintenance_s) / HOUR_S - up_h - outage_h),
        outages=causes.outages_begun if watched.any() else None,
        outage_lost_kwh=ledger.outage_kwh if watched.any() else None,
        time_availability_pct=_share_pct(up_h, up_h + outage_h),
        energy_availability_pct=_share_pct(
            day.kwh(day.power_w, watched), day.kwh(day.power_w, watched) + ledger.outage_kwh
        ),
        reference=found.reference,
        performance_ratio_pct=_share_pct(made_kwh, rated_kwh),
        corrected_ratio_pct=_share_pct(made_kwh, corrected_kwh),
        compared_kwh=made_kwh,
        rated_kwh=rated_kwh,
        corrected_rated_kwh=corrected_kwh,
        ratio_light=ratio_light,
    )


def progress_rows(plant: Plant, judged: JudgedDay) -> list[Progress]:
    """Return each of the plant's readings beside its expectation and the day's totals so far."""
    day, light = judged.day, _as_measured(judged)
    metered, expected_w = np.isfinite(day.power_w), judged.found.expected_w
    power_w = np.where(metered, day.power_w, np.maximum(day.sent.values["power_w"], 0))
    rows = day.sent.reported & (np.isfinite(power_w) | np.isfinite(light))

    def total(values: Array) -> Array:
        running = np.nancumsum(values * day.seconds) / 3.6e6
        return np.where(np.cumsum(np.isfinite(values)) > 0, running, np.nan)

    paired = metered & np.isfinite(judged.found.weather.irradiance_wm2)
    totals = total(power_w), total(np.where(metered, expected_w, np.nan))
    table = np.array([power_w, expected_w, light, *totals, _nlme_kwh(judged, paired), total(light)])
    cells = np.where(np.isnan(table), None, table)[:, rows].T.tolist()  # type: ignore[call-overload]
    local = calendar_of(plant.timezone).local
    times = day.times[rows].tolist()
    return [Progress(plant.id, local(time), *row) for time, row in zip(times, cells, strict=True)]


def _model(judged: JudgedDay) -> str:
    blend, found = judged.models.blend, judged.found
    names = [blend.name] if blend and np.isfinite(found.by_light_w).any() else []
    peers = ["peers"] if np.isfinite(found.by_peers_w).any() else []
    return "+".join(peers + names if found.reference == "peers" else names + peers)


def _nlme_kwh(judged: JudgedDay, paired: Mask) -> Array:
    """Return the NLME prediction of the day's energy up to each interval."""
    day, models, light = judged.day, judged.models, judged.found.weather.irradiance_wm2
    if models.nlme is None:
        return np.full(len(light), np.nan)
    lit = paired & (light > PRODUCTIVE_WM2)
    lit_s, irradiation = (
        np.cumsum(day.seconds * lit),
        np.cumsum(np.where(lit, light, 0) * day.seconds),
    )
    kwh, begun = np.zeros(len(light)), lit_s > 0
    hours = models.nlme.full_load_hours(lit_s[begun], irradiation[begun], day.before.mass_gm2)
    kwh[begun] = hours * models.capacity_w / 1000
    return kwh


def _as_measured(judged: JudgedDay) -> Array:
    """Return the best light that each interval has, in its own plane."""
    first, second, third = (judged.day.values[name] for name in LIGHTS)
    return np.where(np.isnan(first), np.where(np.isnan(second), third, second), first)


def _ratio_sums(
    plant: Plant, judged: JudgedDay
) -> tuple[
    float | None, float | None, float | None, Literal["array", "horizontal", "weather"] | None
]:
    """Return the energy made, and the nameplate's in that light, plain and at its temperature."""
    day, light, doubt = judged.day, judged.found.light, judged.models.doubt
    source = light.source
    doubted = source != WEATHER_MODEL and judged.condition.doubted
    if source is None or doubted or (doubt and doubt.name == source):
        return None, None, None, None
    plane, rows = light.planes[source], light.of_source & np.isfinite(day.power_w)
    if not day.kwh(plane, rows) > 0:
        return None, None, None, None
    suns = corrected_irradiance(plane, module_temperature(weather_of(day, plane)))
    level = source != "irradiance_wm2" or judged.models.optics.source(source).orientations
    return (
        day.kwh(day.power_w, rows),
        plant.capacity_kw * day.kwh(plane, rows),
        plant.capacity_kw * day.kwh(1000 * suns, rows),
        "weather" if source == WEATHER_MODEL else "horizontal" if level else "array",
    )


def _soiling(dirt: Dirt | None) -> tuple[float | None, float | None, float | None]:
    if dirt is None:
        return None, None, None
    low, loss, high = (min(max(dirt.loss + z * dirt.loss_sd, 0), 0.99) for z in (-Z_90, 0, Z_90))
    return 100 * loss, 100 * low, 100 * high


def _share_pct(part: float | None, whole: float | None) -> float | None:
    return 100 * part / whole if part is not None and whole else None
