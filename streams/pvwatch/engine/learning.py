"""The daily refit: each predictor's record, and from it and the window the next day's outlook."""

from math import exp, log
from typing import Any

import numpy as np
from msgspec import Struct

from pvwatch.engine.day.measure import Day
from pvwatch.engine.day.runs import Array
from pvwatch.engine.nlme import Nlme
from pvwatch.engine.outlook import Member, Outlook
from pvwatch.engine.predictors import PREDICTORS, Predictor
from pvwatch.engine.score import JUDGED_SHARE, Score
from pvwatch.engine.window import Sample
from pvwatch_models.errors import FitError

#: A predictor's record forgets at this rate a day.
FORGETTING = 0.06
#: Weights go as the record to this power, so a predictor 10% worse weighs a third as much.
SHARPNESS = -12
LEAST_WEIGHT = 0.1
#: The level is the mean of a quick and a slow average, with these half-lives in days.
LEVEL_HALF_LIVES = (1.5, 7.0)
#: The standard deviation of a fine day's error is taken over so many days. Those of a middling
#: plant stand in until this one has shown its own.
NOISE_DAYS = 20
USUAL_ERRORS = (0.004, 0.006, 0.008, 0.012)
LEAST_NOISE = 0.002
#: How fast the interval widens after a miss, and narrows after a hit.
INTERVAL_LEARNING = 0.15


class Record(Struct):
    """Out-of-sample errors on fault-free readings, scaled to a fine day's."""

    #: Each predictor's fading mean absolute error.
    errors: dict[str, float] = {}
    #: The blend's last absolute errors.
    recent: tuple[float, ...] = USUAL_ERRORS
    #: The 90% interval's half width, in standard deviations.
    width: float = 1.8

    def note(self, day: Day, score: Score, difficulty: float) -> None:
        observed_kwh = day.kwh(day.power_w, score.telling)

        def error(watts: Array) -> float:
            return abs(log(observed_kwh / max(day.kwh(watts, score.telling), 1e-9))) / difficulty

        # Adaptive conformal inference (Gibbs and Candès, 2021): it settles at one miss in ten.
        missed = error(score.expected_w) > self.margin
        self.width = max(1.0, self.width * exp(INTERVAL_LEARNING * (missed - 0.1)))
        self.recent = (*self.recent, error(score.expected_w))[-NOISE_DAYS:]
        for name, watts in score.rivals_w.items():
            before = self.errors.get(name, self.noise)
            # Capped, so that one freak day does not decide the blend for weeks.
            self.errors[name] = before + FORGETTING * (min(error(watts), 4 * self.noise) - before)

    @property
    def noise(self) -> float:
        """The standard deviation of a fine day's error, unmoved by a few freak days."""
        errors = np.minimum(self.recent, 3 * np.median(self.recent))
        return max(1.3 * float(errors.mean()), LEAST_NOISE)

    @property
    def margin(self) -> float:
        """The error that nine days in ten stay within."""
        return self.width * self.noise

    def weights(self, names: list[str]) -> list[float]:
        known = [self.errors.get(name, np.inf) + 1e-6 for name in names]
        weights = np.array(known) ** SHARPNESS if min(known) < np.inf else np.eye(len(names))[0]
        weights[weights < LEAST_WEIGHT * weights.sum()] = 0
        return list((weights / weights.sum()).tolist())


def refit(
    sample: Sample, record: Record, nlme: Nlme | None, before: Outlook | None, capacity_w: float
) -> Outlook:
    """Return the outlook after `before`, at its scale. Raises FitError if there can be none."""
    previous: dict[str, Any] = (
        {each.name: each.predictor for each in before.members} if before else {}
    )
    fitted: dict[str, Predictor] = {}
    for name, kind in PREDICTORS.items():
        try:
            fitted[name] = kind.fit(sample, previous.get(name))
        except FitError:
            if name in previous:
                fitted[name] = previous[name]
            elif name == "physical":
                raise
    members = tuple(
        Member(name, predictor, _gain(predictor, sample), weight)
        for (name, predictor), weight in zip(
            fitted.items(), record.weights(list(fitted)), strict=True
        )
    )
    expected = members[0].power(sample.weather, sample.scale)
    judged = expected >= JUDGED_SHARE
    scatter = np.abs(sample.power[judged] / expected[judged] - 1) if judged.any() else np.ones(1)
    return Outlook(
        capacity_w=capacity_w,
        members=members,
        nlme=nlme,
        scale=before.scale if before else 1.0,
        clean_scale=before.clean_scale if before else 1.0,
        fine_day_kwhm2=float(np.quantile(sample.by_day(sample.weather.irradiance_wm2), 0.75))
        / 1000,
        margin=record.margin,
        reading_sd=float(np.quantile(scatter, 0.95)) / 2,
    )


def _gain(predictor: Predictor, sample: Sample) -> float:
    """Return a robust average of how recent days stood to the predictor."""
    expected = np.maximum(sample.by_day(predictor.power(sample.weather, sample.scale)), 1e-9)
    ratios = sample.by_day(sample.power) / expected
    middle = float(np.median(ratios))
    spread = 2 * float(np.median(np.abs(ratios - middle))) + 1e-9
    levels = []
    for half_life in LEVEL_HALF_LIVES:
        weight, level = expected * 0.5 ** (np.arange(len(ratios))[::-1] / half_life), middle
        for _ in range(3):
            level = float(
                np.average(ratios, weights=weight / np.maximum(np.abs(ratios - level), spread))
            )
        levels.append(level)
    return float(np.mean(levels))
