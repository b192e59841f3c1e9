"""What the engine said of a real data set, as tables, beside what the data alone shows."""

import datetime as dt
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
import pandas as pd
from msgspec.structs import astuple

from pvwatch.engine.results import NOTICES, Advice, Alarm, Daily, Losses
from pvwatch.telemetry.records import Reading
from pvwatch_models.expected.baseline import baseline_errors_pct
from pvwatch_models.expected.weather import Weather, corrected_irradiance, module_temperature

LOSS_ALARMS = ("underperformance", "sustained_loss", "peer_deficit")
#: A plant has stopped when it makes less than this share of its capacity,
STOPPED = 0.01
#: in this much light, or while its site's best plant makes this share, or for a whole day.
BRIGHT_WM2, PEERS_RUNNING = 150, 0.15
#: Dimmer readings take no part in the baseline, as in `pvwatch backtest`.
PRODUCTIVE_WM2 = 5
_MEASURED = ("power_w", "irradiance_wm2", "model_ghi_wm2", "ambient_temp_c", "module_temp_c")


@dataclass
class Outcome:
    name: str
    fleet: dict
    #: A row a plant and date: `daily.csv`, the ledger, the advice, and from the data alone
    #: `made_kwh`, `stopped_h` and the baseline's error on the days that are scored.
    days: pd.DataFrame
    #: With `first` and `last` dates, and `real` for a stop or a silence that the data shows.
    alarms: pd.DataFrame
    geometry: dict

    def days_of(self, plant, first=None, last=None):
        days = self.days[self.days.plant == plant]
        return days[days.date.between(*_span(first, last))]

    def alarms_of(self, plant, first=None, last=None):
        """Return the alarms that were open at some time on those dates."""
        first, last = _span(first, last)
        alarms = self.alarms
        return alarms[
            (alarms.plant == plant) & (alarms["first"] <= last) & (alarms["last"] >= first)
        ]

    def call_outs(self, plant, first=None, last=None):
        """Return the call-outs that opened on those dates, but for real stops and silences."""
        alarms = self.alarms_of(plant)
        opened = alarms["first"].between(*_span(first, last))
        return alarms[opened & ~alarms.real & ~alarms.kind.isin(NOTICES)]

    def years(self, plant):
        return max(self.days_of(plant).made_kwh.notna().sum(), 1) / 365

    def score(self, plant, first=None, last=None):
        days = self.days_of(plant, first, last).dropna(subset=["baseline_error_pct"])
        judged = days.dropna(subset=["error_pct"])
        observed = judged.expected_kwh * (1 + judged.error_pct / 100)
        return Score(
            days=len(judged),
            unjudged_days=len(days) - len(judged),
            error_pct=judged.error_pct.abs().mean(),
            baseline_pct=judged.baseline_error_pct.abs().mean(),
            held_pct=100
            * observed.between(judged.expected_low_kwh, judged.expected_high_kwh).mean(),
        )


@dataclass(frozen=True)
class Score:
    """Mean absolute daily errors, on the days that `pvwatch backtest` scores."""

    days: int
    #: Days that the baseline predicts and pvwatch does not.
    unjudged_days: int
    error_pct: float
    baseline_pct: float
    held_pct: float

    @property
    def ratio(self):
        return self.error_pct / self.baseline_pct


def outcome_of(name, run, records):
    """Tabulate a run that has ended, and the records that it was fed."""
    readings = _readings(run.fleet, records)
    days = _days(run.fleet, readings)
    for kind, rows, dropped in (
        (Daily, run.daily, ()),
        (Losses, run.losses, ("observed_kwh",)),
        (Advice, run.advice, ("gains", "wash_on")),
    ):
        table = _table(kind, rows).drop(columns=list(dropped))
        days = days.merge(table.astype({"date": days.date.dtype}), "outer", ["plant", "date"])
    for column in days.filter(regex="_(kwh|pct|h|mm)$"):
        days[column] = days[column].astype(float)
    return Outcome(name, dict(run.fleet), days, _alarms(run, readings), run.geometry)


def _span(first, last):
    return pd.Timestamp(first or "1970"), pd.Timestamp(last or "2200")


def _table(kind, rows):
    return pd.DataFrame(map(astuple, rows), columns=kind.__struct_fields__)


