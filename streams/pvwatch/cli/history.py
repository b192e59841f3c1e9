"""Where `replay` and `publish` take their records from: files, or the user's own InfluxDB."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli.broker import options_for
from pvwatch_models.errors import InputError

if TYPE_CHECKING:
    from pvwatch.sources.history import History
    from pvwatch.telemetry.fleet import Fleet

FilesOrNone = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="FILE...", help="Telemetry: native files, or any that --mapping covers."
    ),
]


@dataclass(frozen=True)
class Database:
    url: str
    name: str
    ca_file: Path | None
    start: dt.datetime
    end: dt.datetime

    def read(self, fleet: "Fleet", mapping: Path | None, events: Path | None) -> "History":
        from pvwatch.agents.broker import secret
        from pvwatch.sinks.influx import Influx, InfluxSettings
        from pvwatch.sources.history import History
        from pvwatch.sources.rules import load_rules
        from pvwatch.telemetry.files import read_records

        if mapping is None:
            raise InputError("--from-influx needs a --mapping that names the measurements.")
        token = secret("PVWATCH_FROM_INFLUX_TOKEN")
        # The first API's way of logging in suits user:password, and passes a token on as it is.
        try:
            influx = Influx(
                InfluxSettings(self.url, "v1", self.name, token=token, ca_file=self.ca_file)
            )
        except InputError:
            raise InputError(
                "--from-influx must be like http://127.0.0.1:8086, and hold no password."
                " Put that in PVWATCH_FROM_INFLUX_TOKEN."
            ) from None
        logged = (
            read_records([], fleet, now=dt.datetime.now(dt.UTC), events=events) if events else ()
        )
        return History(
            influx.query, load_rules(mapping, fleet), fleet, self.start, self.end, logged
        )


def _database(
    from_influx: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Read this InfluxDB in place of files, with PVWATCH_FROM_INFLUX_TOKEN[_FILE].",
        ),
    ] = None,
    from_database: Annotated[str | None, typer.Option(help="Its database or bucket.")] = None,
    from_ca: Annotated[
        Path | None, typer.Option(help="Trust this PEM file for it.", exists=True, dir_okay=False)
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="The first day or time to read there; UTC unless it says.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(help="The last day, or the time to stop at.  [default: now]")
    ] = None,
) -> Database | None:
    if from_influx is None:
        if from_database or from_ca or start or end:
            raise InputError("--from-database, --from-ca, --start and --end need --from-influx.")
        return None
    if not (from_database and start):
        raise InputError("--from-influx needs --from-database and --start.")
    now = dt.datetime.now(dt.UTC)
    first, last = _time("--start", start), _time("--end", end) if end else now
    if end and len(end) <= len("2024-05-01"):
        last = min(last, now) + dt.timedelta(days=1)
    if not _EPOCH <= first < min(last, now):
        raise InputError("--start must lie after 1970, and before --end and now.")
    return Database(from_influx, from_database, from_ca, first, min(last, now))


def _time(flag: str, text: str) -> dt.datetime:
    try:
        time = dt.datetime.fromisoformat(text)
    except ValueError:
        problem = f"{flag} {text!r} is not like 2024-05-01 or 2024-05-01T09:30+02:00."
        raise InputError(problem) from None
    return time if time.tzinfo else time.replace(tzinfo=dt.UTC)


def require_one_source(files: list[Path] | None, database: Database | None) -> None:
    if bool(files) == bool(database):
        raise typer.BadParameter("give either FILE... or --from-influx.")


_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
takes_database = options_for("database", _database)
