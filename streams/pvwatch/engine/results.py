"""What the engine puts out.

Results are keyed: a later one replaces an earlier one of the same type and key, so writing one
twice is harmless. Times carry the plant's own offset. An unknown value is None, never 0.
"""

import datetime as dt
from typing import Literal, get_args

from msgspec import Struct

from pvwatch.telemetry.records import Rejected

CallOut = Literal[
    "outage", "underperformance", "sustained_loss", "peer_deficit", "sensor", "silent", "mppt"
]
#: A notice explains a loss. It sends nobody, and pages nobody.
Notice = Literal["curtailment", "snow"]
AlarmKind = Literal[CallOut, Notice]
NOTICES: tuple[Notice, ...] = get_args(Notice)

#: What a day was mostly judged by.
ReferenceName = Literal["sensor", "peers", "weather", "none"]
#: The ledger's causes, in the order in which they claim a shortfall.
CAUSES = ("maintenance", "outage", "snow", "curtailment", "clipping", "fault", "shade", "soiling")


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
    #: The ledger's outage plus fault.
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
    reference: ReferenceName | None = None
    #: The performance ratio of IEC 61724-1, and its temperature-corrected form.
    performance_ratio_pct: float | None = None
    corrected_ratio_pct: float | None = None
    #: The sums behind those two, over the intervals with both power and light: the energy made,
    #: the nameplate times the in-plane irradiation, and that corrected for temperature.
    compared_kwh: float | None = None
    rated_kwh: float | None = None
    corrected_rated_kwh: float | None = None
    #: The light that they rest on. Peers give none, so it can differ from `reference`.
    ratio_light: Literal["array", "horizontal", "weather"] | None = None


class Losses(Struct, frozen=True, gc=False):
    """A day's row of the ledger: `potential_kwh` is the sum of the rest. Key: plant, date.

    All are None on a day with no expectation.
    """

    plant: str
    date: dt.date
    potential_kwh: float | None = None
    observed_kwh: float | None = None
    unmetered_kwh: float | None = None
    maintenance_kwh: float | None = None
    outage_kwh: float | None = None
    snow_kwh: float | None = None
    curtailment_kwh: float | None = None
    clipping_kwh: float | None = None
    fault_kwh: float | None = None
    shade_kwh: float | None = None
    soiling_kwh: float | None = None
    unexplained_kwh: float | None = None


class Geometry(Struct, frozen=True):
    """What has been learnt of a plant's place under the sun, as of `date`. Key: plant.

    What the data cannot tell yet is None.
    """

    plant: str
    date: dt.date
    irradiance_plane: Literal["array", "horizontal"] | None = None
    mount: Literal["fixed", "east-west", "single-axis"] | None = None
    tilt_deg: float | None = None
    azimuth_deg: float | None = None
    #: How much later the power is stamped than the light that made it.
    offset_minutes: float | None = None
    #: Inferred from noon and day length, for a plant whose fleet file gives no location.
    latitude: float | None = None
    longitude: float | None = None
    #: The sun's azimuth and elevation in degrees, and the percentage of beam light lost there.
    shade: tuple[tuple[float, float, float], ...] = ()
    #: A sentence for each thing that the fleet file says and the data contradicts.
    disagreements: tuple[str, ...] = ()


class Degradation(Struct, frozen=True, gc=False):
    """The yearly change of a plant's clean, fault-free performance. Key: plant, date."""

    plant: str
    date: dt.date
    rate_pct_per_year: float
    low_pct_per_year: float
    high_pct_per_year: float
    years: float


class Wash(Struct, frozen=True, gc=False):
    """A logged wash, and what it brought. Key: plant, date."""

    plant: str
    date: dt.date
    predicted_gain_pct: float | None = None
    measured_gain_pct: float | None = None
    low_pct: float | None = None
    high_pct: float | None = None
    paid_back_on: dt.date | None = None


class DayPerformance(Struct, frozen=True, array_like=True):
    """A closed day as the long-term analyses see it. It stays inside the engine."""

    date: dt.date
    observed_kwh: float | None
    #: Energy over the light on the modules, temperature-corrected, in the intervals that the ledger
    #: cleared. Its yardstick never follows the plant. None if the day does not show it.
    ratio: float | None
    #: The same against the plant's own model: less noisy, but comparable only over weeks.
    performance: float | None
    #: The relative error of both. They compare only with days of the same `light`.
    sd: float
    light: str
    #: The share of the clean output that dirt took, and its error.
    soiling_loss: float | None
    soiling_sd: float
    #: What the open step faults leave of the output.
    fault_factor: float = 1.0
    washed: bool = False
    #: Rain cleaned the modules, wholly or in good part.
    rained: bool = False
    #: A sudden recovery, a few days ago, showed a cleaning that nobody logged.
    recovered: bool = False
    #: Its output over each peer's, and the peers that were washed on the day.
    peer_ratios: dict[str, float] = {}
    washed_peers: tuple[str, ...] = ()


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


Result = (
    Progress
    | Daily
    | Losses
    | Refit
    | Geometry
    | Degradation
    | Wash
    | Alarm
    | Withdrawn
    | Advice
    | Rejected
)
