"""Which way the modules face, and whether a sensor lies in their plane or on the level.

Each orientation is scored on how well it explains a day's curve at a free level, on that level
beside the days before, and a little on that level through the seasons. So dirt and faults hardly
move the answer.
"""

import numpy as np
from msgspec import Struct, field

from pvwatch.engine.intake.runs import Array, Mask
from pvwatch.engine.quality.day import Day
from pvwatch.engine.reference.envelope import Envelope
from pvwatch.engine.reference.light import Transposition
from pvwatch.telemetry.plant import Plant
from pvwatch_models.expected.weather import HEATING_K_PER_WM2, corrected_irradiance, filled
from pvwatch_models.geometry.planes import ORIENTATIONS, Orientation, plane_irradiance
from pvwatch_models.geometry.sun import Sun

#: Scores follow this many days, and weigh against the fleet file as the second figure at most.
MEMORY_DAYS, MOST_EVIDENCE_DAYS = 300, 25
#: After the first figure of days, one day in the second figure is enough.
SETTLED_DAYS, SETTLED_PACE_DAYS = 180, 3
#: A sensor is taken to be level when an orientation cuts the log error by the first figure, and
#: stays so down to the second.
LEVEL_EVIDENCE = (0.15, 0.03)
#: A gentle tilt can mimic shade or a clock's error, and so needs this much more evidence.
GENTLE_DEG, GENTLE_EVIDENCE = 15, 0.2
#: What a change of level through the year counts for, beside an error within a day.
SEASON_WEIGHT = 0.3
#: How far the fleet file's angles may be off, and the most that they count against the data.
TILT_SD_DEG, AZIMUTH_SD_DEG, MOST_HINT = 8.0, 15.0, 5.0
#: Near the horizon, reflection and the sensor's cosine error hide the orientation.
LEAST_SUN = 0.15
#: Modules lose this share of their efficiency for each factor of e in dimness.
DIM_LIGHT_LOSS = 0.025
#: The blend of orientations has this many members at most.
MOST_ORIENTATIONS = 6

_TILTS, _AZIMUTHS = np.array([each[1:] for each in ORIENTATIONS]).T
_MOUNTS = np.array([each.mount for each in ORIENTATIONS])


def _zeros() -> np.ndarray:
    return np.zeros(len(ORIENTATIONS), np.float32)


