"""Records as Kafka messages: one JSON object each."""

import datetime as dt
import json
from collections.abc import Collection
from functools import lru_cache
from typing import Any, Literal

import msgspec

from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.owners import find_owner
from pvwatch.telemetry.owners import find_plant as find_plant
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.quality import (
    Unusable,
    check_time,
    checked_event,
    checked_reading,
    impossible,
)
from pvwatch.telemetry.records import MEASUREMENTS, Located, Reading, Record, Rejected
from pvwatch.telemetry.text import name_key, quoted

VERSION = 1
#: A reading with every field takes under 600 bytes.
MAX_BYTES = 64 * 1024
#: Our own fields are flat; this leaves room for a sender's.
MAX_NESTING = 8
TOO_DEEP = f"nested over the limit of {MAX_NESTING} levels"
#: How much of a record is kept with the reason for setting it aside.
KEPT_CHARACTERS = 1000


class _PlainReading(Reading, frozen=True, forbid_unknown_fields=True):
    """Nearly every message. Whatever else arrives is taken apart field by field."""

    version: Literal[1] = 1


_decode_plain = msgspec.json.Decoder(_PlainReading).decode
_encode = msgspec.json.Encoder().encode
_FIELDS = {
    name_key(name): name
    for name in (*Reading.__struct_fields__, "kind", "value", "for_date", "version")
}


def encode(record: Record) -> bytes:
    """Return the message that carries a record."""
    message = _encode(record)
    return message if record.plant else message.replace(b'"plant":"",', b"", 1)


def decode(
    raw: bytes, fleet: Fleet, now: dt.datetime, source: str, line: int
) -> list[Located | Rejected]:
    """Return a message's record, after whatever had to be set aside. Never raises."""
    if reading := _plain_reading(raw, fleet, now):
        return [Located(source, line, reading)]
    text = raw[:KEPT_CHARACTERS].decode(errors="replace")
    plant_id = None
    try:
        fields = {_field_name(key): value for key, value in parse_object(raw).items()}
        if type(fields.get("plant")) in (str, int):
            plant_id = str(fields["plant"]).encode(errors="replace").decode().strip()[:64]
        check_version(fields.get("version", VERSION))
        plant = find_owner(fleet, fields.get("plant"), fields.get("site"))
        record, reasons = _record(fields, plant, _time(fields.get("time"), now))
    except Unusable as reason:
        return [Rejected(source, line, plant_id, str(reason), text)]
    rejected = [Rejected(source, line, plant.id or None, reason, text) for reason in reasons]
    return [*rejected, Located(source, line, record)]


def parse_object(raw: bytes) -> dict[str, Any]:
    """Parse one JSON object within the limits, or raise Unusable."""
    if len(raw) > MAX_BYTES:
        raise Unusable(f"{len(raw):,} bytes are over the limit of {MAX_BYTES:,}")
    try:
        # Unlike msgspec, json takes the NaN that Python senders write: it costs only its field.
        fields = json.loads(raw)
    except RecursionError:
        raise Unusable(TOO_DEEP) from None
    except ValueError as error:
        raise Unusable(f"malformed JSON ({error})") from None
    if not isinstance(fields, dict):
        raise Unusable("not a JSON object")
    check_nesting(fields)
    return fields


def check_nesting(parsed: object) -> None:
    """Raise Unusable for JSON that is nested too deeply."""
    level: list[Any] = [parsed] if isinstance(parsed, dict | list) else []
    for _ in range(MAX_NESTING):
        inner = (v for each in level for v in (each.values() if isinstance(each, dict) else each))
        if not (level := [value for value in inner if isinstance(value, dict | list)]):
            return
    raise Unusable(TOO_DEEP)


def check_version(version: object) -> None:
    """Raise Unusable for a version of the format that this release does not know."""
    if version is not None and str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        raise Unusable(f"version {quoted(version)} is not {VERSION}: upgrade pvwatch")


def wrongly_named(keys: Collection[str]) -> list[tuple[str, str]]:
    """Pair `power_kw` with the `power_w` it stands in for. Other strange keys are the sender's."""
    stems = {key.lower().rpartition("_")[0] or key.lower(): key for key in keys}
    return [
        (stems[stem], name)
        for name in MEASUREMENTS
        if name not in keys and (stem := name.rpartition("_")[0]) in stems
    ]


def _plain_reading(raw: bytes, fleet: Fleet, now: dt.datetime) -> Reading | None:
    if len(raw) > MAX_BYTES:
        return None
    try:
        plain = _decode_plain(raw)
        if plain.time.tzinfo is None or plain.invalid or plain.site:
            return None
        check_time(plain.time, now)
    except (ValueError, msgspec.DecodeError):
        return None
    fields = msgspec.structs.astuple(plain)
    plant = fleet.get(plain.plant)
    return None if plant is None or impossible(plant, fields[2:-3]) else Reading(*fields[:-1])


def _field_name(key: str) -> str:
    return key if len(key) > 40 else _own_spelling(key)


@lru_cache(maxsize=1024)
def _own_spelling(key: str) -> str:
    return _FIELDS.get(name_key(key), key)


def _record(fields: dict[str, Any], plant: Plant, time: dt.datetime) -> tuple[Record, list[str]]:
    if fields.get("kind") is not None:
        value, for_date = _number("value", fields.get("value")), _date(fields.get("for_date"))
        return checked_event(plant, time, str(fields["kind"]), value, for_date), []
    values: list[float | None] = []
    reasons = {}
    for name in MEASUREMENTS:
        try:
            values.append(_number(name, fields.get(name)))
        except Unusable as reason:
            values.append(None)
            reasons[name] = str(reason)
    reading, set_aside = checked_reading(plant, time, values, reasons)
    if isinstance(earlier := fields.get("invalid"), list):
        invalid = tuple(n for n in MEASUREMENTS if n in earlier or n in reading.invalid)
        reading = msgspec.structs.replace(reading, **dict.fromkeys(invalid), invalid=invalid)
    typos = [f"field {quoted(key)} is unknown: send {name}" for key, name in wrongly_named(fields)]
    return reading, [*set_aside, *typos]


def _time(text: object, now: dt.datetime) -> dt.datetime:
    if text is None:
        raise Unusable("time is missing")
    try:
        time = dt.datetime.fromisoformat(str(text).strip())
    except ValueError:
        raise Unusable(f"time {quoted(text)} is not like 2024-05-01T12:10:00+02:00") from None
    offset = time.utcoffset()
    if offset is None or offset % dt.timedelta(minutes=1):
        raise Unusable(f"time {quoted(text)} needs an offset, such as Z or +02:00")
    check_time(time, now)
    return time


def _date(text: object) -> dt.date | None:
    try:
        return None if text is None else dt.date.fromisoformat(str(text))
    except ValueError:
        raise Unusable(f"for_date {quoted(text)} is not like 2024-05-01") from None


def _number(name: str, value: object) -> float | None:
    try:
        return None if value is None or value == "" else float(str(value))
    except ValueError:
        raise Unusable(f"{name} {quoted(value)} is not a number") from None
