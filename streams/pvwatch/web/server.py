"""Serves a results folder until interrupted."""

import contextlib
import errno
import ipaddress
import socket
import sys
from collections.abc import Callable
from pathlib import Path

import uvicorn

from pvwatch.sinks.store import Store
from pvwatch.web.app import Operator, create_app
from pvwatch_models.errors import InputError, PvwatchError

DEFAULT_PORT = 8000


def serve(
    folder: Path,
    host: str = "127.0.0.1",
    port: int | None = None,
    operator: Operator | None = None,
    name: str | None = None,
    on_ready: Callable[[], None] = lambda: None,
) -> None:
    """Print the page's address, and serve it until Ctrl-C.

    With no `port`, take `DEFAULT_PORT`, or any free one if that is taken. `name` is what to
    call the results, if not by their folder.
    """
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        loopback = ipaddress.ip_address(address).is_loopback
        if not (loopback or operator):
            warning = "Anyone who can reach this address can read the results."
            print(f"Warning: {warning} Set PVWATCH_PASSWORD.", file=sys.stderr)
        # A password guards against a foreign name too, and lets a local proxy use its own.
        hosts = {"localhost", address, host.lower()} if loopback and not operator else None
        app = create_app(folder, hosts, operator)
        # Now, so that the first visitor does not wait, and a folder with no results is refused.
        with Store.open(folder) as store:
            app.state.ranking.current(store)
        config = uvicorn.Config(app, log_level="warning", lifespan="off", server_header=False)
        shown = f"[{address}]" if ":" in address else address
        with contextlib.suppress(KeyboardInterrupt):
            print(
                f"Serving {name or folder} at http://{shown}:{port}/ (Ctrl-C stops it)", flush=True
            )
            on_ready()
            uvicorn.Server(config).run([listener])


def _listen(host: str, port: int | None) -> socket.socket:
    wanted = DEFAULT_PORT if port is None else port
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, wanted), family=family)
    except (OSError, TypeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE and port is None:
            return _listen(host, 0)
        if code in (errno.EADDRINUSE, errno.EACCES):
            raise PvwatchError(
                f"port {wanted} on {host} is taken or reserved. Choose another --port."
            ) from error
        raise InputError(f"{host} is not an address of this machine. Check --host.") from error
