"""A day's expected power, interval by interval, from the best reference that each one has."""

from dataclasses import dataclass, field
from math import hypot, log, nan

import numpy as np

from pvwatch.engine.calendar import HOUR_S
from pvwatch.engine.expectation.models import DayModels, Uncertainty
from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.engine.quality.day import Day
from pvwatch.engine.quality.sensors import TEMPERATURES
from pvwatch.engine.reference.light import WEATHER_MODEL, Light, light_of
from pvwatch.engine.reference.peers import USUAL_PERFORMANCE_RATIO, PeerEstimate
from pvwatch.engine.results import ReferenceName
from pvwatch_models.expected import Weather

#: Dimmer readings carry no energy, only the sensors' offsets.
PRODUCTIVE_WM2 = 5.0
#: Under this share of capacity, output says too little of a plant's health.
JUDGED_SHARE = 0.1
#: Errors grow with this power of how dim a day is, and double in variance when the irradiance
#: bends by this share of itself from one reading to the next.
DIMNESS_POWER, BROKEN_CLOUD = 0.75, 0.25
#: Light and peers are combined unless they differ by this many errors: then the whole site has a
#: loss, which peers cannot see.
AGREEMENT_SDS = 4.0
#: What is assumed of each reference until it has shown its own errors.
USUAL_UNCERTAINTY = {
    "sensor": Uncertainty(0.01, 0.018, 0.05, 0.6),
    "peers": Uncertainty(0.01, 0.018, 0.05, 0.6),
    "weather": Uncertainty(0.1, 0.18, 0.3, 0.15),
}


@dataclass
class Expectation:
    """Powers are NaN where there is no model, or no reference."""

    reference: ReferenceName
    light: Light
    #: Its irradiance is what shade leaves, or else what the peers' power amounts to.
    weather: Weather
    by_light_w: Array
    by_peers_w: Array
    #: The peers' own power over their capacity, which needs no model.
    peers_output: Array
    #: The best prediction, which leaves out faults that are under a week old.
    expected_w: Array
    #: What a shortfall is measured from: the plant as it stood at dawn. Where there is no model, it
    #: comes from the nameplate, or from the plant's usual day.
    standing_w: Array
    #: Where `standing_w` rests on a model, and on a reference that is believed.
    trusted: Mask
    uncertainty: Uncertainty
    fine_day_kwhm2: float
    #: How many times their usual error the peers have today.
    peers_blur: float = 1.0
    #: Each predictor's power from the light.
    members_w: dict[str, Array] = field(default_factory=dict)

    def difficulty(self, day: Day, rows: Mask) -> float:
        """Return how many times larger errors are over these intervals than over a fine day."""
        return _difficulty(day, self.weather, self.fine_day_kwhm2, rows)


def uncertainty_of(models: DayModels, reference: str) -> Uncertainty:
    usual = USUAL_UNCERTAINTY.get(reference, USUAL_UNCERTAINTY["sensor"])
    return models.uncertainty.get(reference, usual)


def expect(day: Day, models: DayModels, peers: PeerEstimate | None) -> Expectation:
    """Return the day's expectation, which never draws on the day's own power."""
    capacity_w, doubt = models.capacity_w, models.doubt
    unknown = np.full(len(day.times), nan)
    by_peers, theirs = peers.onto(day) if peers else (unknown, unknown)
    by_peers_w = by_peers * capacity_w / models.new_fault_factor
    corrections = {}
    if doubt:
        corrections[doubt.name] = doubt.ratio if doubt.steady and np.isnan(by_peers).all() else nan
    light = light_of(day, models.optics, corrections)

    # A sensor comes before the peers, and they before a weather model.
    from_light = np.isfinite(light.plane_wm2) & (light.measured | np.isnan(by_peers))
    from_peers = np.isfinite(by_peers) & ~from_light
    own_light = light.plane_wm2 * light.unshaded
    peers_light = 1000 / USUAL_PERFORMANCE_RATIO * by_peers_w / capacity_w / models.scale
    weather = weather_of(day, np.where(from_peers, peers_light, own_light))
    members_w: dict[str, Array] = {}
    by_light_w = unknown
    if models.blend and light.source:
        lit = weather_of(day, own_light) if from_peers.any() else weather
        gate = np.where(np.isnan(own_light), nan, capacity_w * (own_light > PRODUCTIVE_WM2))
        members = models.blend.members
        members_w = {each.name: each.power(lit, models.scale) * gate for each in members}
        by_light_w = sum((each.weight * members_w[each.name] for each in members), 0 * gate)

    reference = _most_of_the_day(day, light, from_light, from_peers)
    best_w = np.where(from_peers | np.isnan(by_light_w), by_peers_w, by_light_w)
    rough = np.where(np.isnan(own_light), theirs, models.usual_ratio * own_light / 1000)
    rough_w = capacity_w * np.where(np.isnan(rough), models.output.usual(day.hour), rough)
    corrected = light.measured & (doubt is not None and doubt.name == light.source)
    blur = peers.blur if peers else 1.0
    found = Expectation(
        reference=reference,
        light=light,
        weather=weather,
        by_light_w=by_light_w,
        by_peers_w=by_peers_w,
        peers_output=theirs,
        expected_w=best_w,
        standing_w=np.where(np.isnan(best_w), rough_w, best_w * models.new_fault_factor),
        trusted=np.isfinite(best_w) & ~corrected & _mostly_by(reference, light, from_light),
        uncertainty=uncertainty_of(models, reference).times(blur if reference == "peers" else 1),
        peers_blur=blur,
        fine_day_kwhm2=models.fine_day_kwhm2,
        members_w=members_w,
    )
    found.expected_w = _combined(day, models, found)
    return found


