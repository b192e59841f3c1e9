"""Turns a closed day into what degradation and the review of washes need of it."""

from math import expm1

import numpy as np
from msgspec import Struct

from pvwatch.engine.intake.runs import Array
from pvwatch.engine.learning.lesson import Lesson
from pvwatch.engine.learning.observation import shows_enough
from pvwatch.engine.learning.orientation import textbook_suns
from pvwatch.engine.learning.window import PEERS
from pvwatch.engine.quality.power import STOPPED_SHARE
from pvwatch.engine.reference.light import Transposition
from pvwatch.engine.reference.peers import Comparison
from pvwatch.engine.results import DayPerformance
from pvwatch.engine.stages import JudgedDay
from pvwatch.telemetry.plant import Plant
from pvwatch_models.geometry.sun import Location

#: A source's projection onto the modules is fixed after this many of its days. By then it is
#: roughly right, and what is learnt later would pass for ageing.
SETTLING_DAYS = 120
#: In less light, the inverter's own losses and the sensor's offset weigh too much.
LEAST_WM2 = 200.0
#: Output this near the inverter's limit may be clipped for a part of the interval.
CLIPPED_SHARE = 0.97
#: Rain that removes this share of the dirt ends a comparison across a wash.
CLEANING_SHARE = 0.3


class _Projection(Struct, array_like=True):
    days: int
    way: Transposition
    location: Location | None


class Yardsticks(Struct):
    """How each source of light is projected for `DayPerformance.ratio`."""

    projections: dict[str, _Projection] = {}

    def follow(self, judged: JudgedDay) -> None:
        """Take on the day's projection, unless the source's has been fixed."""
        source, optics = judged.found.light.source, judged.models.optics
        if source is None:
            return
        days = self.projections[source].days if source in self.projections else 0
        if days < SETTLING_DAYS:
            self.projections[source] = _Projection(days + 1, optics.source(source), optics.location)

    def plane_wm2(self, judged: JudgedDay, source: str) -> Array | None:
        """Return the light on the modules, or None while its projection may yet change."""
        day, fixed = judged.day, self.projections[source]
        light = judged.found.light.aligned[source]
        if not fixed.way.orientations or fixed.location is None:
            return light
        if fixed.days < SETTLING_DAYS:
            return None
        return fixed.way.plane_wm2(light, fixed.location.sun(day.day_of_year, day.hour))

    def name(self, source: str) -> str:
        return f"{source}, projected" if self.projections[source].way.orientations else source


def day_performance(
    plant: Plant,
    judged: JudgedDay,
    lesson: Lesson,
    yardsticks: Yardsticks,
    peers: Comparison | None,
) -> DayPerformance:
    day, dirt, source = judged.day, judged.condition.dirt, judged.found.light.source
    seen = lesson.seen if lesson.health.source != PEERS else None
    # The tracker has not seen a day whose sensor is in doubt, or which showed too little.
    plane = yardsticks.plane_wm2(judged, source) if source and seen else None
    rain_share = -expm1(-(day.rain_mm or 0) / dirt.rain_scale_mm) if dirt else 0
    return DayPerformance(
        date=day.date,
        observed_kwh=day.observed_kwh,
        ratio=None if plane is None else _ratio(plant, judged, plane),
        performance=seen.performance if seen else None,
        sd=seen.sd if seen else 1.0,
        light=yardsticks.name(source) if source else "",
        soiling_loss=dirt.loss if dirt else None,
        soiling_sd=dirt.loss_sd if dirt else 0.0,
        fault_factor=lesson.health.performance.factor,
        washed=day.washed,
        rained=rain_share >= CLEANING_SHARE or any(each.cause == "rain" for each in day.cleanings),
        recovered=bool(lesson.seen and lesson.tracker and lesson.tracker.unlogged_cleaning),
        peer_ratios=_peer_ratios(plant, judged, peers) if peers else {},
        washed_peers=tuple(p.plant.id for p in (peers.peers if peers else ()) if p and p.washed),
    )


def _limit_w(plant: Plant, judged: JudgedDay) -> float:
    stated_w = 1000 * (plant.inverter_kw or np.inf)
    return CLIPPED_SHARE * min(stated_w, judged.models.inverter_limit_w)


def _ratio(plant: Plant, judged: JudgedDay, plane_wm2: Array) -> float | None:
    day = judged.day
    rows = judged.causes.usable & judged.found.light.of_source & (plane_wm2 > LEAST_WM2)
    rows &= day.power_w < _limit_w(plant, judged)
    if not shows_enough(day, rows):
        return None
    rated_w = judged.models.capacity_w * textbook_suns(day, plane_wm2[rows], rows)
    return float(day.power_w[rows] @ day.seconds[rows] / (rated_w @ day.seconds[rows]))


def _peer_ratios(plant: Plant, judged: JudgedDay, peers: Comparison) -> dict[str, float]:
    day, ratios = judged.day, {}
    own = judged.causes.usable & (day.power_w < _limit_w(plant, judged))
    for peer, output in zip(peers.peers, peers.outputs, strict=True):
        rows = own & (output > STOPPED_SHARE)
        if peer and shows_enough(day, rows):
            theirs_kwh = day.kwh(judged.models.capacity_w * output, rows)
            ratios[peer.plant.id] = day.kwh(day.power_w, rows) / theirs_kwh
    return ratios
