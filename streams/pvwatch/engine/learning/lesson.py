"""What one closed day teaches of a plant's state: its dirt, its steps, and its light sensor."""

import datetime as dt
from dataclasses import dataclass
from math import exp, hypot, log

from msgspec import Struct, field
from msgspec.structs import replace

from pvwatch.engine.expectation.expected import (
    Expectation,
    expect,
    light_reference,
    uncertainty_of,
)
from pvwatch.engine.expectation.models import DayModels
from pvwatch.engine.intake.runs import Mask
from pvwatch.engine.learning.deficit import ALIKE
from pvwatch.engine.learning.geometry import seasonal_drift
from pvwatch.engine.learning.observation import Observation, last_level, observe, shows_enough
from pvwatch.engine.learning.peers import PeerVerdict
from pvwatch.engine.learning.performance import FORGOTTEN_DAYS, NEW_LEVEL_DAYS, Performance
from pvwatch.engine.learning.seasons import Seasons
from pvwatch.engine.learning.sensor_check import SensorCheck
from pvwatch.engine.learning.window import FIRST_FIT_DAYS, PEERS, Window
from pvwatch.engine.losses.causes import Causes
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.light import WEATHER_MODEL
from pvwatch.telemetry.plant import Plant
from pvwatch_models.soiling.plant_tracker import PlantTracker
from pvwatch_models.soiling.tracker import DRIFT_DAYS, DRIFT_SD

#: A day this far under the fault-free level may be the first of a step, and does not train yet.
SUSPECT_FACTOR = 0.98
#: A model that has seen fewer days than this has not seen all weathers, and is trusted less.
MATURE_DAYS = 5
#: The first model is the plant's mean over a week in which it may have changed.
FIRST_LEVEL_SD = 0.06
#: Snow that slides off cleans like this much rain.
SLIDING_SNOW_MM = 10.0
#: A smaller step than this many of a fine day's errors is within what the weather does.
STEP_SDS = 2.5
#: A reference that errs by more than a sound in-plane sensor does also errs with the season: by
#: this share of the excess a day. So do peers, by this share of how unlike the plant they are.
SOUND_SENSOR_SD, NOISE_DRIFT, UNLIKENESS_DRIFT = 0.008, 0.018, 0.03
#: A plant that errs by less than this from day to day has less that the season could move.
STEADY_SD = 0.005
#: Shade can cover a whole day while noon is lower than this. Without it, a plant's performance
#: ratio stays under the second figure.
SHADED_NOON_DEG, SOUND_RATIO = 48.0, 0.97
#: A day that gains this much, and takes the second share off the dirt, has seen a cleaning.
SUDDEN_RISE, SUDDEN_CLEANING = 0.005, 0.2


class Health(Struct):
    """A plant's state, as far as its days have shown it."""

    performance: Performance = field(default_factory=Performance)
    sensor: SensorCheck = field(default_factory=SensorCheck)
    #: The source that performance was last measured by, and how fast the season may move it.
    source: str | None = None
    drift_sd: float = DRIFT_SD
    #: It was last measured by peers that face another way, which cannot show its dirt.
    unlike_peers: bool = False
    last_performance: float | None = None
    seasons: Seasons = field(default_factory=Seasons)


