"""The addresses that are notified. They hold passwords, so none is ever shown or stored."""

import hashlib
import logging
import re
import sqlite3
import threading
from contextlib import suppress

from apprise import Apprise, AppriseAsset, NotifyFormat

from pvwatch.notify.outbox import Outbox
from pvwatch.notify.wording import Letter
from pvwatch_models.errors import InputError

log = logging.getLogger(__name__)
# Its messages quote addresses and servers' answers.
logging.getLogger("apprise").propagate = False

LONGEST_PAUSE_S = 120
_POLL_S = 0.5
#: Commas also stand inside an address, so only one before a scheme parts two.
_BETWEEN = re.compile(r"[\s,]+(?=[A-Za-z][A-Za-z0-9+.-]*://)|\s*\n\s*")


class Target:
    def __init__(self, address: str, number: int) -> None:
        self._apprise = Apprise(asset=AppriseAsset(app_id="pvwatch", async_mode=False))
        if not self._apprise.add(address):
            raise InputError(
                f"Address {number} of PVWATCH_NOTIFY is not one that Apprise knows. Write it like"
                " mailtos://user:password@example.com or jsons://example.com/hook."
            )
        self.label = f"address {number} ({address.partition('://')[0]})"
        #: Names its queue on the disk. The hash is a slow one, as for a password.
        self.key = hashlib.pbkdf2_hmac("sha256", address.encode(), b"pvwatch", 50_000).hex()

    def send_queued(self, outbox: Outbox, stop: threading.Event) -> None:
        """Send this target's letters in order until `stop`. Each target needs a thread for it."""
        pause_s = 0.0
        # The outbox is closed under a send that hangs while we stop.
        with suppress(sqlite3.ProgrammingError):
            while not stop.wait(pause_s):
                queued = outbox.next_for(self.key)
                if queued is None:
                    pause_s = _POLL_S
                elif self._send(queued[1]):
                    outbox.mark_sent(queued[0])
                    pause_s = 0
                else:
                    if pause_s <= _POLL_S:
                        log.warning("Cannot notify %s. Trying again.", self.label)
                    pause_s = min(max(2 * pause_s, 1), LONGEST_PAUSE_S)

    def _send(self, letter: Letter) -> bool:
        try:
            return bool(
                self._apprise.notify(letter.body, letter.title, body_format=NotifyFormat.TEXT)
            )
        except Exception:
            return False


def parse_targets(addresses: str) -> list[Target]:
    """Return a Target for each of the addresses, which spaces, commas or new lines part."""
    each = dict.fromkeys(a for a in _BETWEEN.split(addresses.strip()) if not a.startswith("#"))
    return [Target(address, number) for number, address in enumerate(each, 1)]
