"""What tests and benchmarks share: the real plant data and a way to run the command."""

import os
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = (ROOT / os.environ.get("PVWATCH_TEST_DATA", "../shared/data")).resolve()


def lacking(what):
    """Skip for want of a service or data; in CI that is a failure."""
    if os.environ.get("CI"):
        pytest.fail(what)
    pytest.skip(what)


def pvwatch(*arguments, **options):
    """Run the command as a user would."""
    command = [sys.executable, "-m", "pvwatch", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def hang_up(port, route):
    """Ask a loopback server for `route` and leave at once: politely, then by a reset."""
    for reset in (False, True):
        with socket.create_connection(("127.0.0.1", port)) as visitor:
            visitor.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
            visitor.sendall(f"GET {route} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
