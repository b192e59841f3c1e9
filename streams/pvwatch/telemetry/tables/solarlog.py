"""Solar-Log's data files: lines of JavaScript, each with a time and a block for each device."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, pairwise

from pvwatch.telemetry.messages import KEPT_CHARACTERS
from pvwatch.telemetry.tables.archives import InputFile
from pvwatch.telemetry.tables.lines import Malformed, RawRow, check_width, text_lines
from pvwatch.telemetry.tables.sheet import Heading, Sheet

_RECORD = re.compile(r"""\s*(?:m\[mi|da\[dx)\+\+\]\s*=\s*["']([^"']*)["']""", re.IGNORECASE).match
#: A day at Solar-Log's usual five minutes.
_SAMPLED_LINES = 288
_SENSOR_BOX = (
    ("irradiance", "W/m2"),
    ("module temperature", "°C"),
    ("ambient temperature", "°C"),
    ("wind", "m/s"),
)


def is_solarlog(first_lines: Sequence[str]) -> bool:
    return any(map(_RECORD, first_lines[:5]))


def solarlog_sheet(file: InputFile, encoding: str) -> Sheet:
    """Return a sheet with a column for each value of each device."""
    lines = islice(text_lines(file, encoding), _SAMPLED_LINES)
    records = [blocks for _, line in lines if (blocks := _blocks(line))]
    shapes = [list(map(len, blocks)) for blocks in records]
    shape = max(shapes, key=shapes.count)
    check_width(file.name, sum(shape))
    records = [blocks for blocks in records if list(map(len, blocks)) == shape]
    columns = [("time", "")]
    for device in range(1, len(shape)):
        columns += _columns(device, [(blocks[0][0], blocks[device]) for blocks in records])
    header, units = zip(*columns, strict=True)
    heading = Heading(header, units, ["Solar-Log"])
    return Sheet(file.name, partial(_rows, file, encoding, shape), heading=heading)


def _blocks(line: str) -> list[list[str]]:
    found = _RECORD(line)
    return [block.split(";") for block in found[1].split("|")] if found else []


def _columns(device: int, sample: list[tuple[str, list[str]]]) -> list[tuple[str, str]]:
    """Name a block: AC power, each string's power, the day's energy, each voltage, temperature."""
    size = len(sample[0][1])
    if size == len(_SENSOR_BOX) and not _third_counts_up(sample):
        return [(f"Sensor{device} {name}", unit) for name, unit in _SENSOR_BOX]
    if ":" not in sample[0][0]:
        named = [("yield", "Wh"), *((f"value {n}", "") for n in range(2, size + 1))]
    else:
        strings = range(1, (size - 2) // 2 + 1)
        named = [
            ("Pac", "W"),
            *((f"Pdc{n}", "W") for n in strings),
            ("DaySum", "Wh"),
            *((f"Udc{n}", "V") for n in strings),
            ("temperature", "°C"),
        ]
    return [(f"INV{device} {name}", unit) for name, unit in named[:size]]


def _third_counts_up(sample: list[tuple[str, list[str]]]) -> bool:
    """Tell an inverter's energy of the day from a sensor box's air temperature, which falls too."""
    day = sorted((time, block[2]) for time, block in sample if time[:8] == sample[0][0][:8])
    values = [int(text) for _, text in day if re.fullmatch(r"-?\d{1,12}", text)]
    return max(values, default=0) > 60 or not any(b < a for a, b in pairwise(values))


def _rows(file: InputFile, encoding: str, shape: list[int]) -> Iterator[RawRow]:
    for number, line in text_lines(file, encoding):
        blocks = _blocks(line)
        if list(map(len, blocks)) == shape:
            yield number, [blocks[0][0], *(cell for block in blocks[1:] for cell in block)]
        elif "++" in line:
            reason = "its values are not those of the file's other lines"
            yield number, Malformed(reason, line[:KEPT_CHARACTERS].strip())
