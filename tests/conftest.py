import os
import signal

import pytest
from hypothesis import settings

from tests.support import DATA, lacking

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _commands_hear_ctrl_c():
    """A shell's background job ignores SIGINT, and would pass that on to every command we start."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(scope="session")
def data():
    """The folder of real plant data."""
    if os.environ.get("PVWATCH_TEST_DATA") == "none":
        pytest.skip("PVWATCH_TEST_DATA is none")
    if not DATA.is_dir():
        lacking("no real plant data: set PVWATCH_TEST_DATA")
    return DATA