def _readings(fleet, records):
    readings = [each for each in records if isinstance(each, Reading) and each.plant]
    values = np.array(list(map(attrgetter(*_MEASURED), readings)), dtype=float)
    table = pd.DataFrame(values, columns=_MEASURED)
    table["plant"] = [each.plant for each in readings]
    table["at"] = [each.time.timestamp() for each in readings]
    if table.model_ghi_wm2.notna().any():
        table = table.groupby(["at", "plant"], as_index=False).last()
    table = table.dropna(subset=["power_w"])
    zone = next(iter(fleet.values())).timezone
    local = pd.to_datetime(table["at"] - 1, unit="s", utc=True).dt.tz_convert(zone)
    table["date"] = local.dt.tz_localize(None).dt.normalize()
    table["site"] = table.plant.map({name: plant.site or name for name, plant in fleet.items()})
    table["hours"] = table.plant.map({k: v.interval_minutes / 60 for k, v in fleet.items()})
    table["output"] = table.power_w / table.plant.map(
        {k: 1000 * v.capacity_kw for k, v in fleet.items()}
    )
    table["light"] = table.irradiance_wm2.fillna(table.model_ghi_wm2)
    due = (
        (table.light > BRIGHT_WM2)
        | (table.groupby(["site", "at"]).output.transform("max") > PEERS_RUNNING)
        | (table.groupby(["plant", "date"]).output.transform("max") < STOPPED)
        & local.dt.hour.between(10, 14)
    )
    table["stopped"] = due & (table.output < STOPPED)
    return table


def _days(fleet, readings):
    """Return each day's energy, and the error of the baseline: on light, or else on peers."""
    if readings.light.notna().any():
        columns = (readings[name].to_numpy() for name in ("ambient_temp_c", "module_temp_c"))
        weather = Weather(np.nan, readings.light.to_numpy(), 0.0, *columns)
        reference = corrected_irradiance(readings.light, module_temperature(weather))
        reference = reference.where(readings.light > PRODUCTIVE_WM2)
    else:
        together = readings.groupby(["site", "at"]).output
        reference = together.transform("median").where(together.transform("size") > 1)
        reference = reference.where(reference > 0)
    sums = pd.DataFrame(
        {
            "made_kwh": readings.power_w.clip(lower=0) * readings.hours / 1000,
            "stopped_h": readings.stopped * readings.hours,
            "reference": reference,
            "compared": readings.power_w.where(reference.notna()),
        }
    )
    days = sums.groupby([readings.plant, readings.date]).sum(min_count=1).reset_index()
    days["ratio"] = days.compared / days.reference
    days["baseline_error_pct"] = np.nan
    for _, own in days.dropna(subset=["reference"]).groupby("plant"):
        errors = baseline_errors_pct(own.reference.to_numpy(), own.compared.to_numpy())
        days.loc[own.index, "baseline_error_pct"] = errors
    return days.drop(columns=["reference", "compared"])


def _alarms(run, readings):
    own = dict(iter(readings.groupby("plant")))
    alarms = run.alarms()
    table = _table(Alarm, alarms)
    table["first"] = pd.to_datetime([alarm.opened.date() for alarm in alarms])
    table["last"] = pd.to_datetime([(a.closed or dt.datetime(2199, 1, 1)).date() for a in alarms])
    real = [_is_real(alarm, own.get(alarm.plant, readings[:0])) for alarm in alarms]
    table["real"] = np.array(real, dtype=bool)
    return table


def _is_real(alarm, readings):
    """Return whether the data shows the stop or the silence that an alarm claims."""
    opened = alarm.opened.timestamp()
    closed = alarm.closed.timestamp() if alarm.closed else np.inf
    times = readings["at"].to_numpy()
    if alarm.kind == "outage":
        # One that needs a whole day's evidence opens after that day.
        before_h = 24 if alarm.opened.hour < 5 else 3
        rows = slice(*np.searchsorted(times, (opened - 3600 * before_h, closed + 1)))
        return bool(readings.stopped.to_numpy()[rows].any())
    if alarm.kind != "silent":
        return False
    noon = alarm.opened.replace(hour=12, minute=30).timestamp()
    starts, ends = np.append(0, times), np.append(times, 1e12)
    holds_noon = (ends - noon) // 86400 > (starts - noon) // 86400
    missed = holds_noon & (ends - starts >= 2 * 3600)
    return bool((missed & (starts <= closed) & (ends >= opened - 86400)).any())
