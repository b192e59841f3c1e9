"""From messages to records, by a mapping's entries or in pvwatch's own format."""

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from pvwatch.sources.fields import has_column, read_time, read_value, unit_of
from pvwatch.sources.joining import Join
from pvwatch.sources.message import Message
from pvwatch.sources.payloads import Document, Point, documents, lookup
from pvwatch.sources.rules import MessageRule
from pvwatch.sources.topics import TopicPattern, without_overlaps
from pvwatch.telemetry import messages
from pvwatch.telemetry.exports.mapping import ColumnRule
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.owners import find_owner, find_plant, find_site, owner_key
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.quality import Unusable, checked_reading
from pvwatch.telemetry.records import MEASUREMENTS, Located, Reading, Rejected

#: Where messages in pvwatch's own format are expected, if the mapping names no topic.
DEFAULT_TOPIC = "pv/#"
#: Of an MQTT message. Each JSON object or line in it has the limit of a Kafka message too.
MAX_MESSAGE_BYTES = 4 << 20

Item = Located | Rejected


class Origin(NamedTuple):
    """Where and when a document came: its topic or measurement, and its message's number."""

    source: str
    line: int
    arrived: dt.datetime


class _Match(NamedTuple):
    rule: MessageRule
    #: The plant or site in the topic, and which of the two it is.
    name: str
    names: str | None


