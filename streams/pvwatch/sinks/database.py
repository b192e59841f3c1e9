"""A results folder's SQLite file: its format, and opening it safely."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pvwatch_models.errors import InputError, PvwatchError

FILE_NAME = "pvwatch.sqlite"
FORMAT_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"PVwa")
#: Long enough for a reader to let go, short enough that a second replay is refused at once.
_LOCK_WAIT_S = 1

# A body is its result as JSON, so a new field with a default needs no new format. There is a
# `progress` row for every reading, so its body is the bare values, as MessagePack.
_FIRST_TABLES = (
    "notes (name TEXT PRIMARY KEY, value)",
    "plants (plant TEXT PRIMARY KEY, body TEXT)",
    "daily (plant TEXT, date TEXT, body TEXT, PRIMARY KEY (plant, date))",
    "advice (plant TEXT, date TEXT, body TEXT, PRIMARY KEY (plant, date))",
    "refits (plant TEXT, date TEXT, body TEXT, PRIMARY KEY (plant, date))",
    "alarms (plant TEXT, opened REAL, kind TEXT, body TEXT, PRIMARY KEY (plant, opened, kind))",
    "progress (plant TEXT, time REAL, body BLOB, PRIMARY KEY (plant, time)) WITHOUT ROWID",
    "rejected (source TEXT, line INTEGER, plant TEXT, body TEXT,"
    " PRIMARY KEY (source, line, body)) WITHOUT ROWID",
    "engines (plant TEXT PRIMARY KEY, today BLOB, history BLOB)",
    "sites (site TEXT PRIMARY KEY, state BLOB)",
    "verdicts (plant TEXT, raised TEXT, body TEXT, UNIQUE (plant, body))",
)
_SECOND_TABLES = (
    "losses (plant TEXT, date TEXT, body TEXT, PRIMARY KEY (plant, date))",
    "degradation (plant TEXT, date TEXT, body TEXT, PRIMARY KEY (plant, date))",
    "washes (plant TEXT, date TEXT, body TEXT, PRIMARY KEY (plant, date))",
    "geometry (plant TEXT PRIMARY KEY, body TEXT)",
    # The second constraint is there for its index.
    "changes (plant TEXT PRIMARY KEY, serial INTEGER, UNIQUE (serial, plant))",
)
#: The tables that each version of the format added. No version has changed an earlier table.
_TABLES_BY_VERSION = (_FIRST_TABLES, _SECOND_TABLES)


class Busy(PvwatchError):
    """Another process is writing to the folder."""


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """Yield the database as the last finished replay left it, even while another runs."""
    path = folder / FILE_NAME
    missing = InputError(f"{folder} holds no results. Make some with `pvwatch replay --out`.")
    with _explained(path):
        if not path.is_file():
            raise missing
        # SQLite keeps its locks in files beside the database, which a read-only folder forbids.
        can_lock = os.access(folder, os.W_OK) or path.with_name(f"{FILE_NAME}-shm").exists()
        address = f"{path.resolve().as_uri()}?{'mode=rw' if can_lock else 'immutable=1'}"
        with closing(sqlite3.connect(address, uri=True, isolation_level=None)) as connection:
            connection.execute("PRAGMA temp_store = MEMORY")
            connection.execute("BEGIN")
            if not (version := _version(connection, path)):
                raise missing
            # An older file stays as it is: the tables that it lacks are empty ones in memory.
            for table in _tables_after(version):
                connection.execute(f"CREATE TEMP TABLE {table}")
            connection.execute("PRAGMA query_only = ON")
            yield connection


@contextmanager
def writing(folder: Path) -> Iterator[sqlite3.Connection]:
    """Yield the database, made or upgraded, in a transaction that is lost unless committed."""
    path = folder / FILE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be made a folder: {error.strerror}. Choose another --out."
        ) from error
    with (
        _explained(path),
        closing(sqlite3.connect(path, timeout=_LOCK_WAIT_S, isolation_level=None)) as connection,
    ):
        # Before the first write, so that a file we refuse stays untouched.
        _version(connection, path)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("BEGIN IMMEDIATE")
        if (version := _version(connection, path)) < FORMAT_VERSION:
            for table in _tables_after(version):
                connection.execute(f"CREATE TABLE {table}")
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        yield connection


def _tables_after(version: int) -> list[str]:
    return [table for tables in _TABLES_BY_VERSION[version:] for table in tables]


def _version(connection: sqlite3.Connection, path: Path) -> int:
    """Return the file's format version, which is 0 for an empty file."""
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != _APPLICATION_ID:
        raise InputError(f"{path} is another program's database. Choose another folder.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this pvwatch knows only up to"
            f" {FORMAT_VERSION}. Upgrade pvwatch, or choose another folder."
        )
    return int(version)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_BUSY"):
            raise Busy(
                f"another replay is writing to {path.parent}. Wait for it, or choose another --out."
            ) from error
        if name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            raise InputError(
                f"{path} is damaged ({error}). Restore it, or replay into a new folder."
            ) from error
        raise PvwatchError(f"{path}: {error}. Check its permissions and free space.") from error
    except OSError as error:
        raise PvwatchError(f"{error.filename or path}: {error.strerror}.") from error
