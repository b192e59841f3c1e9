"""What tests and benchmarks share: the real plant data and a way to run the command."""

import os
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
