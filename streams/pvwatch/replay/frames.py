"""A replay from DataFrames to DataFrames."""

import datetime as dt
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import pandas as pd
from msgspec.structs import fields

from pvwatch.replay.run import replay
from pvwatch.sinks.rows import TABLES, columns, row
from pvwatch.sinks.store import Store
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import Fleet, fleet_from, load_fleet
from pvwatch.telemetry.tomlfile import TomlFile
from pvwatch_models.errors import InputError

_DTYPES = {float: "float64", int: "Int64", dt.date: "datetime64[s]"}


@dataclass(frozen=True, eq=False)
class Analysis:
    """The result tables, and the account of what was read, repaired and set aside."""

    daily: pd.DataFrame
    alarms: pd.DataFrame
    advice: pd.DataFrame
    rejected: pd.DataFrame
    account: list[str]


def analyze(
    readings: pd.DataFrame,
    fleet: str | os.PathLike[str] | Mapping[str, Mapping[str, object]],
    events: pd.DataFrame | None = None,
) -> Analysis:
    """Run the engine over `readings` and `events`, and return what `pvwatch replay` would write.

    The frames have the columns of the native files; `plant` and `time` may be in the index. A time
    with no zone is the plant's local time. `fleet` is a fleet file's path, or each plant's keys by
    its id. A bad value costs only itself and is listed in `rejected`; unusable input raises
    InputError. In the tables, dates are local and times are in UTC.
    """
    plants = _fleet(fleet)
    with tempfile.TemporaryDirectory(prefix="pvwatch-") as name:
        folder = Path(name)

        def without_folder(text: str) -> str:
            return text.replace(f"{folder}{os.sep}", "")

        # By way of files, so that the one reader checks, merges and orders these records too.
        try:
            stream = read_records(
                [_as_file(readings, folder / "readings.csv")],
                plants,
                now=dt.datetime.now(dt.UTC),
                events=None if events is None else _as_file(events, folder / "events.csv"),
            )
            refusals = replay(stream, plants, folder)
        except InputError as error:
            raise InputError(without_folder(str(error))) from None
        with Store.open(folder) as store:
            tables = {table: _as_frame(store, table) for table in TABLES}
        tables["rejected"]["source"] = tables["rejected"]["source"].map(without_folder)
        return Analysis(**tables, account=[*map(without_folder, stream.account()), *refusals])


def _fleet(fleet: str | os.PathLike[str] | Mapping[str, Mapping[str, object]]) -> Fleet:
    if not isinstance(fleet, Mapping):
        return load_fleet(Path(fleet))
    return fleet_from(TomlFile(Path("fleet"), "", {"plants": {str(id): fleet[id] for id in fleet}}))


def _as_file(frame: pd.DataFrame, path: Path) -> Path:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{path.stem} must be a DataFrame, not {type(frame).__name__}.")
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time")
    keys = [name for name in ("plant", "time") if name not in frame.columns]
    if lacking := [name for name in keys if name not in frame.index.names]:
        raise InputError(f"{path.stem} has no {' or '.join(lacking)}. Add it as a column.")
    frame.reset_index(keys).to_csv(path, index=False)
    return path


def _as_frame(store: Store, table: str) -> pd.DataFrame:
    """Type each column by its field, so that one with no known value is still a number or date."""
    kind = TABLES[table]
    frame = pd.DataFrame([*map(row, store.table(table))], columns=list(columns(kind)))
    for field in fields(kind):
        base = (get_args(field.type) or [field.type])[0]
        if base is dt.datetime:
            frame[field.name] = pd.to_datetime(frame[field.name], utc=True, format="ISO8601")
        elif base in _DTYPES and field.name in frame:
            frame[field.name] = frame[field.name].astype(pd.api.types.pandas_dtype(_DTYPES[base]))
    return frame
