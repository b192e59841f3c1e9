"""A day's raw readings, packed: appending one is cheap, and all of them read as one array."""

import struct
import zlib
from math import nan

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from pvwatch.engine.intake.runs import Array, Labels, Mask
from pvwatch.telemetry.records import MEASUREMENTS, Reading, is_modelled

Rows = NDArray[np.void]

#: Where a row came from, best first.
OWN, SITE, OWN_MODEL, SITE_MODEL = range(4)

#: `span_s` is set only on a row that stands for several readings. `invalid` has a bit for each
#: measurement that was sent but set aside. A meter's count needs more digits than the rest.
ROW = np.dtype(
    [
        ("time", "<f8"),
        *((name, "<f8" if name == "energy_wh" else "<f4") for name in MEASUREMENTS),
        ("span_s", "<f4"),
        ("invalid", "<u2"),
        ("origin", "u1"),
    ]
)
_PACKER = struct.Struct("<" + "".join(ROW[index].char for index in ROW.names or ()))
_BITS = {name: 1 << index for index, name in enumerate(MEASUREMENTS)}
_VALUES = slice(2, 2 + len(MEASUREMENTS))
_SINGLES = tuple(name for name in MEASUREMENTS if ROW[name] == "<f4")
_STORED = np.dtype([("row", ROW), ("hundredths", "<i4", len(_SINGLES))])
_MOST_IN_HUNDREDTHS = 2**31 // 100

#: A closed day keeps a row for each stretch of this length at most.
KEPT_INTERVAL_S = 600
#: These are amounts in an interval, and add up where the others are averaged.
_AMOUNTS = ("rain_mm", "snowfall_cm")
#: A mean of these keeps 12 bits, or 0.02%, which halves its stored size.
_ROUGH = tuple(name for name in MEASUREMENTS if name.endswith(("_c", "_ms", "_ugm3", "_v", "_a")))


def origin_of(reading: Reading) -> int:
    return (OWN if reading.plant else SITE) + OWN_MODEL * is_modelled(reading)


def pack(time: float, reading: Reading, origin: int) -> bytes:
    values = [nan if value is None else value for value in astuple(reading)[_VALUES]]
    invalid = sum(_BITS.get(name, 0) for name in set(reading.invalid)) if reading.invalid else 0
    return _PACKER.pack(time, *values, nan, invalid, origin)


def unpack(packed: bytes | bytearray) -> Rows:
    """Return a row for each origin and time, in order. Of a value sent twice, the later counts."""
    rows = np.frombuffer(bytes(packed), ROW)
    key = rows["time"] + 1e10 * rows["origin"]
    if not (key[1:] > key[:-1]).all():
        order = np.argsort(key, kind="stable")
        rows, key = rows[order], key[order]
    joined = np.isfinite(rows["span_s"])
    if joined.any() and not joined.all():
        # A reading inside a joined row is one of those that it was made of, sent again.
        after = np.searchsorted(key[joined], key)
        starts = np.r_[(key - rows["span_s"])[joined], np.inf]
        kept = joined | (key <= starts[after] + 1e-3)
        rows, key = rows[kept], key[kept]
    if (key[1:] > key[:-1]).all():
        return rows
    first = np.flatnonzero(np.diff(key, prepend=-np.inf))
    merged = rows[first]
    for name in MEASUREMENTS:
        merged[name] = _last_known(rows[name], first)
    merged["invalid"] = np.bitwise_or.reduceat(rows["invalid"], first)
    return merged


def was_invalid(rows: Rows, name: str) -> Mask:
    """Return where a measurement was sent, but only with an impossible value."""
    return np.asarray((rows["invalid"] & _BITS[name] > 0) & np.isnan(rows[name]))


def holds(rows: Rows, names: tuple[str, ...]) -> Mask:
    """Return where one of these measurements was sent, whether its value was possible or not."""
    sent = rows["invalid"] & sum(_BITS[name] for name in names) > 0
    for name in names:
        sent |= np.isfinite(rows[name])
    return np.asarray(sent)


def averaged(rows: Rows, seconds: Array, step_s: float, rain_is_total: bool) -> Rows:
    """Return one origin's rows with unbroken runs inside each `step_s` joined into one."""
    time = rows["time"]
    known = np.isnan(rows["power_w"]) + 2 * np.isnan(rows["irradiance_wm2"])
    breaks = (np.diff(np.ceil(time / step_s)) > 0) | (np.diff(time) > seconds[1:] + 1)
    if np.count_nonzero(np.diff(known)) < len(rows) / 10:
        breaks |= np.diff(known) != 0
    first = np.flatnonzero(np.r_[True, breaks])
    joined = rows[np.r_[first[1:], len(rows)] - 1]
    for name in MEASUREMENTS:
        weight = np.where(np.isnan(rows[name]), 0, seconds)
        total, values = np.add.reduceat(weight, first), np.nan_to_num(rows[name].astype(float))
        if name == "energy_wh" or (name == "rain_mm" and rain_is_total):
            joined[name] = _last_known(rows[name], first)
        elif name in _AMOUNTS:
            joined[name] = np.where(total > 0, np.add.reduceat(values, first), nan)
        else:
            joined[name] = np.add.reduceat(values * weight, first) / np.where(total, total, nan)
    for name in _ROUGH:
        joined[name] = ((joined[name].view("<u4") + 0x800) & 0xFFFFF000).view("<f4")
    alone = np.diff(first, append=len(rows)) == 1
    joined["span_s"] = np.where(alone, joined["span_s"], np.add.reduceat(seconds, first))
    return np.asarray(joined)


def compress(packed: bytes | bytearray) -> bytes:
    """Return rows in a fraction of their size, with no bit lost.

    Loggers send few decimals, which a float spreads over all its bits. So a value is stored as its
    hundredths, and the bits in which it differs from them. A column that mostly has more decimals,
    as averages do, would only grow by that. Like bytes of all rows go side by side.
    """
    table = np.zeros(len(packed) // ROW.itemsize, _STORED)
    table["row"] = np.frombuffer(bytes(packed), ROW)
    values = np.array([table["row"][name] for name in _SINGLES], float).T
    fits = np.abs(values) < _MOST_IN_HUNDREDTHS
    hundredths = np.where(fits, np.round(100 * values), 0)
    telling = fits & (values != 0)
    exact = telling & ((hundredths / 100).astype("<f4") == values)
    table["hundredths"] = hundredths * (2 * exact.sum(axis=0) > telling.sum(axis=0))
    _flip_bits(table)
    return zlib.compress(table.view("u1").reshape(-1, _STORED.itemsize).T.tobytes(), 3)


def decompress(compressed: bytes) -> bytes:
    planes = np.frombuffer(zlib.decompress(compressed), "u1").reshape(_STORED.itemsize, -1)
    table = planes.T.flatten().view(_STORED)
    _flip_bits(table)
    return table["row"].tobytes()


def _flip_bits(table: Rows) -> None:
    """Flip in each value the bits of its hundredths as a float. Doing so twice undoes it."""
    nearest = (table["hundredths"] / 100).astype("<f4").view("<u4")
    for name, bits in zip(_SINGLES, nearest.T, strict=True):
        table["row"][name].view("<u4")[:] ^= bits


def _last_known(values: Array, first: Labels) -> Array:
    """Return the last value that is not NaN of each group that begins at `first`."""
    last = np.maximum.reduceat(np.where(np.isnan(values), -1, np.arange(len(values))), first)
    return np.where(last >= 0, values[last], nan)
