"""A message's bytes as documents: JSON in its usual wrappings, line protocol, or a bare value."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.text import quoted

_TEXT = r"(?:[^\\,= ]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^," ]++'
_LINE = re.compile(
    rf"(?P<name>(?:[^\\, ]|\\.)++)(?P<tags>(?:,{_TEXT}={_TEXT})*+) +"
    rf"(?P<fields>{_TEXT}=(?:{_VALUE})(?:,{_TEXT}=(?:{_VALUE}))*+)(?: +(?P<time>-?\d{{1,19}}))?"
)
_TAG = re.compile(f",({_TEXT})=({_TEXT})")
_FIELD = re.compile(f",?({_TEXT})=({_VALUE})")
_ESCAPE = re.compile(r'\\([,= "\\])')
_INTEGER = re.compile(r"-?\d+[iu]")


class Point(NamedTuple):
    """One row of InfluxDB's: from line protocol, from Telegraf's JSON, or from a query."""

    measurement: str
    #: Its tags and fields, by name.
    columns: dict[str, Any]
    #: Since 1970, in any unit from seconds to nanoseconds.
    time: float | None


class Document(NamedTuple):
    """One of the things that a message holds, and the text that it was read from."""

    value: Any
    text: str


def documents(payload: bytes) -> Iterator[Document]:
    """Yield each JSON value, Point or bare text. One that cannot be read is an Unusable."""
    text = payload.decode("utf-8-sig", "replace").strip("\0 \t\r\n")
    if not text:
        return
    try:
        whole = _json(text)
    except Unusable as reason:
        lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]
        if text[:1] == "[" or (text[:1] == "{" and not any(map(_is_whole_object, lines))):
            yield Document(reason, text)
            return
        for line in lines:
            try:
                is_bare = len(lines) == 1 and "=" not in line
                yield from _unwrapped(line if is_bare else _line(line), line)
            except Unusable as reason:
                yield Document(reason, line)
    else:
        yield from _unwrapped(whole, text)


def lookup(document: Any, path: str, absent: Any = None) -> Any:
    """Return the value at a dotted path, or `absent`. A key that holds dots is found too."""
    if not path:
        return document
    if isinstance(document, Point):
        name = path if path in document.columns else re.sub(r"^(tags|fields)\.", "", path)
        own = {"name": document.measurement, "timestamp": document.time}
        return document.columns.get(name, own.get(path, absent))
    if isinstance(document, list):
        document = {str(position): each for position, each in enumerate(document)}
    if not isinstance(document, dict):
        return absent
    if path in document:
        return document[path]
    dot = path.find(".")
    while dot > 0:
        if path[:dot] in document:
            return lookup(document[path[:dot]], path[dot + 1 :], absent)
        dot = path.find(".", dot + 1)
    return absent


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise Unusable("nested too deeply") from None
    except ValueError as error:
        raise Unusable(f"malformed JSON ({error})") from None


def _is_whole_object(line: str) -> bool:
    return line[0] == "{" and line[-1] == "}"


def _unwrapped(value: Any, text: str) -> Iterator[Document]:
    batch = value.get("metrics") if isinstance(value, dict) and len(value) == 1 else value
    if isinstance(batch, list) and any(isinstance(each, dict) for each in batch):
        yield from (Document(_as_point(each), json.dumps(each)) for each in batch)
    else:
        yield Document(_as_point(value), text)


def _as_point(value: Any) -> Any:
    """Take Telegraf's JSON as the point that it spells."""
    match value:
        case {"name": str(name), "fields": dict(fields), "timestamp": int(time) | float(time)}:
            tags = value.get("tags")
            return Point(name, (tags if isinstance(tags, dict) else {}) | fields, time)
    return value


def _line(line: str) -> Any:
    if line[0] in "{[":
        return _json(line)
    found = _LINE.fullmatch(line)
    if not found:
        raise Unusable(f"{quoted(line)} is neither JSON nor line protocol")
    tags = {_plain(key): _plain(value) for key, value in _TAG.findall(found["tags"])}
    fields = {_plain(key): _field(value) for key, value in _FIELD.findall(found["fields"])}
    return Point(
        _plain(found["name"]), tags | fields, int(found["time"]) if found["time"] else None
    )


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _field(text: str) -> float | str:
    if text[0] == '"':
        return _plain(text[1:-1])
    try:
        return float(text[:-1] if _INTEGER.fullmatch(text) else text)
    except ValueError:
        return text
