"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="Telemetry: native files, or any that --mapping covers."
    ),
]
FleetFile = Annotated[
    Path, typer.Option("--fleet", envvar="PVWATCH_FLEET", help="The fleet file (TOML).")
]
EventsFile = Annotated[
    Path | None, typer.Option("--events", help="Rain, washes and other events (CSV or JSON Lines).")
]
Port = Annotated[
    int | None,
    typer.Option(
        envvar="PVWATCH_PORT",
        min=0,
        max=65_535,
        help="The page's port.  [default: 8000, or any free one if that is taken]",
    ),
]
Timezone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="The plants' time zone, for a fleet file that is proposed."),
]
MappingFile = Annotated[
    Path | None,
    typer.Option("--mapping", help="How to read foreign files; `pvwatch inspect` proposes one."),
]
