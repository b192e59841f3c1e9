"""Why the worker decodes, stores and commits for itself. If this fails, Faust has improved."""

import subprocess
import sys
from pathlib import Path

from pvwatch.agents.topics import Layout
from tests.integration.rig import wait_for


def test_default_faust_acknowledges_what_it_lost(rig, tmp_path):
    rig.layout = Layout(partitions=1)
    script = Path(__file__).with_name("default_faust.py")
    command = [sys.executable, script, rig.broker.address, rig.broker.prefix]
    printed = tmp_path / "printed"
    with rig.producer() as send, printed.open("w") as output:
        process = subprocess.Popen(command, cwd=tmp_path, stdout=output, stderr=subprocess.DEVNULL)
        try:
            for value in (b'"assign"', b'"in place"', b'"raise"', b"not JSON"):
                send(value).get(timeout=30)
                wait_for(lambda: rig.lag() == 0, f"Faust to commit past {value}", timeout_s=90)
        finally:
            process.kill()
            process.wait()
    assert printed.read_text().splitlines() == ["assign", "in place"]
    assert rig.messages("state") == [[]]
