"""Times in the spellings that loggers, portals and spreadsheets use."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Literal, NamedTuple, get_args

from pvwatch.telemetry.quality import Unusable
from pvwatch.telemetry.records import with_fixed_offset
from pvwatch.telemetry.text import quoted

Order = Literal["day first", "month first"]

_MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]
_MONTH_NUMBERS = {name[:3].lower(): number for number, name in enumerate(_MONTHS, 1)}
#: The first letters of German, Spanish, Portuguese, French, Italian and Dutch months that differ.
_MONTH_NUMBERS |= {"jän": 1, "ene": 1, "gen": 1, "fev": 2, "fév": 2, "mär": 3, "mrz": 3, "mrt": 3}
_MONTH_NUMBERS |= {"maa": 3, "abr": 4, "avr": 4, "mai": 5, "mag": 5, "mei": 5, "giu": 6, "juin": 6}
_MONTH_NUMBERS |= {"lug": 7, "juil": 7, "ago": 8, "aoû": 8, "set": 9, "okt": 10, "out": 10}
_MONTH_NUMBERS |= {"ott": 10, "dez": 12, "dic": 12, "déc": 12}
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?
    (?P<date> \d{8} | \d{1,4} [-/.年] \s? \d\d? [-/.月] \s? \d{1,4} 日?
      | \d{1,4} (?:st|nd|rd|th)? [-/.\s]* [a-zäéûç]{3,10} [-/.,\s]* \d{1,4}
      | [a-z]{3,9} [-/.\s]+ \d\d? (?:st|nd|rd|th)? [-/,\s]+ \d{2,4} )
    (?: (?:[\s,t_-]+ | \sat\s | (?<=\d{8}) :?) (?P<clock> \d .* ) )?""",
    re.VERBOSE | re.IGNORECASE,
).fullmatch
_CLOCK = re.compile(
    r"""(?: (\d\d?) (?: [:.h-] (\d\d) (?: [:.-] (\d\d (?:[.,]\d+)?) )? )? | (\d\d)(\d\d)(\d\d)? )
    \s* (?:([ap])\.?\s?m\.?)? \s* ([a-z]{1,4})? \s* (?: ([-+]) (\d\d?) :? (\d\d)? )?""",
    re.VERBOSE | re.IGNORECASE,
).fullmatch
#: Only names with one meaning: CST, IST and BST have several.
_ZONE_HOURS = {
    "DST": None,  # FusionSolar marks summer time, but names no zone
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "EDT": -4,
    "EST": -5,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
    "AEST": 10,
    "AEDT": 11,
}
#: Seconds to nanoseconds since 1970. From 2033 they look like 2024052100, and need the pattern %s.
_EPOCH = re.compile(r"(1\d{9})((?:\d{3}){0,3})(?:[.,](\d+))?").fullmatch
#: Nobody writes the month first with dots, so those leave no doubt.
DAY_OR_MONTH = re.compile(r"[\sA-Za-z,]*((\d\d?)[-/](\d\d?)[-/](\d{4}|\d\d))(?!\d)").match
_SPREADSHEET_DAYS = re.compile(r"([3-6]\d{4}(?:[.,]\d+)?)(?: (\d.*))?").fullmatch
_ISO_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+(Z|[-+]\d\d:\d\d)").fullmatch
_EPOCH_ORDINAL = dt.date(1970, 1, 1).toordinal()
_SPREADSHEET_ZERO = dt.datetime(1899, 12, 30)


class DayOrMonth(NamedTuple):
    """A date that starts with two numbers, either of which could be the day."""

    line: int
    text: str
    first: int
    second: int
    year: int

    def doubt(self) -> str:
        return (
            f"{quoted(self.text)} could be {self.first} {_MONTHS[self.second - 1]} "
            f"or {self.second} {_MONTHS[self.first - 1]}"
        )


class IsoTimes:
    """Reads times such as 2024-05-01T12:10:00+02:00, of which most files have nothing else.

    Dates and clocks recur, so each is parsed once.
    """

    #: Every minute of a day fits, at several offsets.
    _KEPT = 10_000

    def __init__(self) -> None:
        self._dates: dict[str, tuple[dt.date, float]] = {}
        self._clocks: dict[str, tuple[dt.time, float]] = {}

    def read(self, text: str) -> tuple[dt.datetime, float] | None:
        """Return a time that has an offset, and its seconds since 1970; None for any other text."""
        try:
            (date, midnight_s), (clock, since_s) = self._dates[text[:10]], self._clocks[text[10:]]
        except KeyError:
            return self._learn(text)
        return dt.datetime.combine(date, clock), midnight_s + since_s

    def _learn(self, text: str) -> tuple[dt.datetime, float] | None:
        if not _ISO_WITH_OFFSET(text):
            return None
        try:
            time = with_fixed_offset(dt.datetime.fromisoformat(text))
        except ValueError:
            return None
        at, midnight_s = time.timestamp(), (time.toordinal() - _EPOCH_ORDINAL) * 86_400.0
        self._dates = self._dates if len(self._dates) < self._KEPT else {}
        self._dates[text[:10]] = time.date(), midnight_s
        if len(self._clocks) < self._KEPT and not time.microsecond:
            self._clocks[text[10:]] = time.timetz(), at - midnight_s
        return time, at


