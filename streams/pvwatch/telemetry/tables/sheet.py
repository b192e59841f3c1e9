"""What every format is read into."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from pvwatch.telemetry.tables.lines import RawRow


@dataclass(frozen=True)
class Heading:
    """What stands above the data, in a format that leaves no doubt about it."""

    header: Sequence[str]
    units: Sequence[str]
    #: What the file says of itself, a statement a line.
    preamble: Sequence[str] = ()


@dataclass(frozen=True)
class Sheet:
    """Rows of text cells, which can be read any number of times."""

    name: str
    rows: Callable[[], Iterator[RawRow]]
    #: Its name within a workbook.
    tab: str | None = None
    delimiter: str = ","
    #: If given, the rows are data alone. Otherwise the header must be found among them.
    heading: Heading | None = None
