import re
import signal
import subprocess
import sys

import pytest

from tests.web.sample import write_sample


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return write_sample(tmp_path_factory.mktemp("results"))


@pytest.fixture(scope="session")
def address(folder):
    """Where `pvwatch serve` says that it serves the sample."""
    command = [sys.executable, "-m", "pvwatch", "serve", folder, "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
            server.send_signal(signal.SIGINT)
            assert (server.communicate(timeout=30)[1], server.returncode) == ("", 0)
        finally:
            server.kill()
