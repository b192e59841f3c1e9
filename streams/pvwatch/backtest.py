"""Each predictor's error on a user's own data, beside the baseline's."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import nan

import numpy as np

from pvwatch.engine.calendar import calendar_of
from pvwatch.engine.plant import PlantEngine
from pvwatch.engine.predictors import PREDICTORS
from pvwatch.engine.results import Daily, Progress, Refit
from pvwatch.engine.window import PRODUCTIVE_WM2
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading, Record
from pvwatch_models.expected import Weather
from pvwatch_models.expected.baseline import baseline_errors_pct
from pvwatch_models.expected.weather import corrected_irradiance, module_temperature

COLUMNS = ("baseline", "nlme", *PREDICTORS, "expected")


@dataclass(frozen=True)
class Backtest:
    """One plant's figures, over the scored days that have an expectation."""

    plant: str
    days: int
    #: The mean absolute daily percentage error of each of COLUMNS that made predictions.
    errors_pct: dict[str, float]
    #: The error of `expected` over the baseline's.
    ratio: float | None
    #: The share of those days that the 90% interval held.
    held_pct: float | None


class _Trial:
    """One plant's engine, and what it said of each day."""

    def __init__(self, plant: Plant) -> None:
        self.engine = PlantEngine(plant)
        self.rows: dict[dt.date, Daily] = {}
        self.refits: dict[dt.date, Refit] = {}
        self.sums: dict[dt.date, list[float]] = defaultdict(lambda: [0.0, 0.0])

    def apply(self, record: Record) -> None:
        for result in self.engine.apply(record):
            if isinstance(result, Daily):
                self.rows[result.date] = result
            elif isinstance(result, Refit):
                self.refits[result.date] = result
            elif isinstance(result, Progress) and isinstance(record, Reading):
                self._add(record, result.power_w)

    def _add(self, reading: Reading, power_w: float | None) -> None:
        irradiance = reading.irradiance_wm2
        if power_w is None or irradiance is None or irradiance <= PRODUCTIVE_WM2:
            return
        measured = reading.ambient_temp_c, reading.module_temp_c
        ambient, module = (nan if value is None else float(value) for value in measured)
        temperature = module_temperature(Weather(nan, irradiance, 0.0, ambient, module))
        date = calendar_of(self.engine.plant.timezone).date_of(reading.time.timestamp())
        self.sums[date][0] += corrected_irradiance(irradiance, temperature)
        self.sums[date][1] += power_w

    def figures(self) -> Backtest:
        baseline = baseline_errors_pct(*np.array(list(self.sums.values())).reshape(-1, 2).T)
        errors: dict[str, list[float]] = defaultdict(list)
        held = []
        for date, error in zip(self.sums, baseline.tolist(), strict=True):
            row = self.rows[date]
            if np.isnan(error) or row.error_pct is None:
                continue
            own = {"baseline": error, "nlme": row.nlme_error_pct, "expected": row.error_pct}
            for name, value in (own | self.refits[date].errors_pct).items():
                if value is not None:
                    errors[name].append(abs(value))
            observed_kwh = (row.expected_kwh or 0) * (1 + row.error_pct / 100)
            held.append((row.expected_low_kwh or 0) <= observed_kwh <= (row.expected_high_kwh or 0))
        means = {name: float(np.mean(errors[name])) for name in COLUMNS if errors[name]}
        ratio = means["expected"] / means["baseline"] if means.get("baseline") else None
        held_pct = 100 * float(np.mean(held)) if held else None
        return Backtest(self.engine.plant.id, len(held), means, ratio, held_pct)


def backtest(records: Iterable[Record], fleet: Fleet) -> list[Backtest]:
    """Run time-ordered records through the engine, and score each plant that has readings."""
    trials: dict[str, _Trial] = {}
    for record in records:
        if record.plant not in trials:
            trials[record.plant] = _Trial(fleet[record.plant])
        trials[record.plant].apply(record)
    figures = []
    for plant, trial in sorted(trials.items()):
        if (newest := trial.engine.newest) is not None:
            trial.apply(Event(plant, newest, "end"))
            figures.append(trial.figures())
    return figures
