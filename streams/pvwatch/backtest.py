"""Each predictor's error on a user's own data, beside the baseline's."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import nan
from statistics import median

import numpy as np

from pvwatch.engine.calendar import calendar_of
from pvwatch.engine.expectation.expected import PRODUCTIVE_WM2
from pvwatch.engine.expectation.predictors import PREDICTORS
from pvwatch.engine.results import Daily, Progress, Refit, Result
from pvwatch.engine.site import SiteEngine, site_key, sites_of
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
    """What the engine said of each of one plant's days, and the baseline's inputs."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.rows: dict[dt.date, Daily] = {}
        self.refits: dict[dt.date, Refit] = {}
        #: By time: the air's and the modules' temperature; the power and the light.
        self.temperatures: dict[float, tuple[float | None, float | None]] = {}
        self.readings: dict[float, tuple[float, float | None]] = {}

    def add(self, result: Result) -> None:
        if isinstance(result, Daily):
            self.rows[result.date] = result
        elif isinstance(result, Refit):
            self.refits[result.date] = result
        elif isinstance(result, Progress) and result.power_w is not None:
            time = result.time.timestamp()
            if self.readings.get(time, (0, None))[1] is None:
                self.readings[time] = result.power_w, result.irradiance_wm2

    def _sums(self, site: dict[float, list[float]]) -> dict[dt.date, list[float]]:
        """Return each day's sums of the baseline's light and of power."""
        sums: dict[dt.date, list[float]] = defaultdict(lambda: [0.0, 0.0])
        has_light = any(light is not None for _, light in self.readings.values())
        for time, (power_w, light) in sorted(self.readings.items()):
            if not has_light:
                suns = median(site[time]) if len(site[time]) > 1 else 0.0
            elif light is not None and light > PRODUCTIVE_WM2:
                measured = self.temperatures.get(time, (None, None))
                ambient, module = (nan if value is None else float(value) for value in measured)
                heat = module_temperature(Weather(nan, light, 0.0, ambient, module))
                suns = corrected_irradiance(light, heat)
            else:
                continue
            if suns > 0:
                day = sums[calendar_of(self.plant.timezone).date_of(time)]
                day[0], day[1] = day[0] + suns, day[1] + power_w
        return sums

    def figures(self, site: dict[float, list[float]]) -> Backtest:
        sums = self._sums(site)
        baseline = baseline_errors_pct(*np.array(list(sums.values())).reshape(-1, 2).T)
        errors: dict[str, list[float]] = defaultdict(list)
        held = []
        for date, error in zip(sums, baseline.tolist(), strict=True):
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
        return Backtest(self.plant.id, len(held), means, ratio, held_pct)


def backtest(records: Iterable[Record], fleet: Fleet) -> list[Backtest]:
    """Run time-ordered records through the engine, and score each plant that has readings.

    A plant with no light of any kind has its site's median output as the baseline's light.
    """
    sites = sites_of(fleet.values())
    engines = {key: SiteEngine(plants) for key, plants in sites.items()}
    trials = {id: _Trial(plant) for id, plant in fleet.items()}

    def apply(record: Record) -> None:
        key = site_key(fleet[record.plant]) if record.plant else record.site or ""
        for result in engines[key].apply(record):
            if isinstance(result, Daily | Refit | Progress):
                trials[result.plant].add(result)

    for record in records:
        if isinstance(record, Reading) and record.plant:
            temperatures, time = trials[record.plant].temperatures, record.time.timestamp()
            if temperatures.get(time, (None, None)) == (None, None):
                temperatures[time] = record.ambient_temp_c, record.module_temp_c
        apply(record)
    figures = []
    for key, plants in sites.items():
        heard = {plant.id: last for plant in plants if (last := engines[key].newest(plant.id))}
        outputs: dict[float, list[float]] = defaultdict(list)
        for id, newest in heard.items():
            apply(Event(id, newest, "end"))
            for time, (power_w, _) in trials[id].readings.items():
                outputs[time].append(power_w / (1000 * fleet[id].capacity_kw))
        figures += [trials[id].figures(outputs) for id in heard]
    return sorted(figures, key=lambda each: each.plant)