class OrientationFit(Struct, array_like=True):
    """For each of ORIENTATIONS. The first, which is level, stands for a sensor taken as it is."""

    misfit: np.ndarray = field(default_factory=_zeros)
    level: np.ndarray = field(default_factory=_zeros)
    yearly_level: np.ndarray = field(default_factory=_zeros)
    days: int = 0

    def is_due(self, day: Day) -> bool:
        return self.days < SETTLED_DAYS or day.date.toordinal() % SETTLED_PACE_DAYS == 0

    def learn(
        self, day: Day, sun: Sun, light: Array, share: Array, rows: Mask, may_be_in_plane: bool
    ) -> None:
        rows = rows & (light > 50) & (sun.up > max(LEAST_SUN, 0.4 * sun.up.max()))
        if day.seconds[rows].sum() < 3 * 3600 or rows.sum() < 4:
            return
        chosen = np.flatnonzero(rows)[:: max(1, np.count_nonzero(rows) // 30)]
        seen = Sun(sun.east[chosen], sun.north[chosen], sun.up[chosen], sun.extraterrestrial_wm2)
        planes = plane_irradiance(ORIENTATIONS, light[chosen], seen)
        if may_be_in_plane:
            planes[0] = light[chosen]
        suns, made = textbook_suns(day, planes, chosen), share[chosen]
        ratio = made.sum() / suns.sum(axis=1)
        within = np.abs(made - ratio[:, None] * suns).sum(axis=1) / made.sum()
        moved = np.log(ratio) - self.level
        between = np.minimum(np.abs(moved), 0.15) * (self.days > 0)
        self.days += 1
        self.yearly_level += (np.log(ratio) - self.yearly_level) / min(self.days, MEMORY_DAYS)
        seasonal = np.abs(self.level + moved / min(self.days, 5) - self.yearly_level)
        misfit = np.log(within + 0.5 * between + SEASON_WEIGHT * seasonal + 0.01)
        self.misfit += (misfit - self.misfit) / min(self.days, MEMORY_DAYS)
        self.level += moved / min(self.days, 5)

    def learn_from_clear_sky(
        self, day: Day, sun: Sun, envelope: Envelope, share: Array, rows: Mask
    ) -> None:
        """Take a day whose output kept to its envelope as one of clear sky."""
        high = rows & (sun.up > LEAST_SUN)
        clear = high & (share > 0.85 * envelope.at(day.hour))
        if envelope.days >= 7 and clear.sum() > 0.8 * high.sum():
            self.learn(day, sun, sun.clear_ghi_wm2, share, clear, may_be_in_plane=False)

    def choose(
        self, plant: Plant, may_be_in_plane: bool, before: Transposition
    ) -> tuple[tuple[Orientation, ...], tuple[float, ...]]:
        """Return the likeliest orientations with their weights, or none for an in-plane sensor."""
        if may_be_in_plane and not self.shows_level_sensor(plant, bool(before.orientations)):
            return (), ()
        cost = min(self.days, MOST_EVIDENCE_DAYS) * self.misfit + _hint(plant)
        best = np.argsort(cost, kind="stable")[:MOST_ORIENTATIONS]
        weights = np.exp(cost[best[0]] - cost[best].astype(float))
        best, weights = best[weights > 0.05], weights[weights > 0.05]
        return tuple(ORIENTATIONS[k] for k in best), tuple((weights / weights.sum()).tolist())

    def shows_level_sensor(self, plant: Plant, was_level: bool) -> bool:
        doubt = GENTLE_EVIDENCE * ((_TILTS < GENTLE_DEG) & (_MOUNTS != "single-axis"))
        misfit = self.misfit + doubt + _hint(plant) / MOST_EVIDENCE_DAYS / 2
        gain = float(self.misfit[0] - misfit[1:].min())
        # A few days' evidence must be the stronger.
        needed = LEVEL_EVIDENCE[was_level] * (1 + 6 / (self.days + 1))
        if plant.irradiance_plane == "horizontal":
            return self.days < MOST_EVIDENCE_DAYS or gain > -LEVEL_EVIDENCE[0] - GENTLE_EVIDENCE
        return gain > needed * (2 if plant.irradiance_plane == "array" else 1)

    @property
    def best(self) -> Orientation:
        """The orientation by the data alone."""
        return ORIENTATIONS[int(np.argmin(self.misfit))]


def textbook_suns(day: Day, plane_wm2: Array, rows: slice | np.ndarray = slice(None)) -> Array:
    """Return the output of usual modules in that light, as a share of their rating."""
    air_c = filled(day.values["ambient_temp_c"][rows], 20.0)
    module_c = filled(day.values["module_temp_c"][rows], air_c + HEATING_K_PER_WM2 * plane_wm2)
    dimness = np.log(np.maximum(plane_wm2, 10) / 1000)
    return np.asarray(corrected_irradiance(plane_wm2, module_c) * (1 + DIM_LIGHT_LOSS * dimness))


def _hint(plant: Plant) -> Array:
    """Return the log odds against each orientation, by the fleet file and by what is usual."""
    fixed = _MOUNTS == "fixed"
    tilt, tilt_sd = (25.0, 25.0) if plant.tilt_deg is None else (plant.tilt_deg, TILT_SD_DEG)
    azimuth, azimuth_sd = plant.azimuth_deg, AZIMUTH_SD_DEG
    if azimuth is None:
        # With no hemisphere given, no way is likelier than another.
        azimuth = 0.0 if (plant.latitude or 0) < 0 else 180.0
        azimuth_sd = np.inf if plant.latitude is None else 80.0
    turned = ((_AZIMUTHS - azimuth + 180) % 360 - 180) * fixed * (_TILTS > 0)
    cost = ((_TILTS - tilt) / tilt_sd) ** 2 / 2 + (turned / azimuth_sd) ** 2 / 2
    tracker = _MOUNTS == "single-axis"
    cost = np.where(tracker, 1.0, cost + ~fixed)
    if plant.mount is not None:
        cost = np.where(tracker == (plant.mount == "single-axis"), cost * ~tracker, MOST_HINT)
    return np.minimum(cost, MOST_HINT)