def weather_of(day: Day, light_wm2: Array) -> Weather:
    change = np.zeros(len(light_wm2))
    change[1:] = (light_wm2[1:] - light_wm2[:-1]) * (np.diff(day.times) <= 2 * day.seconds[1:])
    return Weather(
        hour=day.hour,
        irradiance_wm2=light_wm2,
        irradiance_change_wm2=np.where(np.isnan(change), 0, change),
        operating_h=day.times / HOUR_S,
        **{name: day.values[name] for name in (*TEMPERATURES, "wind_speed_ms")},
    )


def light_reference(light: Light) -> ReferenceName:
    return "weather" if light.source == WEATHER_MODEL else "sensor"


def _most_of_the_day(day: Day, light: Light, from_light: Mask, from_peers: Mask) -> ReferenceName:
    shares: dict[ReferenceName, Mask] = {
        "sensor": from_light & light.measured,
        "peers": from_peers,
        "weather": from_light & ~light.measured,
    }
    daylight_s = {name: float(day.daylight_s[rows].sum()) for name, rows in shares.items()}
    best = max(daylight_s, key=daylight_s.__getitem__)
    return best if daylight_s[best] else "none"


def _mostly_by(reference: ReferenceName, light: Light, from_light: Mask) -> Mask:
    """Leave out a weather model's intervals on a day that is held to a better one's errors."""
    return np.asarray(~from_light | light.measured | (reference == "weather"))


def _combined(day: Day, models: DayModels, found: Expectation) -> Array:
    """Weigh light and peers by their errors, where both are known and they agree."""
    both = np.isfinite(found.by_light_w + found.by_peers_w)
    by_light, by_peers = day.kwh(found.by_light_w, both), day.kwh(found.by_peers_w, both)
    if not (by_light > 0 and by_peers > 0):
        return found.expected_w
    light_sd = uncertainty_of(models, light_reference(found.light)).day_sd
    peers_sd = uncertainty_of(models, "peers").day_sd * found.peers_blur
    apart = abs(log(by_peers / by_light)) / found.difficulty(day, both)
    if apart > AGREEMENT_SDS * hypot(light_sd, peers_sd):
        return found.expected_w
    weight = light_sd**2 / (light_sd**2 + peers_sd**2)
    mean_w = weight * found.by_peers_w + (1 - weight) * found.by_light_w
    return np.where(both, mean_w, found.expected_w)


def _difficulty(day: Day, weather: Weather, fine_day_kwhm2: float, rows: Mask) -> float:
    rows = rows & (weather.irradiance_wm2 > 0)
    if not rows.any():
        return 1.0
    change = weather.irradiance_change_wm2[rows]
    roughness = float(np.abs(change[1:] - change[:-1]).sum() / weather.irradiance_wm2[rows].sum())
    dimness = max(1.0, fine_day_kwhm2 / day.kwh(weather.irradiance_wm2, rows))
    return float(dimness**DIMNESS_POWER * (1 + roughness / BROKEN_CLOUD) ** 0.5)