def parse_time(text: str, order: Order | None, pattern: str | None = None) -> dt.datetime:
    """Return the time that `text` spells, with its offset if it has one, or raise Unusable.

    Other spellings than `pattern` are read too: a spreadsheet may have saved the file since.
    """
    text = text.strip()
    try:
        if pattern == "%s":
            return dt.datetime.fromtimestamp(float(text), dt.UTC)
        if pattern:
            return dt.datetime.strptime(text, pattern)
        if text[4:5] == "-" and text[13:14] == ":":
            return dt.datetime.fromisoformat(text)
    except (ValueError, OverflowError, OSError):
        pass
    try:
        return _spelled(text, order)
    except Unusable:
        raise
    except (ValueError, KeyError, OverflowError):
        problem = f"time {quoted(text)} cannot be read" if text else "time is missing"
        raise Unusable(problem) from None


def is_time(text: str) -> bool:
    """Tell whether `text` spells a date or a time of the years that telemetry can have."""
    for order in get_args(Order):
        with suppress(Unusable):
            return len(text) < 60 and 1990 < parse_time(text, order).year < 2060
    return False


def is_date_only(text: str) -> bool:
    stamp = _STAMP(text.strip())
    return not stamp["clock"] if stamp else bool(re.fullmatch(r"\d{5}", text.strip()))


def pattern_order(pattern: str | None) -> Order | None:
    """Return the order of day and month in a strptime pattern."""
    if not pattern or "%d" not in pattern or "%m" not in pattern or pattern.startswith("%Y"):
        return None
    return "day first" if pattern.index("%d") < pattern.index("%m") else "month first"


def day_or_month_dates(texts: Iterable[tuple[int, str]]) -> list[DayOrMonth]:
    """Return the distinct dates among these numbered lines whose meaning depends on the order."""
    dates: dict[str, DayOrMonth] = {}
    for line, text in texts:
        found = DAY_OR_MONTH(text)
        if found and found[1] not in dates:
            first, second, year = map(int, found.groups()[1:])
            if first != second and 1 <= min(first, second) <= 12 and max(first, second) <= 31:
                dates[found[1]] = DayOrMonth(line, found[1], first, second, year)
    return list(dates.values())


def _spelled(text: str, order: Order | None) -> dt.datetime:
    if epoch := _EPOCH(text):
        seconds = float(f"{epoch[1]}.{epoch[2]}{epoch[3] or 0}")
        return dt.datetime.fromtimestamp(seconds, dt.UTC)
    if serial := _SPREADSHEET_DAYS(text):
        days, clock = float(serial[1].replace(",", ".")), serial[2] or "0"
        if re.fullmatch(r"0[.,]\d+", clock):
            days, clock = days + float(clock.replace(",", ".")), "0"
        since_midnight, zone = _clock(clock)
        day = _SPREADSHEET_ZERO + dt.timedelta(seconds=round(days * 86_400))
        return (day + since_midnight).replace(tzinfo=zone)
    stamp = _STAMP(text)
    if not stamp:
        raise ValueError(text)
    since_midnight, zone = _clock(stamp["clock"] or "0")
    return (_midnight(stamp["date"], order) + since_midnight).replace(tzinfo=zone)


@lru_cache(maxsize=256)
def _midnight(text: str, order: Order | None) -> dt.datetime:
    if text.isdigit():
        return dt.datetime(int(text[:4]), int(text[4:6]), int(text[6:]))
    first, second, third = re.findall(r"\d+|[a-zäéûç]{3,}", text.lower())
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and order == "month first"):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
        if order is None and (doubtful := day_or_month_dates([(0, text)])):
            if max(int(day), int(month)) <= 12:
                raise Unusable(doubtful[0].doubt())
            month, day = sorted((day, month), key=int)
    number = (
        int(month)
        if month.isdigit()
        else _MONTH_NUMBERS.get(month[:4]) or _MONTH_NUMBERS[month[:3]]
    )
    return dt.datetime(int(year) + (2000 if len(year) == 2 else 0), number, int(day))


@lru_cache(maxsize=2048)
def _clock(text: str) -> tuple[dt.timedelta, dt.timezone | None]:
    found = _CLOCK(text)
    if not found:
        raise ValueError(text)
    parts = found.groups()
    hour, minute, second = (
        float((part or "0").replace(",", ".")) for part in (parts[:3] if parts[0] else parts[3:6])
    )
    meridiem, zone, sign, offset_hours, offset_minutes = parts[6:]
    if meridiem and hour <= 12:
        hour = hour % 12 + (12 if meridiem.lower() == "p" else 0)
    since_midnight = dt.timedelta(hours=hour, minutes=minute, seconds=second)
    if minute >= 60 or second >= 61 or since_midnight > dt.timedelta(days=1):
        raise ValueError(text)
    if not sign:
        hours = _ZONE_HOURS[zone.upper()] if zone else None
        return since_midnight, None if hours is None else dt.timezone(dt.timedelta(hours=hours))
    offset = dt.timedelta(hours=int(offset_hours), minutes=int(offset_minutes or 0))
    return since_midnight, dt.timezone(-offset if sign == "-" else offset)
