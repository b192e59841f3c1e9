"""A day's raw readings, packed: appending one is cheap, and all of them read as one array."""

import struct
import zlib
from math import nan

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from pvwatch.telemetry.records import MEASUREMENTS as ALL_MEASUREMENTS
from pvwatch.telemetry.records import Reading

Rows = NDArray[np.void]
MEASUREMENTS = ALL_MEASUREMENTS[:12]

#: `span_s` is set only on a row that stands for several readings. `invalid` has a bit for each
#: measurement that was sent but set aside. A meter's count needs more digits than the rest.
ROW = np.dtype(
    [
        ("time", "<f8"),
        *((name, "<f8" if name == "energy_wh" else "<f4") for name in MEASUREMENTS),
        ("span_s", "<f4"),
        ("invalid", "<u2"),
    ]
)
_PACKER = struct.Struct("<" + "".join(ROW[index].char for index in ROW.names or ()))
_BITS = {name: 1 << index for index, name in enumerate(MEASUREMENTS)}

#: A closed day keeps a row for each stretch of this length at most.
KEPT_INTERVAL_S = 600


def pack(time: float, reading: Reading) -> bytes:
    values = [nan if value is None else value for value in astuple(reading)[2:14]]
    invalid = sum(_BITS.get(name, 0) for name in set(reading.invalid)) if reading.invalid else 0
    return _PACKER.pack(time, *values, nan, invalid)


def unpack(packed: bytes | bytearray) -> Rows:
    """Return a row for each time, in order. Of a measurement sent twice, the later counts."""
    rows = np.frombuffer(bytes(packed), ROW)
    rows = rows[np.argsort(rows["time"], kind="stable")]
    first = np.flatnonzero(np.diff(rows["time"], prepend=-np.inf))
    if len(first) == len(rows):
        return rows
    merged = rows[first]
    for name in MEASUREMENTS:
        merged[name] = _last_known(rows[name], first)
    merged["invalid"] = np.bitwise_or.reduceat(rows["invalid"], first)
    return merged


def was_invalid(rows: Rows, name: str) -> NDArray[np.bool_]:
    """Return where a measurement was sent, but only with an impossible value."""
    return np.asarray((rows["invalid"] & _BITS[name] > 0) & np.isnan(rows[name]))


def with_late(rows: Rows, late: Rows) -> Rows:
    """Return a closed day's rows with late ones added, but for repeats inside a thinned row."""
    thinned = rows[np.isfinite(rows["span_s"])]
    ends = thinned["time"]
    inside = (late["time"][:, None] <= ends) & (late["time"][:, None] > ends - thinned["span_s"])
    return unpack(rows.tobytes() + late[~inside.any(axis=1)].tobytes())


def thinned(rows: Rows, seconds: NDArray[np.float64]) -> Rows:
    """Return the rows with unbroken runs inside each ten minutes joined, to bound the state."""
    if len(rows) <= 160:
        return rows
    time = rows["time"]
    known = np.isnan(rows["power_w"]) + 2 * np.isnan(rows["irradiance_wm2"])
    breaks = (np.diff(np.ceil(time / KEPT_INTERVAL_S)) > 0) | (np.diff(known) != 0)
    first = np.flatnonzero(np.r_[True, breaks | (np.diff(time) > seconds[1:] + 1)])
    joined = rows[np.r_[first[1:], len(rows)] - 1]
    for name in MEASUREMENTS:
        weight = np.where(np.isnan(rows[name]), 0, seconds)
        total = np.add.reduceat(weight, first)
        mean = np.add.reduceat(np.nan_to_num(rows[name]) * weight, first) / np.fmax(total, 1e-9)
        joined[name] = np.where(total > 0, mean, nan)
    joined["energy_wh"] = _last_known(rows["energy_wh"], first)
    joined["span_s"] = np.add.reduceat(seconds, first)
    rain_mm = np.add.reduceat(np.nan_to_num(rows["rain_mm"].astype(float)), first)
    joined["rain_mm"] = np.where(np.isnan(joined["rain_mm"]), nan, rain_mm)
    return np.asarray(joined)


def compress(packed: bytes | bytearray) -> bytes:
    """Like bytes of all rows go side by side, where they compress several times better."""
    return zlib.compress(
        np.frombuffer(bytes(packed), "u1").reshape(-1, ROW.itemsize).T.tobytes(), 3
    )


def decompress(compressed: bytes) -> bytes:
    return np.frombuffer(zlib.decompress(compressed), "u1").reshape(ROW.itemsize, -1).T.tobytes()


def _last_known(values: NDArray[np.float64], first: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the last value that is not NaN of each group that begins at `first`."""
    last = np.maximum.reduceat(np.where(np.isnan(values), -1, np.arange(len(values))), first)
    return np.where(last >= 0, values[last], nan)
