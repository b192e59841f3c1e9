"""From rows in time order to records."""

from collections import defaultdict

from pvwatch.telemetry.exports.cadence import Cadence
from pvwatch.telemetry.exports.feed import Feed
from pvwatch.telemetry.exports.layout import Measure
from pvwatch.telemetry.exports.mapping import FileRule
from pvwatch.telemetry.exports.stamps import Row
from pvwatch.telemetry.messages import check_version
from pvwatch.telemetry.quality import Unusable, checked_event, impossible, reading_without
from pvwatch.telemetry.records import MEASUREMENTS, Event, Reading, Record

_SLOT = {field: slot for slot, field in enumerate(MEASUREMENTS)}


class RainCounter:
    """Turns a gauge's running total into the rain of each interval."""

    def __init__(self) -> None:
        self._at: float | None = None
        self._total_mm: float | None = None
        self._fallen_mm: float | None = None

    def fallen_mm(self, at: float, total_mm: float) -> float | None:
        if at != self._at:
            self._at = at
            if self._total_mm is None:
                self._fallen_mm, self._total_mm = None, total_mm
            elif total_mm == 0:
                # A blink or a reset: the next total that is not zero tells which.
                self._fallen_mm = 0
            else:
                rise_mm = round(total_mm - self._total_mm, 9)
                # A total that falls has started again, from zero only if it is small.
                restarted_mm = total_mm if total_mm < self._total_mm / 2 else 0
                self._fallen_mm = rise_mm if rise_mm >= 0 else restarted_mm
                self._total_mm = total_mm
        return self._fallen_mm


class Converter:
    """Holds what carries over from row to row, and from one file of an entry to the next."""

    def __init__(self) -> None:
        self._cadences: dict[tuple[FileRule, str], Cadence] = defaultdict(Cadence)
        self._gauges: dict[tuple[FileRule, str], RainCounter] = defaultdict(RainCounter)

    def record(self, feed: Feed, row: Row) -> tuple[Record, list[str]]:
        """Return a row's record and the reasons for the fields set aside, or raise Unusable."""
        layout, cells = feed.layout, row.cells
        if others := layout.others:
            if "version" in others:
                check_version(cells[others["version"]].strip() or None)
            if "kind" in others and (cells[others["kind"]].strip() or not layout.fields):
                return _event(feed, row), []
        values: list[float | None] = [None] * len(MEASUREMENTS)
        reasons = {}
        for measure in layout.measures(row.plant):
            try:
                value = feed.cells.measurement(measure, cells)
            except Unusable as reason:
                reasons[measure.field] = str(reason)
                continue
            if measure.counter or measure.unit.gathered:
                value = self._of_interval(feed, row, measure, value)
            values[_SLOT[measure.field]] = value
        plant = layout.fleet[row.plant]
        reasons.update(impossible(plant, values))
        if reasons:
            return reading_without(plant, row.time, values, list(reasons)), list(reasons.values())
        return Reading(plant.id, row.time, *values), []  # type: ignore[arg-type]

    def _of_interval(
        self, feed: Feed, row: Row, measure: Measure, value: float | None
    ) -> float | None:
        series = (feed.layout.rule, row.plant)
        if measure.counter:
            usable = value is not None and 0 <= value < 1e9
            return self._gauges[series].fallen_mm(row.at, value or 0) if usable else value
        duration_s = self._cadences[series].duration_s(row.at, feed.step_s(row.plant))
        return None if value is None else value * 3600 / duration_s


def _event(feed: Feed, row: Row) -> Event:
    columns = feed.layout.others
    texts = {name: row.cells[column].strip() for name, column in columns.items()}
    value = (
        feed.cells.number("value", columns["value"], texts["value"]) if "value" in texts else None
    )
    for_date = feed.stamps.read_date(texts["for_date"]) if texts.get("for_date") else None
    return checked_event(feed.layout.fleet[row.plant], row.time, texts["kind"], value, for_date)
