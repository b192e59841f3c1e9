"""A JSON document, as an interface returns it: its time series side by side in one table.

A series is a list of objects that each have a time, a list of [time, value] pairs, lists beside a
list of times, or an object whose keys are times, or seconds after a `Start`.
"""

import datetime as dt
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

from pvwatch.telemetry.messages import TOO_DEEP, check_nesting
from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.tables.archives import InputFile
from pvwatch.telemetry.tables.lines import check_width, flattened
from pvwatch.telemetry.tables.sheet import Heading, Sheet
from pvwatch.telemetry.tables.times import is_date_only, is_time, parse_time
from pvwatch.telemetry.text import as_text
from pvwatch_models.errors import InputError

#: A document is held in memory, at about ten times its size.
MAX_DOCUMENT_CHARACTERS = 64 * 2**20
_PREAMBLE_LINES = 300
_TIME_KEY = re.compile(r"time|date|stamp|^ts?$|(^|_)at$|changed|start|end|zeit|fecha", re.I).search
#: Keys that only wrap the data, and so are left out of a column's name.
_WRAPPERS = {"body", "data", "values", "value", "meters", "channels", "results", "series"}
_LABELS = ("channelname", "name", "type", "id", "serialnumber")
_SPACE = re.compile(r"[\s\ufeff\0\x1a]*").match


class _Point(NamedTuple):
    """What one series holds at one time."""

    series: str
    time_key: str
    time: str
    cells: dict[str, str]
    units: dict[str, str]


class _Context(NamedTuple):
    """What the objects around a value say of it."""

    path: tuple[str, ...] = ()
    unit: str = ""
    start: str = ""

    def within(self, key: str) -> "_Context":
        return self if key.lower() in _WRAPPERS else self._replace(path=(*self.path, key))

    def name(self, key: str = "value") -> str:
        return ".".join(self.within(key).path) or key


def document_sheet(file: InputFile, encoding: str) -> Sheet:
    """Return the table of a file that holds one JSON document, or several in a row."""
    documents = _parse(file, encoding)
    points = [point for document in documents for point in _points(document, _Context())]
    # An answer may hold daily figures beside the hourly ones.
    timed = {point.series for point in points if not is_date_only(point.time)}
    points = [point for point in points if point.series in timed or not timed]
    if not points:
        raise InputError(
            f"{file.name}: JSON with no series of times and values. Save it with one object a line."
        )
    units: dict[str, str] = {}
    rows: dict[tuple[str, int], dict[str, str]] = {}
    repeats: Counter[tuple[str, str]] = Counter()
    for point in points:
        repeats[point.series, point.time] += 1
        rows.setdefault((point.time, repeats[point.series, point.time]), {}).update(point.cells)
        units.update({name: point.units.get(name, "") for name in point.cells if name not in units})
        check_width(file.name, len(units))

    def numbered() -> Iterator[tuple[int, list[str]]]:
        for number, ((time, _), cells) in enumerate(rows.items(), 1):
            yield number, [time, *(cells.get(name, "") for name in units)]

    preamble = list(islice(_statements(documents[0], ""), _PREAMBLE_LINES))
    heading = Heading([points[0].time_key, *units], ["", *units.values()], preamble)
    return Sheet(file.name, numbered, heading=heading)


def holds_series(value: object) -> bool:
    return any(_points(value, _Context()))


def _parse(file: InputFile, encoding: str) -> list[object]:
    with file.open() as stream:
        text = as_text(stream, encoding).read(MAX_DOCUMENT_CHARACTERS + 1)
    if len(text) > MAX_DOCUMENT_CHARACTERS:
        raise InputError(
            f"{file.name}: a JSON document over the limit of {MAX_DOCUMENT_CHARACTERS >> 20} MiB. "
            "Ask for a shorter period, or save it with one object a line."
        )
    documents, position = [], 0
    try:
        while (space := _SPACE(text, position)) and space.end() < len(text):
            document, position = json.JSONDecoder().raw_decode(text, space.end())
            check_nesting(document)
            documents.append(document)
    except json.JSONDecodeError as error:
        problem = f"malformed JSON ({error.msg}). Download it again."
        raise InputError(f"{file.name}, line {error.lineno}: {problem}") from None
    except (ValueError, RecursionError) as error:
        problem = TOO_DEEP if isinstance(error, RecursionError) else str(error)[:80]
        raise InputError(f"{file.name}: {problem}. Check that it is telemetry.") from None
    return documents


def _points(value: object, context: _Context) -> Iterator[_Point]:
    if isinstance(value, dict):
        yield from _object_points(value, context)
    elif isinstance(value, list):
        yield from _list_points(value, context)


