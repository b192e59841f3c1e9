"""The manual's worked example, from a logger through Mosquitto to an open page."""

# The listener's fixtures are imported, which looks to ruff like a name defined twice.
# ruff: noqa: F811
import re
import shlex
import shutil
import signal
import subprocess
import sys

from playwright.sync_api import expect

from pvwatch.sinks.store import Store
from tests.integration.rig import wait_for
from tests.listen.conftest import start, start_mosquitto  # noqa: F401
from tests.listen.rig import webhook
from tests.support import ROOT

EXAMPLE = ROOT / "examples/logger"
BLOCKS = dict(re.findall(r"```(\w+) example\n(.*?)```", (ROOT / "docs/live.md").read_text(), re.S))


def test_a_loggers_outage_shows_on_an_open_page_and_is_told_and_a_wash_is_logged_there(
    tmp_path,
    browser,
    start,
    start_mosquitto,
):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    assert BLOCKS["toml"] in (EXAMPLE / "mapping.toml").read_text()
    lines = BLOCKS["sh"].replace("1883", str(start_mosquitto().port)).splitlines()
    listen, serve, logger = (shlex.split(line)[1:] for line in lines)
    with webhook() as (address, received), browser.new_context() as context:
        listener = start(*listen, PVWATCH_NOTIFY=address)
        server = start(*serve, PVWATCH_PORT="0", PVWATCH_PASSWORD="sesame", PVWATCH_NOTIFY=address)
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.set_default_timeout(120_000)
        page.goto(server.url)
        page.get_by_label("Password").fill("sesame")
        page.get_by_role("button", name="Log in").click()
        page.get_by_role("searchbox").fill("barn")

        subprocess.run([sys.executable, *logger], cwd=tmp_path, check=True)
        expect(page.locator("#found")).to_contain_text("Outage", timeout=120_000)
        expect(page.get_by_role("searchbox")).to_be_focused()
        page.get_by_role("link", name="Barn roof").first.click()
        with Store.open(tmp_path / "results") as store:
            day = store.daily("roof")[-2].date
        page.get_by_label("When").fill(f"{day}T09:00")
        page.get_by_role("button", name="Log it").click()
        expect(page.get_by_role("status")).to_contain_text("Logged a wash", timeout=60_000)

        wait_for(lambda: received, "the notification")
        assert (listener.stop(), server.stop(signal.SIGINT)) == (0, 0)
        expect(page.get_by_text("pvwatch does not answer")).to_be_visible(timeout=60_000)
    assert ([each["title"] for each in received], faults) == (["Barn roof: Outage"], [])
    daily = (tmp_path / "results/daily.csv").read_text()
    assert re.search(rf"^roof,{day},.*,wash,", daily, re.MULTILINE)
