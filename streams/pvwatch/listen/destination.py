"""What a listener needs of the place where its records go."""

from collections.abc import Sequence
from typing import Protocol

from pvwatch.listen.journal import Entry
from pvwatch.telemetry.fleet import Fleet


class Destination(Protocol):
    """A PvwatchError from any call but `open` means "not now": the same call will come again."""

    #: The least time between deliveries, which lets small ones gather.
    pause_s: float

    def open(self, fleet: Fleet) -> None:
        """Begin with this fleet, or go on with it in place of the last."""

    def deliver(self, entries: Sequence[Entry]) -> None:
        """Return once the entries are safe. Those that it already has, it must not take again."""

    def keep_time(self, *, caught_up: bool) -> None:
        """Do what is due by the clock. It is called at least every second or so."""

    def close(self) -> None: ...
