"""The faults that are known in the real data, and what counts as finding each.

They are model-labelled from the data, but for those of `madrid`'s cells and `hurricane`, which
their sources give.
"""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from tests.real_plants.outcome import LOSS_ALARMS
from tests.real_plants.sets import folder_of

#: An alarm may open this long after the last day of its fault.
GRACE = pd.Timedelta(days=2)
#: A cause explains a day when it takes this share of the potential, and more than any fault does.
BOOKED_SHARE = 0.03


@dataclass(frozen=True)
class Fault:
    plant: str
    what: str
    first: str
    last: str
    found: Callable
    #: Only a run with the plant's own sensor can find it.
    needs_sensor: bool = False

    @property
    def spoils_trials(self):
        """Whether a loss laid over these days could not be told from the fault."""
        return self.what in ("stop", "silence", "snow", "curtailed", "halved") or "%" in self.what

    def is_found(self, outcome):
        return bool(self.found(outcome, self.plant, self.first, pd.Timestamp(self.last)))

    def __str__(self):
        dates = self.first if self.first == self.last else f"{self.first} to {self.last}"
        return f"{self.plant}: {self.what}, {dates}"


def _open(*kinds):
    def found(outcome, plant, first, last):
        return outcome.alarms_of(plant, first, last + GRACE).kind.isin(kinds).any()

    return found


def _opens(*kinds):
    def found(outcome, plant, first, last):
        alarms = outcome.alarms_of(plant, first, last + GRACE)
        return (alarms.kind.isin(kinds) & (alarms["first"] >= pd.Timestamp(first) - GRACE)).any()

    return found


def booked_days(days, cause):
    """Return, for each of the days, whether the ledger explains it by the cause."""
    lost = days[f"{cause}_kwh"]
    rivals = days[[f"{each}_kwh" for each in ("fault", "outage") if each != cause]].sum(axis=1)
    return (lost > BOOKED_SHARE * days.potential_kwh) & (lost > rivals)


def _booked(cause, share_of_days=0.8):
    def found(outcome, plant, first, last):
        return booked_days(outcome.days_of(plant, first, last), cause).mean() >= share_of_days

    return found


def _shaded(least_share):
    def found(outcome, plant, first, last):
        days = outcome.days_of(plant, first, last)
        return days.shade_kwh.sum() > least_share * days.potential_kwh.sum()

    return found


def _out_of_step(outcome, plant, first, last):
    geometry = outcome.geometry.get(plant)
    return geometry and 20 <= abs(geometry.offset_minutes or 0) <= 50


def _stop(plant, first, last=None):
    return Fault(plant, "stop", first, last or first, _open("outage"))


def _step(plant, what, first, last):
    return Fault(plant, what, first, last, _opens(*LOSS_ALARMS))


def _sensor(plant, first, last):
    return Fault(plant, "bad sensor", first, last, _open("sensor"), needs_sensor=True)


def _snow(plant, first, last, share_of_days=0.8):
    return Fault(plant, "snow", first, last, _booked("snow", share_of_days), needs_sensor=True)


TEN_DEGREES = ("sys01", "sys04", "sys05", "sys06", "sys07")
_WEAK = ("bvBOhCH3iADSZry", "1BY6WEcLGh8j5v7")
_ROOFS = ("SQ8", "SQ10", "SQ19")
CURTAILED = (
    ("2020-01-27", "2020-02-11"),
    ("2020-04-23", "2020-04-28"),
    ("2020-09-21", "2020-09-25"),
)
SNOWED = (("2013-03-23", "2013-03-24"), ("2013-04-09", "2013-04-09"), ("2013-12-04", "2013-12-08"))