class Decoder:
    """Never raises: what cannot be used comes out as Rejected.

    `joins` is what earlier messages left unfinished. `own_topics` carry pvwatch's own format.
    """

    def __init__(
        self,
        fleet: Fleet,
        rules: Sequence[MessageRule],
        joins: dict[str, Join],
        own_topics: Sequence[str] = (),
    ) -> None:
        self.fleet, self.joins = fleet, joins
        self._entries = [(r, None if r.topic is None else TopicPattern(r.topic)) for r in rules]
        mapped = [pattern for _, pattern in self._entries if pattern]
        self._own = [*map(TopicPattern, own_topics or ([] if mapped else [DEFAULT_TOPIC]))]
        #: What to subscribe to.
        self.filters = without_overlaps(each.filter for each in (*mapped, *self._own))
        columns = [each for rule in rules for each in rule.column_sets]
        self._joined = {f for each in columns for f in each if not _is_held(each[f])}
        self._matches = lru_cache(maxsize=1 << 16)(self._find_matches)
        self._changed: set[str] = set()

    def decode(self, message: Message, arrived: float, line: int) -> tuple[list[Item], int]:
        """Return a message's items, and how many of its documents were of use."""
        topic, payload = message.topic, message.payload
        source = f"/{topic}" if message.protocol == "http" else topic
        origin = Origin(source[:200], line, dt.datetime.fromtimestamp(arrived, dt.UTC))
        matches = self._matches(topic)
        wanted = any(rule.topic for rule, *_ in matches) or message.protocol == "http"
        if not (wanted or any(each.match(topic) is not None for each in self._own)):
            return [], 0
        if len(payload) > MAX_MESSAGE_BYTES:
            reason = f"{len(payload):,} bytes are over the limit of {MAX_MESSAGE_BYTES:,}"
            return [_rejected(origin, None, reason, _start(payload))], 0
        items: list[Item] = []
        usable = 0
        try:
            for document in documents(payload):
                found, used = self._document(document, matches, origin)
                items += found
                usable += used
        except Exception as error:
            # Else the broker would send it again after every restart, and nothing else would pass.
            reason = f"a fault in pvwatch ({type(error).__name__}); please report it"
            items.append(_rejected(origin, None, reason, _start(payload)))
        return items, usable

    def decode_point(self, point: Point, origin: Origin) -> list[Item]:
        """Return the items of a point from a database."""
        text = json.dumps({"time": point.time, **point.columns})
        return self._document(Document(point, text), self._matches(None), origin)[0]

    def due(self, now: float) -> list[Located]:
        """Return the readings that have waited long enough for further values."""
        items = []
        for key, join in self.joins.items():
            if (join.partial or join.held) and (readings := join.due(now)):
                self._changed.add(key)
                items += [Located(join.source, join.line, reading) for reading in readings]
        return items

    def take_changed(self) -> dict[str, Join]:
        changed, self._changed = self._changed, set()
        return {key: self.joins[key] for key in changed}

    def _find_matches(self, topic: str | None) -> list[_Match]:
        """Return the entries for a topic, and those for points. With no topic, only the latter."""
        matches = []
        for rule, pattern in self._entries:
            if pattern is None or (topic is None and rule.measurement and not pattern.names):
                matches.append(_Match(rule, "", None))
            elif topic is not None and (name := pattern.match(topic)) is not None:
                matches.append(_Match(rule, name, pattern.names))
        return matches

    def _document(
        self, document: Document, matches: Sequence[_Match], origin: Origin
    ) -> tuple[list[Item], bool]:
        value, text = document
        if isinstance(value, Unusable):
            return [_rejected(origin, None, str(value), text)], False
        if len(text) > messages.MAX_BYTES:
            reason = f"{len(text):,} bytes are over the limit of {messages.MAX_BYTES:,}"
            return [_rejected(origin, None, reason, text)], False
        is_point = isinstance(value, Point)
        candidates = [match for match in matches if is_point or not match.rule.measurement]
        selected = [match for match in candidates if _selects(match.rule, value)]
        # Senders such as Telegraf send much else, which a mapping leaves out on purpose.
        has_own_names = is_point and value.columns.keys() & MEASUREMENTS
        if not selected and (has_own_names or not candidates):
            selected = [_Match(_OWN_FORMAT, "", None)]
        items: list[Item] = []
        used = False
        for match in selected:
            try:
                found, filled = self._entry(match, document, origin)
            except Unusable as reason:
                found, filled = [_rejected(origin, None, str(reason), text)], False
            items += found
            used |= filled
        # A point often holds only some of a measurement's fields.
        if selected and not (items or used or is_point):
            items.append(_rejected(origin, None, "it has none of the mapping's columns", text))
        return items, used

    def _entry(self, match: _Match, document: Document, origin: Origin) -> tuple[list[Item], bool]:
        rule, value = match.rule, document.value
        if not (rule.columns or rule.plants):
            items = self._own_format(match, document, origin)
            return items, any(isinstance(item, Located) for item in items)
        owned: list[tuple[Plant, Mapping[str, ColumnRule]]] = [
            (find_plant(self.fleet, id_), rule.columns | own) for id_, own in rule.plants.items()
        ] or [(self._owner(match, value), rule.columns)]
        items, used = [], False
        for owner, columns in owned:
            if present := {f: column for f, column in columns.items() if has_column(value, column)}:
                found, filled = self._mapped(rule, owner, present, document, origin)
                items += found
                used |= filled
        return items, used

    def _owner(self, match: _Match, value: Any) -> Plant:
        rule = match.rule
        name = match.name or rule.plant or rule.site
        if column := rule.plant_column or rule.site_column:
            name = _word(lookup(value, column))
        elif not name:
            return find_owner(self.fleet, lookup(value, "plant"), lookup(value, "site"))
        name = rule.plant_ids.get(name, name)
        of_site = match.names == "site" or rule.site or rule.site_column
        return find_site(self.fleet, name) if of_site else find_plant(self.fleet, name)

    def _own_format(self, match: _Match, document: Document, origin: Origin) -> list[Item]:
        (value, text), rule = document, match.rule
        if isinstance(value, Point) or (rule is not _OWN_FORMAT and isinstance(value, dict)):
            owner = self._owner(match, value)
            fields = dict(value.columns if isinstance(value, Point) else value)
            if isinstance(value, Point) and not fields.keys() & {*MEASUREMENTS, "kind"}:
                raise Unusable("it has no field that pvwatch knows: map its measurement")
            fields |= {"plant": owner.id or None, "site": owner.site}
            if rule.time_column or "time" not in fields:
                fields["time"] = read_time(rule, value, owner, origin.arrived).isoformat()
            raw = json.dumps(fields).encode()
        elif isinstance(value, dict):
            raw = text.encode(errors="replace")
        else:
            raise Unusable("not a JSON object: a bare value needs an entry in the mapping file")
        return messages.decode(raw, self.fleet, origin.arrived, origin.source, origin.line)

    def _mapped(
        self,
        rule: MessageRule,
        owner: Plant,
        columns: Mapping[str, ColumnRule],
        document: Document,
        origin: Origin,
    ) -> tuple[list[Item], bool]:
        time = read_time(rule, document.value, owner, origin.arrived)
        join = self._join(owner, origin, time.timestamp())
        values, unread = {}, {}
        for field, column in columns.items():
            try:
                value = read_value(rule, document.value, field, column)
                values[field] = _of_interval(join, field, column, value)
            except Unusable as reason:
                unread[field] = str(reason)
        reading, reasons = checked_reading(owner, time, [*map(values.get, MEASUREMENTS)], unread)
        held = {f: getattr(reading, f) for f, column in columns.items() if _is_held(column)}
        readings: list[Reading] = []
        if held:
            offset = time.astimezone(ZoneInfo(owner.timezone)).utcoffset()
            readings += join.hold(held, offset or dt.timedelta())
            reading = replace(reading, **dict.fromkeys(held))
        readings += join.add(reading, self._joined)
        items: list[Item] = [_rejected(origin, owner.id, why, document.text) for why in reasons]
        items += [Located(origin.source, origin.line, each) for each in readings]
        return items, len(reasons) < len(columns)

    def _join(self, owner: Plant, origin: Origin, time: float) -> Join:
        key, interval_s = owner_key(owner), 60 * owner.interval_minutes
        if key not in self.joins:
            self.joins[key] = Join(owner.id, None if owner.id else owner.site, interval_s)
        join = self.joins[key]
        join.source, join.line, join.interval_s = origin.source, origin.line, interval_s
        join.arrived, join.time = origin.arrived.timestamp(), time
        self._changed.add(key)
        return join


_OWN_FORMAT = MessageRule()


def _selects(rule: MessageRule, value: Any) -> bool:
    if rule.measurement and value.measurement != rule.measurement:
        return False
    return all(_word(lookup(value, path)) == str(wanted) for path, wanted in rule.where.items())


def _word(value: object) -> str:
    """Spell an id as it was sent: line protocol's whole numbers arrive as floats."""
    whole = isinstance(value, float) and value.is_integer()
    return "" if value is None else f"{value:.0f}" if whole else str(value).strip()


def _is_held(column: ColumnRule) -> bool:
    # A running total needs no holding: it stands by its nature.
    return column.hold and not column.counter


def _of_interval(join: Join, field: str, column: ColumnRule, value: float | None) -> float | None:
    if value is not None and column.counter and field == "rain_mm":
        return join.rise(field, join.time, value)
    if value is not None and unit_of(field, column.unit).gathered:
        return join.rate(field, join.time, value)
    return value


def _start(payload: bytes) -> str:
    return payload[: messages.KEPT_CHARACTERS].decode(errors="replace")


def _rejected(origin: Origin, plant: str | None, reason: str, text: str) -> Rejected:
    kept = text[: messages.KEPT_CHARACTERS].encode(errors="replace").decode()
    return Rejected(origin.source, origin.line, plant or None, reason, kept)
