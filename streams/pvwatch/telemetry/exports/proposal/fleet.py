"""A proposed fleet file: what the data shows of each plant."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pvwatch.telemetry.exports.proposal.draft import Draft
from pvwatch.telemetry.exports.proposal.entry import Setting, toml_key
from pvwatch.telemetry.exports.proposal.owners import PROPOSED_SITE
from pvwatch.telemetry.zones import fixed_zone_name

#: What a sound plant's best intervals reach of its nameplate.
_PEAK_SHARE = 0.8
_UNKNOWABLE = (
    "# The data cannot tell these. Add them for cleaning advice, and for weather by location:",
    "# price_per_kwh = 0.15",
    "# wash_cost = 90",
)


def stated_timezone(drafts: Sequence[Draft]) -> str | None:
    """Return the plants' time zone, if a file of their output states it.

    UTC is what servers write anywhere, and an offset does not say when the clocks change.
    """
    for draft in drafts:
        zone = draft.sample.stated.timezone
        if zone and "/" in zone and draft.peaks_w:
            return zone
    return None


def likely_timezone(drafts: Sequence[Draft]) -> str | None:
    """Return the fixed offset of the stamps, as a suggestion."""
    offsets = {time.utcoffset() for draft in drafts for time in draft.sample.stamps[::50]}
    offset = offsets.pop() if len(offsets) == 1 else None
    return fixed_zone_name(offset.total_seconds()) if offset and not offset.seconds % 3600 else None


def fleet_lines(drafts: Sequence[Draft], timezone: str | None) -> Iterator[str]:
    """Yield the lines of a fleet file. With no time zone, it is refused until one is filled in."""
    peaks_w: dict[str, float] = {}
    steps_s: dict[str, float] = {}
    for draft in drafts:
        for id_, peak in draft.peaks_w.items():
            peaks_w[id_] = max(peak, peaks_w.get(id_, 0))
            steps_s[id_] = draft.sample.step_s
    yield "version = 1\n\n[defaults]"
    if timezone:
        yield Setting("timezone", timezone).line()
    else:
        example = likely_timezone(drafts) or "Europe/Madrid"
        yield Setting("timezone", example, doubt="name the plants' zone", active=False).line()
    if len(peaks_w) > 1:
        yield Setting("site", PROPOSED_SITE, "taken to share a sky").line()
    places = ((draft.sample.stated.latitude, draft.sample.stated.longitude) for draft in drafts)
    place = next((each for each in places if None not in each), None)
    yield from _UNKNOWABLE
    for key, value in zip(("latitude", "longitude"), place or (40.4, -3.7), strict=True):
        yield Setting(key, value, "as a file states" if place else "", active=bool(place)).line()
    largest_w = max(peaks_w.values(), default=0)
    for id_, peak in peaks_w.items():
        yield f"\n[plants.{toml_key(id_)}]"
        note = f"from a peak of {peak / 1000:.3g} kW; put in the nameplate"
        capacity = Setting("capacity_kw", _capacity_kw(peak or largest_w), note)
        if any(draft.size_in_doubt and id_ in draft.peaks_w for draft in drafts):
            # A guessed capacity would then seem to confirm the guessed unit.
            capacity = replace(capacity, note="", doubt="give the nameplate", active=False)
        yield capacity.line()
        minutes = round(steps_s[id_] / 60)
        yield Setting("interval_minutes", min(60, max(1, minutes))).line()


def _capacity_kw(peak_w: float) -> float:
    """Return a capacity of two significant figures."""
    capacity_kw = max(0.1, peak_w / 1000 / _PEAK_SHARE)
    return round(capacity_kw, 1 - math.floor(math.log10(capacity_kw)))
