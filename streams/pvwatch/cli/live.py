"""What `listen` and `serve` share: the choice of a folder or a broker, and notifications."""

import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli.broker import setting

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.notify.targets import Target

StateFolder = Annotated[
    Path | None,
    setting(
        "--state",
        "With --broker: where to keep what must outlive a restart."
        "  [default: under ~/.local/state/pvwatch]",
        metavar="DIR",
    ),
]


def require_one_place(context: typer.Context, folder: Path | None, name: str) -> None:
    """Refuse both a folder and --broker, or neither. A folder overrules PVWATCH_BROKER."""
    source = getattr(context.get_parameter_source("address"), "name", None)
    if source == ("COMMANDLINE" if folder else "DEFAULT"):
        raise typer.BadParameter(f"give either {name} or --broker.")


def state_folder(given: Path | None, broker: "Broker") -> Path:
    """Return the folder for a Kafka fleet's journal and its record of notifications."""
    if given:
        return given
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    cluster = hashlib.sha256(broker.address.encode()).hexdigest()[:8]
    return home / "pvwatch" / f"{broker.prefix}-{cluster}"


def notification_targets() -> "list[Target]":
    from pvwatch.agents.broker import secret

    if not (addresses := secret("PVWATCH_NOTIFY")):
        return []
    from pvwatch.notify.targets import parse_targets

    return parse_targets(addresses)


def notifications(
    results: Path, state: Path, targets: "list[Target]"
) -> AbstractContextManager[None]:
    if not targets:
        return nullcontext()
    from pvwatch.notify.notifier import notifying

    return notifying(results, state, targets)


@contextmanager
def logging_to_terminal() -> Iterator[None]:
    """Show our own log. That of libraries may quote a secret address."""
    handler, ours = logging.StreamHandler(), logging.getLogger("pvwatch")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.getLogger().addHandler(logging.NullHandler())
    ours.setLevel(logging.INFO)
    ours.addHandler(handler)
    try:
        yield
    finally:
        ours.removeHandler(handler)
