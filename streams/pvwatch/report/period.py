"""A day, a month or a year of the calendar."""

import calendar
import datetime as dt
import re
from typing import Literal, Self

from msgspec import Struct

from pvwatch.sinks import wording
from pvwatch_models.errors import InputError

_FIRST_YEAR = 1900


class Period(Struct, frozen=True):
    unit: Literal["day", "month", "year"]
    first: dt.date
    last: dt.date

    @classmethod
    def month_of(cls, date: dt.date) -> Self:
        _, length = calendar.monthrange(date.year, date.month)
        return cls("month", date.replace(day=1), date.replace(day=length))

    @classmethod
    def year_of(cls, date: dt.date) -> Self:
        return cls("year", dt.date(date.year, 1, 1), dt.date(date.year, 12, 31))

    @classmethod
    def parse_month(cls, text: str) -> Self:
        found = re.fullmatch(r"(\d{4})-(\d\d?)", text.strip())
        if not found or int(found[1]) < _FIRST_YEAR or not 1 <= int(found[2]) <= 12:
            raise InputError(f"{text!r} is not a month. Write it as in 2024-05.")
        return cls.month_of(dt.date(int(found[1]), int(found[2]), 1))

    @classmethod
    def parse_year(cls, text: str) -> Self:
        if not re.fullmatch(r"\d{4}", text.strip()) or int(text) < _FIRST_YEAR:
            raise InputError(f"{text!r} is not a year. Write it as in 2024.")
        return cls.year_of(dt.date(int(text), 1, 1))

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def iso(self) -> str:
        """2024-05-03, 2024-05 or 2024."""
        return self.first.isoformat()[: {"day": 10, "month": 7, "year": 4}[self.unit]]

    @property
    def name(self) -> str:
        if self.unit == "day":
            return wording.day(self.first)
        return f"{self.first:%B %Y}" if self.unit == "month" else self.iso

    def dates(self) -> list[dt.date]:
        return [self.first + dt.timedelta(days=day) for day in range(self.days)]

    def parts(self) -> "list[Period]":
        """Return a year's months, or a month's days."""
        if self.unit == "year":
            return [self.month_of(self.first.replace(month=month)) for month in range(1, 13)]
        return [Period("day", date, date) for date in self.dates()]

    def holds(self, date: dt.date) -> bool:
        return self.first <= date <= self.last
