"""A replay from DataFrames to DataFrames."""

import datetime as dt
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import pandas as pd
from msgspec import Struct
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
    """The result tables, with the columns of the CSV files. Dates are local, and times in UTC.

    Attributes
    ----------
    daily
        Each plant's days: energy, expectation, dirt and availability.
    alarms
        The call-outs and notices.
    advice
        Each day's advice on washing.
    rejected
        The records and fields that were set aside, and why.
    account
        Lines that say what was read, repaired and set aside.
    """

    daily: pd.DataFrame
    alarms: pd.DataFrame
    advice: pd.DataFrame
    rejected: pd.DataFrame
    account: list[str]
    #: Not arguments of their own, so that the constructor stays as it was first published.
    _more_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)

    @property
    def losses(self) -> pd.DataFrame:
        """The ledger: each day's potential energy, and where it went."""
        return self._table("losses")

    @property
    def degradation(self) -> pd.DataFrame:
        """Each month's estimate of the yearly change, once there are two years of data."""
        return self._table("degradation")

    @property
    def washes(self) -> pd.DataFrame:
        """Each logged wash, with the gain predicted and the gain measured."""
        return self._table("washes")

    def _table(self, name: str) -> pd.DataFrame:
        return self._more_tables[name] if name in self._more_tables else _as_frame(name, [])


def analyze(
    readings: pd.DataFrame,
    fleet: str | os.PathLike[str] | Mapping[str, Mapping[str, object]],
    events: pd.DataFrame | None = None,
) -> Analysis:
    """Run the engine over `readings` and `events`, and return what `pvwatch replay` would write.

    Parameters
    ----------
    readings
        The columns of a native telemetry file, each with its unit in its name, as in `power_w`.
        `plant` and `time` may be in the index. A time with no zone is the plant's local time.
    fleet
        A fleet file's path, or each plant's keys by its id.
    events
        Rain, washes and other events, with the columns `plant`, `time`, `kind` and `value`.

    Returns
    -------
    Analysis
        The result tables. A bad value costs only itself, and is listed in `rejected`.

    Raises
    ------
    InputError
        If the input is unusable as a whole.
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
            tables = {table: _as_frame(table, store.table(table)) for table in TABLES}
        tables["rejected"]["source"] = tables["rejected"]["source"].map(without_folder)
        return Analysis(
            daily=tables.pop("daily"),
            alarms=tables.pop("alarms"),
            advice=tables.pop("advice"),
            rejected=tables.pop("rejected"),
            account=[*map(without_folder, stream.account()), *refusals],
            _more_tables=tables,
        )


def _fleet(fleet: str | os.PathLike[str] | Mapping[str, Mapping[str, object]]) -> Fleet:
    if not isinstance(fleet, Mapping):
        return load_fleet(Path(fleet))
    return fleet_from(TomlFile(Path("fleet"), "", {"plants": {str(id): fleet[id] for id in fleet}}))


def _as_file(frame: pd.DataFrame, path: Path) -> Path:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{path.stem} must be a DataFrame, not {type(frame).__name__}.")
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time")
    named = {*frame.columns, *frame.index.names}
    owners = [name for name in ("plant", "site") if name in named] or ["plant"]
    keys = [name for name in (*owners, "time") if name not in frame.columns]
    if lacking := [name for name in keys if name not in frame.index.names]:
        raise InputError(f"{path.stem} has no {' or '.join(lacking)}. Add it as a column.")
    frame.reset_index(keys).to_csv(path, index=False)
    return path


def _as_frame(table: str, results: Iterable[Struct]) -> pd.DataFrame:
    """Type each column by its field, so that one with no known value is still a number or date."""
    kind = TABLES[table]
    frame = pd.DataFrame([*map(row, results)], columns=list(columns(kind)))
    for each in fields(kind):
        base = (get_args(each.type) or [each.type])[0]
        if base is dt.datetime:
            frame[each.name] = pd.to_datetime(frame[each.name], utc=True, format="ISO8601")
        elif base in _DTYPES and each.name in frame:
            frame[each.name] = frame[each.name].astype(pd.api.types.pandas_dtype(_DTYPES[base]))
        elif each.name in frame and frame[each.name].isna().all():
            frame[each.name] = pd.Series(float("nan"), frame.index, dtype=object)
    return frame
