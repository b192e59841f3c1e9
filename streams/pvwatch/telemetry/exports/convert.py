"""From rows in time order to records."""

from collections import defaultdict
from operator import attrgetter

from msgspec.structs import replace

from pvwatch.telemetry.exports.cadence import Cadence
from pvwatch.telemetry.exports.cells import SLOTS, Values
from pvwatch.telemetry.exports.feed import LONGEST_STEP_S, Feed
from pvwatch.telemetry.exports.layout import Measure
from pvwatch.telemetry.exports.mapping import FileRule
from pvwatch.telemetry.exports.stamps import StampedRow
from pvwatch.telemetry.messages import check_version
from pvwatch.telemetry.quality import Unusable, bounds, checked_event, checked_reading
from pvwatch.telemetry.records import MEASUREMENTS, Event, Reading, Record, is_modelled
from pvwatch.telemetry.tables.numbers import BLANKS

_LARGEST_TOTAL_MM = 100_000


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


class EnergyCounter:
    """Adds up the energy of each interval, as a meter would."""

    def __init__(self) -> None:
        self._at: float | None = None
        self._before_wh = self._total_wh = 0.0

    def total_wh(self, at: float, made_wh: float) -> float:
        if at != self._at:
            self._at, self._before_wh = at, self._total_wh
        self._total_wh = self._before_wh + max(0, made_wh)
        return self._total_wh


class Converter:
    """Holds what carries over from row to row, and from one file of an entry to the next."""

    def __init__(self) -> None:
        self._cadences: dict[tuple[FileRule, str], Cadence] = defaultdict(Cadence)
        self._gauges: dict[tuple[FileRule, str], RainCounter] = defaultdict(RainCounter)
        self._counters: dict[str, EnergyCounter] = defaultdict(EnergyCounter)
        self._standing: dict[tuple[FileRule, str, str, int], str] = {}

    def record(self, feed: Feed, row: StampedRow) -> tuple[Record, list[str]]:
        """Return a row's record and the reasons for the fields set aside, or raise Unusable."""
        layout, cells = feed.layout, row.cells
        if others := layout.others:
            if "version" in others:
                check_version(cells[others["version"]].strip() or None)
            if "kind" in others and (cells[others["kind"]].strip() or not layout.fields):
                return _event(feed, row), []
        reading, reasons = self._reading(feed, row)
        if layout.is_modelled and not is_modelled(reading):
            # With no light to show where it comes from, the row would pass for a measurement.
            invalid = tuple(n for n in MEASUREMENTS if n in (*reading.invalid, "model_ghi_wm2"))
            reading = replace(reading, invalid=invalid)
        return reading, reasons

    def _reading(self, feed: Feed, row: StampedRow) -> tuple[Reading, list[str]]:
        layout, cells = feed.layout, row.cells
        if reading := feed.cells.plain_reading(layout.owners[row.owner], row.time, cells):
            return reading, []
        if layout.holds:
            cells = self._with_standing_cells(feed, row)
        values, reasons = feed.cells.measurements(row.owner, cells)
        if layout.needs_history:
            for measure in layout.measures(row.owner):
                self._of_interval(feed, row, measure, values)
        return checked_reading(layout.owners[row.owner], row.time, values, reasons)

    def _with_standing_cells(self, feed: Feed, row: StampedRow) -> list[str]:
        """Fill each blank cell of a held column, so that the parts of a sum may change apart."""
        cells = list(row.cells)
        for measure in filter(attrgetter("hold"), feed.layout.measures(row.owner)):
            for part, column in enumerate(measure.columns):
                key = feed.layout.rule, row.owner, measure.field, part
                if cells[column].strip().lower() in BLANKS:
                    cells[column] = self._standing.get(key, "")
                    continue
                try:
                    feed.cells.measurement(measure._replace(columns=(column,)), cells)
                    self._standing[key] = cells[column]
                except Unusable:
                    self._standing[key] = ""
        return cells

    def _of_interval(self, feed: Feed, row: StampedRow, measure: Measure, values: Values) -> None:
        """Turn a running total, or an amount gathered in the interval, into its measurement."""
        series, slot = (feed.layout.rule, row.owner), SLOTS[measure.field]
        value = values[slot]
        if measure.counter and value is not None and 0 <= value < _LARGEST_TOTAL_MM:
            values[slot] = self._gauges[series].fallen_mm(row.at, value)
        elif measure.unit.gathered:
            cadence, step_s = self._cadences[series], feed.step_s(row.owner)
            duration_s = cadence.duration_s(row.at, step_s)
            if value is not None:
                values[slot] = value * 3600 / duration_s
                if measure.field == "power_w" and "energy_wh" not in feed.layout.fields:
                    self._keep_energy(feed, row, value, cadence.gap_s, values)

    def _keep_energy(
        self, feed: Feed, row: StampedRow, wh: float, gap_s: float, values: Values
    ) -> None:
        """Send a counter too, and only that where the interval's length is in doubt.

        The engine then divides by the length that it takes, so no energy is made or lost.
        """
        step_s = feed.step_s(row.owner)
        doubtful = gap_s != step_s and gap_s <= LONGEST_STEP_S
        least_w = wh * 3600 / (max(gap_s, step_s) if doubtful else step_s)
        if bounds(feed.layout.owners[row.owner].capacity_kw)[SLOTS["power_w"]].allows(least_w):
            values[SLOTS["energy_wh"]] = self._counters[row.owner].total_wh(row.at, wh)
            values[SLOTS["power_w"]] = None if doubtful else least_w


def _event(feed: Feed, row: StampedRow) -> Event:
    columns = feed.layout.others
    texts = {name: row.cells[column].strip() for name, column in columns.items()}
    value = (
        feed.cells.number("value", columns["value"], texts["value"]) if "value" in texts else None
    )
    for_date = feed.stamps.read_date(texts["for_date"]) if texts.get("for_date") else None
    return checked_event(feed.layout.owners[row.owner], row.time, texts["kind"], value, for_date)
