"""Which hours each site or plant has had, so that none is fetched twice."""

from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

#: The time after one timestamp, up to and with another.
Span = tuple[int, int]


class Covered(Struct):
    #: In order, and apart from each other.
    spans: list[Span] = []
    #: When it was last given a rain forecast.
    forecast_at: float = 0

    def add(self, start: int, end: int) -> None:
        apart = []
        for span in self.spans:
            if span[1] < start or span[0] > end:
                apart.append(span)
            else:
                start, end = min(start, span[0]), max(end, span[1])
        self.spans = sorted([*apart, (start, end)])

    def gaps(self, start: int, end: int) -> Iterator[Span]:
        """Yield the parts of a span that are still missing."""
        for first, last in (*self.spans, (end, end)):
            if start < min(first, end):
                yield start, min(first, end)
            start = max(start, last)


class Coverage(Struct):
    version: Literal[1] = 1
    #: By `owner_key`.
    owners: dict[str, Covered] = {}

    def of(self, key: str) -> Covered:
        return self.owners.setdefault(key, Covered())
