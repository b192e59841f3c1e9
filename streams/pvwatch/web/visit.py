"""What every page shows of the request that it answers, whichever route made it."""

import time
from contextvars import ContextVar
from dataclasses import dataclass, field

#: How long a plant's page confirms what was logged there.
CONFIRMATION_S = 600


@dataclass
class Session:
    """A browser that has given the password."""

    #: Each form carries it. Another site can make the browser send the cookie, but not this.
    form_token: str
    expires: float
    _confirmations: dict[str, tuple[float, str]] = field(default_factory=dict)

    def confirm(self, plant: str, text: str) -> None:
        self._confirmations[plant] = time.monotonic() + CONFIRMATION_S, text

    def confirmation(self, plant: str) -> str:
        until, text = self._confirmations.get(plant, (0, ""))
        return text if time.monotonic() < until else ""


@dataclass
class Visit:
    session: Session | None = None
    #: Of the results that the page was made from.
    revision: str = ""


_visit: ContextVar[Visit] = ContextVar("visit")


def begin_visit() -> Visit:
    _visit.set(visit := Visit())
    return visit


def current_visit() -> Visit:
    return _visit.get(Visit())
