"""Where a command reads results: a folder, or a live fleet's topics."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli.broker import setting
from pvwatch.cli.live import require_one_place

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.sinks.store import Store

ResultsFolder = Annotated[Path | None, typer.Argument(metavar="DIR", help="A results folder.")]
LiveFleetFile = Annotated[
    Path | None, setting("--fleet", "With --broker: overrules what the workers say of plants.")
]


@contextmanager
def opened_results(
    context: typer.Context,
    folder: Path | None,
    broker: "Broker",
    fleet: Path | None,
    tables: Collection[str],
) -> "Iterator[Store]":
    """Yield the folder's results, or else the topics'. Of those, only `tables` are read."""
    from pvwatch.sinks.store import Store

    with ExitStack() as stack:
        if folder is None:
            require_one_place(context, folder, "DIR")
            from pvwatch.mirror import mirrored

            folder = stack.enter_context(mirrored(broker, fleet, tables))
        yield stack.enter_context(Store.open(folder))
