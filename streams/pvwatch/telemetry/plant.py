"""A plant's description and thresholds: every key that the fleet file accepts."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Positive = Annotated[float, Meta(gt=0, le=1e12)]
Money = Annotated[float, Meta(ge=0, le=1e15)]
Percent = Annotated[float, Meta(gt=0, lt=100)]
Hours = Annotated[float, Meta(gt=0, le=24)]
Count = Annotated[int, Meta(ge=1)]


class Plant(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One metered unit: an inverter or a whole station."""

    id: str
    timezone: str
    capacity_kw: Positive
    name: str | None = None
    site: str | None = None
    interval_minutes: Annotated[float, Meta(ge=1, le=60)] = 10
    inverter_kw: Positive | None = None
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    #: Geometry that is left out is learnt, and geometry that the data contradicts is reported.
    tilt_deg: Annotated[float, Meta(ge=0, le=90)] | None = None
    #: Where the modules face: 90 is east, and 180 south.
    azimuth_deg: Annotated[float, Meta(ge=0, le=360)] | None = None
    mount: Literal["fixed", "single-axis"] | None = None
    #: What `irradiance_wm2` measures.
    irradiance_plane: Literal["array", "horizontal"] | None = None
    #: A standing limit set by the grid.
    export_limit_kw: Positive | None = None
    #: Output is throttled to a load or a battery, so that a shortfall alone is no fault.
    follows_load: bool = False

    price_per_kwh: Money | None = None
    wash_cost: Money | None = None
    #: What it costs to bring a crew to the site, once for all that it washes on that visit.
    visit_cost: Money | None = None
    currency: Annotated[str, Meta(min_length=1, max_length=16)] | None = None
    #: Each month's planned energy, January first.
    budget_kwh: Annotated[tuple[Money, ...], Meta(min_length=12, max_length=12)] | None = None

    module: str | None = None
    modules_per_string: Count | None = None
    strings: Count | None = None

    #: Rain within 24 hours that washes the modules clean.
    rain_reset_mm: Positive = 30
    #: How long after local midnight a day stays open for stragglers.
    lateness_hours: Annotated[float, Meta(ge=0, le=12)] = 2

    #: Light in which any working inverter runs.
    outage_irradiance_wm2: Positive = 200
    #: Longer than an inverter's restart, and short enough to tell of an outage within the hour.
    outage_minutes: Annotated[float, Meta(gt=0, le=1440)] = 45
    #: Output under this share of the expectation is an underperformance. Unset, the share follows
    #: the plant's own noise. Ferrero Bermejo et al. use 40, for 4 hours.
    underperformance_below_pct: Percent | None = None
    underperformance_hours: Hours = 1.5
    #: The smallest step down that is worth a visit. A noisy plant needs more days to show it.
    sustained_loss_pct: Percent = 3.5
    #: The smallest steady gap to the site's other plants that is worth a visit.
    peer_deficit_pct: Percent = 3.5
    #: Hours of daylight without a reading. Nights do not count: many loggers sleep.
    silent_hours: Annotated[float, Meta(gt=0, le=1000)] = 2
    #: The smallest lasting departure of DC voltage or current from the plant's usual.
    mppt_departure_pct: Percent = 8