@dataclass
class Lesson:
    """Takes one day into `health` and the window's labels, in place."""

    plant: Plant
    day: Day
    health: Health
    window: Window
    #: When the day closes.
    time: float
    tracker: PlantTracker | None = None
    #: What the day showed, and whether it lay at the level to be expected.
    seen: Observation | None = None
    healthy: bool = True
    accepted: bool = False
    #: A step that the light alone showed, which the peers' model must follow.
    light_step: float | None = None
    #: The tracker took a new level.
    stepped: bool = False

    def begin(self, models: DayModels) -> DayModels:
        """Return the models at the scale that the night's dust, rain and washes leave."""
        health, performance = self.health, self.health.performance
        reference = {PEERS: "peers", WEATHER_MODEL: "weather"}.get(health.source or "", "sensor")
        noise = uncertainty_of(models, reference).day_sd
        drift = health.seasons.drift(self.day.day_of_year)[0] * (health.source != PEERS)
        self.tracker = performance.start_day(self.day, noise, drift, health.drift_sd)
        return self.at_scale(models)

    def at_scale(self, models: DayModels) -> DayModels:
        performance = self.health.performance
        scale, clean_scale = performance.scales(self.tracker) if self.tracker else (1.0, 1.0)
        factor, expected_factor = performance.factor, performance.expected_factor
        if performance.faults and factor == expected_factor:
            # The scale follows a repair a day or two before the repair is sure.
            shown = min(clean_scale / performance.faults[0].level_before, 1.0)
            factor = expected_factor = shown if shown > (1 + factor) / 2 else factor
        return replace(
            models,
            scale=scale,
            clean_scale=clean_scale,
            fault_factor=factor,
            expected_factor=expected_factor,
            doubt=self.health.sensor.doubt,
        )

    def review_doubt(self, models: DayModels, causes: Causes, verdict: PeerVerdict) -> None:
        """Try a doubted sensor on the day as it reads, and end the doubt if it is right again."""
        models = replace(models, doubt=None)
        found = expect(self.day, models, None)
        doubt = self.health.sensor.doubt
        if doubt and found.light.source == doubt.name:
            seen = self._by_light(models, found, causes.usable | causes.underperformance)
            error = self._error(seen)
            self.health.sensor.review(
                self.day, models, found.light, error, seen.sd if seen else 1.0, verdict
            )
            if seen and self.tracker:
                ratio = self._performance_ratio(found, causes.usable & found.light.of_source)
                if self.health.sensor.was_wrong_before(ratio):
                    self._relearn(seen.performance)

    def _relearn(self, performance: float) -> None:
        """Drop what a wrong sensor taught."""
        self.health.sensor, self.health.performance.best_level = SensorCheck(), performance
        self.health.performance.clear_faults(self.window)
        self.window.days = []
        self.restart(performance)

    def learn(
        self, models: DayModels, found: Expectation, causes: Causes, verdict: PeerVerdict
    ) -> None:
        day, health = self.day, self.health
        accepting = models.accepting or day.acknowledged is not None
        if day.acknowledged is not None:
            health.performance.clear_faults(self.window)
        if self.tracker and causes.snow.any() and not causes.after.snow.covered:
            self.tracker.rain(SLIDING_SNOW_MM)
        if day.after.sky.clock_h != day.before.sky.clock_h:
            self.healthy = False
            return
        # A loss that began on the day that it was acknowledged is the level, not the day's mean.
        low_share = found.uncertainty.low_share
        rows = last_level(causes, found, day, low_share) if accepting else causes.usable
        seen = self._by_light(models, found, rows, least=not accepting)
        if self.tracker and not accepting:
            self._check_sensor(models, found, seen, verdict)
        doubt, source = health.sensor.doubt, found.light.source
        if source in day.sensor_faults or (doubt and doubt.name == source):
            seen = None
        if seen is None and verdict.error is not None:
            seen = Observation(health.performance.peers_level * exp(verdict.error), verdict.sd)
            source = PEERS
        if seen is None or source is None:
            self.healthy = models.blend is None and not doubt and source not in day.sensor_faults
            return
        self.seen = seen
        self._follow_source(models, found, source, verdict)
        assert self.tracker is not None
        health.performance.observed = [*health.performance.observed, day.date][-NEW_LEVEL_DAYS:]
        if accepting:
            self.accepted = True
            health.performance.accept(
                day.date, seen.performance, seen.sd, self.tracker, self.window
            )
            self.healthy = bool((rows == causes.usable).all())
        else:
            self._track(models, found, seen, verdict, by_light=source != PEERS)
            self.healthy &= not (causes.underperformance & causes.usable).any()
        # Beside peers that face another way, a slow change is the season's, and says nothing.
        health.unlike_peers = source == PEERS and verdict.unlikeness > ALIKE
        moved = 1.0 if health.unlike_peers else verdict.adaptation
        moved *= verdict.step.factor if verdict.step else 1.0
        if source == PEERS:
            health.performance.peers_level *= moved
        elif not verdict.suspect:
            health.performance.peers_level = self.tracker.performance

    def learn_seasons(self, found: Expectation) -> None:
        """Take in how far the day moved the performance. Call it last."""
        health, day, tracker = self.health, self.day, self.tracker
        if tracker is None:
            return
        now, before = tracker.clean_performance * tracker.left, health.last_performance
        health.last_performance = now
        health.seasons.follow_level(log(tracker.clean_performance), self.stepped or self.accepted)
        if before and self.seen and health.source != PEERS:
            change, light = log(now / before), found.light
            recovered = change > SUDDEN_RISE and tracker.dirt.cleaned > SUDDEN_CLEANING
            sudden = self.stepped or self.accepted or recovered or day.cleanings or day.rain_mm
            lit = light.plane_wm2 > 0
            left = day.kwh(light.plane_wm2 * light.unshaded, lit) / day.kwh(light.plane_wm2, lit)
            health.seasons.add(day.day_of_year, 0.0 if sudden else change, 1 - left)

    def follow_refit(self, before: DayModels, after: DayModels) -> DayModels:
        """Start the tracker with the first model, and again when a sensor turns out to be level."""
        was, now = (each.optics.source("irradiance_wm2").orientations for each in (before, after))
        if after.blend and self.tracker is None:
            cleaned = self.health.performance.cleaned or dt.date.min
            self.restart(1.0, days=min(FIRST_FIT_DAYS, (self.day.date - cleaned).days))
        elif self.tracker and before.blend and now and not was:
            # What passed for dirt and steps until now was the season.
            self.health.performance.clear_faults(self.window)
            self.restart(self.tracker.performance)
        waiting = before.accepting or self.day.acknowledged is not None
        return replace(after, accepting=waiting and not self.accepted and self.tracker is not None)

    def restart(self, performance: float, days: int = 0) -> None:
        """Start the tracker anew, on a plant that has been gathering dirt for so many days."""
        self.tracker, self.stepped = PlantTracker(), True
        for _ in range(days):
            self.tracker.advance()
        self.tracker.allow_season(max(self.health.drift_sd**2 - DRIFT_SD**2, 0) ** 0.5, DRIFT_DAYS)
        self.tracker.observe(performance, FIRST_LEVEL_SD)
        self.health.performance.best_level = max(self.health.performance.best_level, performance)

    def _by_light(
        self, models: DayModels, found: Expectation, rows: Mask, least: bool = True
    ) -> Observation | None:
        source = found.light.source
        if source is None or (least and not shows_enough(self.day, rows & found.light.of_source)):
            return None
        days = len(self.window.trusted(source)) or len(self.window.days) or 1
        youth = hypot(1, MATURE_DAYS / days)
        sd = uncertainty_of(models, light_reference(found.light)).day_sd * youth
        return observe(self.day, models, found, rows, sd)

    def _error(self, seen: Observation | None) -> float | None:
        if seen is None or self.tracker is None:
            return None
        return log(seen.performance / self.tracker.fault_free_performance)

    def _check_sensor(
        self, models: DayModels, found: Expectation, seen: Observation | None, verdict: PeerVerdict
    ) -> None:
        performance = self.health.performance
        source = found.light.source or WEATHER_MODEL
        if source == WEATHER_MODEL or not self.window.trusted(source):
            seen = None
        # A cleaning may explain any gain, and a long gap any change.
        excused = (
            performance.was_cleaned_lately(self.day) or performance.unseen_days >= FORGOTTEN_DAYS
        )
        excused |= self._leaves_winters_shade(models, found)
        over_best = log(seen.performance / performance.best_level) if seen and not excused else 0.0
        if self.health.sensor.doubt is None:
            error, sd = self._error(seen), seen.sd if seen else 1.0
            self.health.sensor.suspect(self.day, models, found.light, error, sd, over_best, verdict)

    def _leaves_winters_shade(self, models: DayModels, found: Expectation) -> bool:
        """Return whether a low sun is climbing, and the plant no better than a sound one can be."""
        place, today = models.optics.location, self.day.day_of_year
        if place is None:
            return False
        noon_deg = place.noon_elevation_deg(today)
        climbing = noon_deg < min(place.noon_elevation_deg(today + 1), SHADED_NOON_DEG)
        return climbing and self._performance_ratio(found, found.light.of_source) < SOUND_RATIO

    def _performance_ratio(self, found: Expectation, rows: Mask) -> float:
        rows = rows & (self.day.power_w > 0)
        rated_kwh = self.day.kwh(found.light.plane_wm2, rows) * self.plant.capacity_kw
        return self.day.kwh(self.day.power_w, rows) / max(rated_kwh, 1e-9)

    def _follow_source(
        self, models: DayModels, found: Expectation, source: str, verdict: PeerVerdict
    ) -> None:
        """Set how fast the season may move the level, and start the tracker where it must."""
        health, performance = self.health, self.health.performance
        assert self.seen is not None
        reference = "peers" if source == PEERS else light_reference(found.light)
        noise = uncertainty_of(models, reference).day_sd
        usual = DRIFT_SD * min(max(noise / STEADY_SD, 0.3), 1)
        excess = max(noise - SOUND_SENSOR_SD, 0)
        geometric = seasonal_drift(models.optics, source, self.day.day_of_year)
        unlike = UNLIKENESS_DRIFT * verdict.unlikeness * (source == PEERS)
        own = health.seasons.drift(self.day.day_of_year)[1] * (source != PEERS)
        before = health.drift_sd
        health.drift_sd = hypot(usual, NOISE_DRIFT * excess, geometric, unlike, own)
        if self.tracker is None or performance.unseen_days >= FORGOTTEN_DAYS:
            old = self.tracker.clean_performance if self.tracker else self.seen.performance
            # An open fault stays open, unless the plant has come back up.
            for fault in performance.faults:
                fault.level_before *= min(self.seen.performance / old, 1)
            self.restart(self.seen.performance)
        elif source not in (health.source, PEERS, WEATHER_MODEL) and not self.window.trusted(
            source
        ):
            self.tracker.rebase()
        elif len(performance.observed) < NEW_LEVEL_DAYS and health.drift_sd > before:
            self.tracker.allow_season((health.drift_sd**2 - before**2) ** 0.5, DRIFT_DAYS)
        health.source = source

    def _track(
        self,
        models: DayModels,
        found: Expectation,
        seen: Observation,
        verdict: PeerVerdict,
        by_light: bool,
    ) -> None:
        """Show the day to the tracker, and open or end a fault by whoever can tell best."""
        tracker, performance = self.tracker, self.health.performance
        assert tracker is not None
        reference = light_reference(found.light) if by_light else "peers"
        day_sd = uncertainty_of(models, reference).day_sd
        least = self.plant.sustained_loss_pct / 100
        smallest = min(max(least, STEP_SDS * day_sd), 0.5)
        fault = None
        if (step := verdict.step) is not None and verdict.precise:
            shown = log(seen.performance / tracker.fault_free_performance) / log(step.factor)
            cleaned = step.factor > 1 and not performance.faults
            (tracker.recover if cleaned else tracker.shift)(step.factor)
            self.stepped = True
            fault = performance.add_step(
                step.since, step.factor, step.days, tracker, self.window, least
            )
            if fault:
                fault.by_light, fault.by_peers, fault.among_peers = (
                    by_light and shown > 0.5,
                    True,
                    1.0,
                )
        elif verdict.suspect and verdict.precise:
            self.healthy = False
            return
        else:
            before = tracker.copy() if verdict.precise and by_light else None
            latest = performance.faults[-1].factor if performance.faults else 1.0
            tracker.day_sd, tracker.modelled = day_sd, reference == "weather"
            own = tracker.observe(seen.performance, seen.sd, smallest_step=smallest, fault=latest)
            # The peers would have seen a step of this plant alone.
            if own and own.factor < 1 and before and verdict.error is not None:
                sensor = self.health.sensor
                if reference == "sensor" and sensor.suspect_shared_step(
                    self.day, models, found.light, own.factor
                ):
                    self.tracker, self.healthy, self.seen = before, False, None
                    return
            self.stepped |= own is not None
            if own and by_light:
                since = performance.observed[-own.days :][0]
                fault = performance.add_step(
                    since, own.factor, own.days, tracker, self.window, least
                )
                if verdict.suspect:
                    self.light_step = own.factor
                if fault:
                    fault.by_peers = verdict.suspect or verdict.step is not None
        if fault:
            fault.confirmed = self.time
        sure_sd = day_sd if by_light else None
        performance.follow_faults(
            seen.performance, verdict.adaptation, sure_sd, tracker, self.window, least
        )
        margin = min(SUSPECT_FACTOR, 1 - day_sd)
        self.healthy = tracker.performance > margin * performance.scales(tracker)[0]
