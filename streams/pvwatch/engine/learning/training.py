"""Takes a closed day into the errors, the geometry and the window, and refits the predictors."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from pvwatch.engine.expectation.expected import (
    JUDGED_SHARE,
    PRODUCTIVE_WM2,
    USUAL_UNCERTAINTY,
    Expectation,
    light_reference,
    weather_of,
)
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.expectation.nlme import fit_nlme
from pvwatch.engine.intake.intervals import LIGHTS
from pvwatch.engine.intake.runs import Array, Mask, median
from pvwatch.engine.learning.accuracy import Accuracy, PredictorErrors, log_error
from pvwatch.engine.learning.geometry import GeometryFit
from pvwatch.engine.learning.lesson import Lesson
from pvwatch.engine.learning.observation import shows_enough
from pvwatch.engine.learning.peers import PeerVerdict
from pvwatch.engine.learning.refit import refit
from pvwatch.engine.learning.window import (
    FIRST_FIT_DAYS,
    PEERS,
    USABLE_COVERAGE,
    TrainingDay,
    pack,
)
from pvwatch.engine.losses.causes import Causes
from pvwatch_models.errors import FitError

#: A day trains when this share of its light fell while the plant ran freely.
FREE_SHARE = 0.5
#: Curtailed days lack the bright hours, so they train once in so many days, to displace few others.
HELD_DAYS = 7
#: A first NLME fit takes ten times as long as a refit, so a failed one is tried this seldom.
NLME_RETRY_DAYS = 3

Status = Literal["waiting", "fitted", "unchanged", "failed"]


class Fits(Struct):
    """What the daily fits carry from one day to the next, beside the window."""

    geometry: GeometryFit = field(default_factory=GeometryFit)
    accuracy: dict[str, Accuracy] = {}
    predictors: PredictorErrors = field(default_factory=PredictorErrors)
    nlme_failures: int = 0


@dataclass
class Training:
    """Changes `fits` and the lesson's window in place."""

    lesson: Lesson
    fits: Fits
    found: Expectation
    causes: Causes
    status: Status = "waiting"
    note: str | None = None

    def next_models(self, models: DayModels, verdict: PeerVerdict) -> DayModels:
        """Return tomorrow's models. Whatever goes wrong in a refit, the last good one stays."""
        lesson, day, light = self.lesson, self.lesson.day, self.found.light
        self.status = "unchanged" if models.blend or models.nlme else "waiting"
        doubt = lesson.health.sensor.doubt
        believed = light.source not in day.sensor_faults and not (
            doubt and doubt.name == light.source
        )
        self._add_errors(models, verdict, believed)
        after = replace(
            models,
            uncertainty={name: each.uncertainty for name, each in self.fits.accuracy.items()},
            output=models.output.with_day(day, self._free_output(models)),
        )
        rows = self.causes.usable & np.isfinite(light.plane_wm2)
        if models.blend is None and believed and shows_enough(day, rows):
            ratio = day.kwh(day.power_w, rows) / day.kwh(light.plane_wm2, rows) * 1000
            after = replace(after, usual_ratio=min(max(ratio / models.capacity_w, 0.5), 1.5))
        if believed and day.after.sky.doubted_h is None and len(day.times):
            optics = self.fits.geometry.learn(
                lesson.plant, day, models, self.found, self.causes, lesson.healthy
            )
            after = replace(after, optics=optics)
            if lesson.healthy and light.measured.any():
                lesson.health.sensor.add_peak(day, models, light)
        source = light.source if believed and light.source else PEERS
        if not self._add_to_window(models, source):
            return after
        try:
            return self._refit(after, models, source)
        except Exception as error:
            known = isinstance(error, FitError)
            self.status, self.note = "failed", str(error) if known else repr(error)
            return replace(after, optics=replace(after.optics, sources=models.optics.sources))

    def _free_output(self, models: DayModels) -> Array:
        causes, day = self.causes, self.lesson.day
        held = day.maintenance | causes.outage | causes.snow | causes.curtailment
        return np.where(held, np.nan, day.power_w / models.capacity_w)

    def _add_errors(self, models: DayModels, verdict: PeerVerdict, believed: bool) -> None:
        found, day, rows = self.found, self.lesson.day, self.causes.usable
        if self.lesson.accepted or models.new_fault_factor < 1 or not shows_enough(day, rows):
            return
        difficulty = found.difficulty(day, rows)
        series = {"peers": found.by_peers_w}
        if believed:
            own_w = np.where(found.light.of_source, found.by_light_w, np.nan)
            series[light_reference(found.light)] = own_w
        if believed or models.doubt:
            series["combined"] = found.expected_w
        for name, expected_w in series.items():
            if (error := log_error(day, expected_w, rows)) is None:
                continue
            usual = USUAL_UNCERTAINTY.get(name) or found.uncertainty
            accuracy = self.fits.accuracy.setdefault(name, Accuracy.like(usual))
            by_peers = name == "peers" or (name, found.reference) == ("combined", "peers")
            blur = found.peers_blur if by_peers else 1
            accuracy.add_day(abs(error) / difficulty / blur, not self.lesson.healthy)
            judged = (rows | self.causes.underperformance) & (
                expected_w > JUDGED_SHARE * models.capacity_w
            )
            if name != "combined":
                accuracy.add_readings(day, expected_w, judged)
        if believed and self.lesson.healthy and found.members_w:
            day_sd = self.fits.accuracy.get(light_reference(found.light), Accuracy((0.01,))).day_sd
            for name, watts in found.members_w.items():
                if (error := log_error(day, watts, rows)) is not None:
                    self.fits.predictors.add(name, abs(error) / difficulty, day_sd)

    def _add_to_window(self, models: DayModels, source: str) -> bool:
        """Keep the day if it is whole enough, and return whether it trains now."""
        lesson, day, light = self.lesson, self.lesson.day, self.found.light
        if source == PEERS:
            weather, raw, known = self.found.weather, None, np.isfinite(self.found.by_peers_w)
        else:
            weather = weather_of(day, light.plane_wm2 * light.unshaded)
            raw, known = light.aligned[source], light.of_source
        irradiance = weather.irradiance_wm2
        known = known & np.isfinite(day.power_w + irradiance)
        rows: Mask = self.causes.usable & known & (irradiance > PRODUCTIVE_WM2)
        # A plant that is held every day must still learn, from the hours that are free.
        spared = known & ~self.causes.curtailment
        free = day.kwh(irradiance, rows) >= FREE_SHARE * day.kwh(irradiance, spared)
        whole = day.coverage(known) >= USABLE_COVERAGE
        if not (whole and free and shows_enough(day, rows) and day.kwh(day.power_w, rows) > 0):
            return False
        if lesson.seen is None and not lesson.healthy:
            return False
        known_days = lesson.window.trusted(source)
        choosy = self.causes.curtailment.any() and len(known_days) >= 2 * FIRST_FIT_DAYS
        if choosy and (day.date - known_days[-1].date).days < HELD_DAYS:
            return False
        columns = irradiance if raw is None else raw, weather.irradiance_change_wm2
        packed = pack(
            day, rows, *columns, np.nan_to_num(light.sunshine), day.power_w / models.capacity_w
        )
        scale = lesson.tracker.performance if lesson.tracker else 1.0
        held_out = not lesson.healthy
        lesson.window.add(
            TrainingDay(day.date, packed, scale, day.before.mass_gm2, held_out, 1.0, source)
        )
        return lesson.healthy

    def _refit(self, after: DayModels, before: DayModels, source: str) -> DayModels:
        window = self.lesson.window
        days = len(window.trusted(source))
        # A stand-in trains nothing until it has a week of its own.
        best = next((name for name in LIGHTS if window.trusted(name)), PEERS)
        if days < FIRST_FIT_DAYS and not (source == best and (before.blend or before.nlme)):
            return after
        sample = window.sample(source, after.optics, before.optics)
        fine_day_kwhm2 = median(sample.by_day(sample.weather.irradiance_wm2), share=0.75) / 1000
        after, self.status = replace(after, fine_day_kwhm2=fine_day_kwhm2), "fitted"
        if source != PEERS:
            after = replace(after, blend=refit(sample, self.fits.predictors, before.blend))
        if before.nlme is None and self.fits.nlme_failures % NLME_RETRY_DAYS:
            self.fits.nlme_failures, self.status = self.fits.nlme_failures + 1, "waiting"
            return after
        try:
            return replace(after, nlme=fit_nlme(sample, before.nlme))
        except Exception as error:
            self.fits.nlme_failures += 1
            self.status, self.note = (
                "failed",
                str(error) if isinstance(error, FitError) else repr(error),
            )
            return after