def _object_points(fields: dict[str, Any], context: _Context) -> Iterator[_Point]:
    lowered = {key.lower(): value for key, value in fields.items()}
    context = context._replace(
        unit=_text(lowered.get("unit")) or context.unit,
        start=_text(lowered.get("start")) or context.start,
    )
    lists = {key: value for key, value in fields.items() if isinstance(value, list) and value}
    if isinstance(lowered.get("columns"), list) and isinstance(lowered.get("values"), list):
        names = list(map(_text, lowered["columns"]))
        rows = (row for row in lowered["values"] if isinstance(row, list))
        yield from _list_points([dict(zip(names, row, strict=False)) for row in rows], context)
    elif time_key := _time_key({key: value[0] for key, value in lists.items()}):
        columns = {key: each for key, each in lists.items() if len(each) == len(lists[time_key])}
        records = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        yield from _list_points(records, context)
    elif keyed := _keyed_by_time(fields, context.start):
        yield from _list_points(keyed, context)
    else:
        for key, value in fields.items():
            yield from _points(value, context.within(_text(key)))


def _list_points(items: list[Any], context: _Context) -> Iterator[_Point]:
    if items and all(_is_pair(item) for item in items[:3]):
        items = [{"time": item[0], "value": item[1]} for item in items if _is_pair(item)]
    objects = [item for item in items if isinstance(item, dict)]
    time_key = next(filter(None, map(_time_key, objects[:3])), None)
    if time_key and not any(map(holds_series, objects[0].values())):
        yield from (_record_point(record, time_key, context) for record in objects)
        return
    for item in items:
        label = _label(item) if isinstance(item, dict) else ""
        yield from _points(item, context.within(label) if label else context)


def _record_point(record: dict[str, Any], time_key: str, context: _Context) -> _Point:
    cells, units = {}, {}
    for key, value in record.items():
        if isinstance(value, list):
            for channel in value:
                if isinstance(channel, dict) and (label := _label(channel)):
                    lowered = {key.lower(): each for key, each in channel.items()}
                    cells[context.name(label)] = _text(lowered.get("value"))
                    units[context.name(label)] = _text(lowered.get("unit"))
        elif key != time_key:
            cells |= {context.name(name): text for name, text in flattened({key: value})}
    units = dict.fromkeys(cells, context.unit) | units
    return _Point(context.name(), _text(time_key), _text(record.get(time_key)), cells, units)


def _keyed_by_time(fields: dict[str, Any], start: str) -> list[dict[str, Any]]:
    """Return the records of an object whose keys are times, or seconds after `start`."""
    keys = list(islice(fields, 3))
    if keys and all(re.fullmatch(r"\d{1,7}", key) for key in fields) and is_time(start):
        if any(isinstance(value, dict | list) for value in fields.values()):
            return []
        try:
            zero = parse_time(start, None)
        except Unusable:
            return []
        seconds = sorted(fields, key=int)
        return [{"time": zero + dt.timedelta(seconds=int(s)), "value": fields[s]} for s in seconds]
    if not keys or not all(map(is_time, keys)) or any(map(holds_series, fields.values())):
        return []
    return [
        {"time": key} | (value if isinstance(value, dict) else {"value": value})
        for key, value in fields.items()
    ]


def _time_key(record: Mapping[str, object]) -> str | None:
    scalars = ((key, value) for key, value in record.items() if not isinstance(value, dict | list))
    return next((key for key, value in scalars if _TIME_KEY(key) and is_time(str(value))), None)


def _is_pair(item: object) -> bool:
    return isinstance(item, list) and len(item) == 2 and is_time(_text(item[0]))


def _label(fields: dict[str, Any]) -> str:
    lowered = {key.lower(): value for key, value in fields.items()}
    return next(filter(None, (_text(lowered.get(key)) for key in _LABELS)), "")


def _statements(value: object, path: str) -> Iterator[str]:
    """Yield `path: value` for what stands outside the series."""
    if isinstance(value, dict):
        if not any(key[:1].isdigit() for key in islice(value, 1)):
            for key, inner in value.items():
                yield from _statements(inner, f"{path}.{key}" if path else key)
    elif not isinstance(value, list):
        yield _text(f"{path}: {value}")
    elif len(value) <= 3:
        for position, inner in enumerate(value):
            yield from _statements(inner, f"{path}.{position}")


def _text(value: object) -> str:
    if value is None or isinstance(value, dict | list):
        return ""
    # JSON can spell half a character, which could not be stored.
    return str(value).encode(errors="replace").decode()
