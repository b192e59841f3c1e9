import json
import logging
import subprocess
import sys

import pytest

from pvwatch.agents.logs import JsonFormatter, Repeats

PROGRAM = """
import asyncio, threading
from pvwatch.agents import logs

logs.configure(["s3cret"])

def fail(*_):
    raise {error}

{place}
"""
IN_A_THREAD = "threading.Thread(target=fail).start()"
IN_A_DESTRUCTOR = "type('Client', (), {'__del__': fail})()"


def log_of(error, place):
    command = [sys.executable, "-c", PROGRAM.format(error=error, place=place)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr


def test_the_log_blanks_out_secrets_and_does_not_repeat_itself():
    error = ValueError("token s3cret")
    record = logging.LogRecord("x", 40, "f", 1, "with %s", ("s3cret",), (ValueError, error, None))
    entry = json.loads(JsonFormatter(["s3cret", None]).format(record))
    assert (entry["message"], entry["exception"]) == ("with ***", "ValueError: token ***")
    repeats = Repeats()
    assert [repeats.filter(record), repeats.filter(record)] == [True, False]


@pytest.mark.parametrize("place", [IN_A_THREAD, IN_A_DESTRUCTOR])
def test_an_uncaught_error_is_one_json_line_without_the_secret(place):
    entry = json.loads(log_of("ValueError('login s3cret')", place))
    assert entry["level"] == "error"
    assert entry["exception"].endswith("ValueError: login ***")


@pytest.mark.parametrize("ending", ["asyncio.CancelledError", "SystemExit"])
def test_a_thread_that_was_told_to_end_is_no_error(ending):
    assert log_of(ending, IN_A_THREAD) == ""