KNOWN = {
    "campo-grande": [
        Fault(
            "campo-grande", "14% step", "2019-10-24", "2019-11-15", _opens(*LOSS_ALARMS, "sensor")
        )
    ],
    "india-fleet": [
        *(Fault(p, "weak", "2020-05-15", "2020-06-17", _open("peer_deficit")) for p in _WEAK),
        *(_stop(plant, "2020-06-14") for plant in _WEAK),
        *(_stop(p, "2020-06-07") for p in (*_WEAK, "wCURE6d3bPkepu2", "z9Y9gH1T5YWrNuG")),
    ],
    "hebei": [
        _stop("station01", "2018-10-23", "2018-10-24"),
        _stop("station01", "2018-12-26"),
        _stop("station01", "2018-12-27"),
        _stop("station01", "2019-03-13"),
        _snow("station01", "2019-02-10", "2019-02-19", share_of_days=0.3),
        _sensor("station04", "2019-03-20", "2019-04-20"),
    ],
    "serf-east": [_stop("serf", "2012-08-16"), *(_snow("serf", *dates) for dates in SNOWED)],
    "bonanza": [Fault("trina", "morning shade", "2018-06-01", "2018-08-31", _shaded(0.002), True)],
    "hong-kong": [
        *(
            Fault(p, "35 minutes out of step", "2021-06-01", "2021-09-01", _out_of_step)
            for p in _ROOFS
        ),
        *(_sensor(plant, "2023-02-15", "2023-03-15") for plant in _ROOFS),
        _step("SQ10", "20% step", "2022-08-10", "2022-09-10"),
        Fault("SQ8", "silence", "2021-09-09", "2021-10-24", _open("silent")),
    ],
    "madrid": [
        *(_sensor(plant, "2015-08-01", "2016-03-15") for plant in ("sys02", "sys03")),
        *(_sensor(plant, "2020-10-01", "2021-06-30") for plant in TEN_DEGREES),
        *(Fault(p, "shade", "2014-11-15", "2015-01-31", _shaded(0.02), True) for p in TEN_DEGREES),
        _step("sys01", "12% step", "2016-07-27", "2016-08-15"),
        Fault("sys01", "silence", "2021-12-21", "2022-01-20", _open("silent")),
        _stop("sys02", "2016-11-18", "2017-07-03"),
        _stop("sys07", "2018-07-19", "2019-04-04"),
        _stop("sys03", "2018-12-06", "2019-02-17"),
        _step("sys04", "halved", "2019-03-01", "2019-04-20"),
        _snow("sys03", "2021-01-08", "2021-01-17", share_of_days=0.3),
    ],
    "fontana": [
        _stop("home07", "2016-08-01", "2016-08-08"),
        _stop("home07", "2017-06-22"),
        _step("home13", "a quarter", "2017-07-17", "2017-07-18"),
        _stop("home15", "2016-08-01", "2017-07-08"),
        Fault("home14", "a third", "2016-08-01", "2017-07-31", _open("peer_deficit")),
        _step("home01", "low days", "2017-06-01", "2017-06-30"),
    ],
    "china-130mw": [
        _stop("site2", "2019-04-23"),
        *(Fault("site2", "curtailed", *dates, _booked("curtailment")) for dates in CURTAILED),
    ],
    "china-50mw": [
        _stop("china-50mw", "2019-10-23", "2019-10-24"),
        _stop("china-50mw", "2020-11-15"),
    ],
    "hurricane": [_stop("R27", "2018-09-15")],
}


def known_faults(outcome, plant=None):
    """Return the faults that lie in the plants and dates of a run."""
    first, last = outcome.days.date.min(), outcome.days.date.max()
    return [
        fault
        for fault in KNOWN.get(folder_of(outcome.name), ())
        if fault.plant in outcome.fleet
        and plant in (None, fault.plant)
        and pd.Timestamp(fault.first) <= last
        and pd.Timestamp(fault.last) >= first
        and not (fault.needs_sensor and ":" in outcome.name)
    ]


def other_call_outs(outcome, plant):
    """Return a plant's call-outs that neither a stop, a silence nor a known fault accounts for."""
    alarms = outcome.call_outs(plant)
    for fault in known_faults(outcome, plant):
        during = alarms["first"].between(fault.first, pd.Timestamp(fault.last) + GRACE)
        alarms = alarms.drop(alarms.index[during][:1])
    return alarms
