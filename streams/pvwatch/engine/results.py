"""What the engine puts out.

Results are keyed: a later one replaces an earlier one of the same type and key, so writing one
twice is harmless. Times carry the plant's own offset. An unknown value is None, never 0.
"""

import datetime as dt
from typing import Literal

from msgspec import Struct

from pvwatch.telemetry.records import Rejected

AlarmKind = Literal[
    "outage", "underperformance", "sustained_loss", "peer_deficit", "sensor", "silent", "mppt"
]


class Progress(Struct, frozen=True, gc=False):
    """A reading beside its expectation, and the day's totals so far. Key: plant, time."""

    plant: str
    time: dt.datetime
    power_w: float | None
    expected_w: float | None
    irradiance_wm2: float | None
    observed_kwh: float | None
    expected_kwh: float | None
    nlme_kwh: float | None
    irradiation_kwhm2: float | None


class Daily(Struct, frozen=True, gc=False):
    """One plant's local day. Key: plant, date."""

    plant: str
    date: dt.date
    observed_kwh: float | None = None
    coverage: float | None = None
    nlme_kwh: float | None = None
    nlme_error_pct: float | None = None
    expected_kwh: float | None = None
    error_pct: float | None = None
    model: str | None = None
    expected_low_kwh: float | None = None
    expected_high_kwh: float | None = None
    rain_mm: float | None = None
    mass_gm2: float | None = None
    mass_reset: Literal["rain", "wash"] | None = None
    soiling_loss_pct: float | None = None
    soiling_low_pct: float | None = None
    soiling_high_pct: float | None = None
    soiling_lost_kwh: float | None = None
    #: Lost to outages, underperformance and sustained losses, each kWh counted once.
    fault_lost_kwh: float | None = None
    irradiation_kwhm2: float | None = None
    #: The day's daylight falls into these four.
    up_h: float | None = None
    outage_h: float | None = None
    maintenance_h: float | None = None
    missing_h: float | None = None
    #: Outages that began on this day, and the energy that outages cost on it.
    outages: int | None = None
    outage_lost_kwh: float | None = None
    time_availability_pct: float | None = None
    energy_availability_pct: float | None = None


class Refit(Struct, frozen=True):
    """How each predictor did on a day, and the NLME fit that followed. Key: plant, date."""

    plant: str
    date: dt.date
    #: Each predictor's percentage error, by name.
    errors_pct: dict[str, float]
    #: `waiting` for enough days, `fitted`, `unchanged` for want of a usable day, or `failed`:
    #: the last good model stays in use, and `nlme_note` says why.
    nlme_status: Literal["waiting", "fitted", "unchanged", "failed"]
    nlme_note: str | None
    nlme_coefficients: dict[str, float]


class Alarm(Struct, frozen=True, gc=False):
    """An alarm as it now stands; sent again when it changes. Key: plant, kind, opened."""

    plant: str
    kind: AlarmKind
    opened: dt.datetime
    closed: dt.datetime | None
    lost_kwh: float | None
    detail: str


class Withdrawn(Struct, frozen=True, gc=False):
    """Takes back an alarm that rested on part of a day, when the rest did not bear it out."""

    alarm: Alarm


class Advice(Struct, frozen=True, gc=False):
    """Whether a wash pays, as known at the end of `date`. Key: plant, date."""

    plant: str
    date: dt.date
    action: Literal["wash", "wait"]
    wash_on: dt.date | None
    net_gain: float | None
    reason: str
    #: The net gain of a wash on each coming day, the day after `date` first, for the schedule.
    gains: tuple[float, ...] = ()


class SiteDay(Struct, frozen=True, gc=False):
    """A plant's day as its site's engine needs it. Drivers only pass it on, keyed by `site`."""

    site: str
    plant: str
    date: dt.date
    #: False while the day may yet grow, or when the plant has stopped sending.
    final: bool
    #: Hourly means, packed. Empty for a day with nothing to compare.
    hours: bytes = b""
    acknowledged: bool = False


Result = Progress | Daily | Refit | Alarm | Withdrawn | Advice | SiteDay | Rejected
