"""A small SQLite file that one process keeps for itself, beside the results."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path

from pvwatch_models.errors import InputError, PvwatchError


class InUse(PvwatchError):
    """Another process has the file."""


def open_sidecar(path: Path, version: int, tables: Iterable[str]) -> sqlite3.Connection:
    """Return the file, made if missing, and locked until it is closed or the process dies."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, 0, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"Cannot make {path}: {error}. Choose another folder.") from None
    try:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        (found,) = connection.execute("PRAGMA user_version").fetchone()
        if found > version:
            raise InputError(
                f"{path} has format version {found}, and this pvwatch knows only up to {version}."
                " Upgrade pvwatch."
            )
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        with connection:
            connection.execute("BEGIN EXCLUSIVE")
            for table in tables:
                connection.execute(f"CREATE TABLE IF NOT EXISTS {table}")
            connection.execute(f"PRAGMA user_version = {version}")
    except (sqlite3.Error, InputError) as error:
        connection.close()
        if isinstance(error, InputError):
            raise
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            raise InUse(f"another pvwatch is using {path}. Stop it first.") from None
        raise InputError(f"{path}: {error}. Restore it, or move it away.") from None
    return connection
