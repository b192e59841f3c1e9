"""A worker of the first release, run from its commit, hands over to this one in mid-outage."""

import datetime as dt
import subprocess

import msgspec
import pytest

from pvwatch.agents import queries
from pvwatch.agents.journal import VERSION
from tests.integration.rig import wait_for
from tests.support import ROOT, lacking

RELEASE = "e821aeb"
KEYS = ("timezone", "capacity_kw", "interval_minutes", "site", "price_per_kwh", "wash_cost")


@pytest.fixture
def released(tmp_path):
    """The variables with which a command is the release's."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        lacking(f"this checkout lacks the commit {RELEASE}")
    folder = tmp_path / RELEASE
    folder.mkdir()
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return {"PYTHONPATH": f"{folder}/streams:{folder}/models"}


def versions(rig):
    stored = queries.read_raw(rig.broker, "state")
    return {msgspec.msgpack.decode(raw)["version"] for raw in stored}


def test_the_released_state_carries_on_with_its_models_and_open_alarms(rig, story, released):
    fleet = rig.folder / "fleet.toml"
    with fleet.open("w") as file:
        for id, plant in story.plants.items():
            keys = [f"{key} = {value!r}" for key in KEYS if (value := getattr(plant, key))]
            print(f"[plants.{id}]", *keys, sep="\n", file=file)
    upgrade = dt.datetime(2022, 3, 21, 12, tzinfo=story.records[0].time.tzinfo)

    old = rig.worker(fleet, **released).ready()
    rig.send(record for record in story.records if record.time <= upgrade)
    wait_for(lambda: " 0 messages" in rig.run("status", **released).stdout, "the old worker")
    assert old.stop() == 0
    assert versions(rig) == {1}
    was_open = {(a["plant"], a["kind"]): a["opened"] for a in rig.rows("alarms") if not a["closed"]}
    assert was_open.keys() == {("east", "outage"), ("north", "peer_deficit")}

    new = rig.worker(fleet)
    shown = "SELECT last(opened) FROM open_alarm GROUP BY plant, kind"
    wait_for(lambda: len(rig.query(shown)) == 2, "the open alarms to show")
    assert {(row["plant"], row["kind"]): row["last"] for row in rig.query(shown)} == was_open
    rig.send(record for record in story.records if record.time > upgrade)
    rig.drain()
    assert new.stop() == 0
    assert versions(rig) == {1, VERSION}
    assert "Mending" not in new.log()
    assert rig.rows("rejected") == []

    alarms = {(a["plant"], a["kind"], a["opened"]): a for a in rig.rows("alarms")}
    assert alarms["east", "outage", was_open["east", "outage"]]["closed"][:13] == "2022-03-21T13"
    still_open = [key for key, alarm in alarms.items() if key[0] == "north" and not alarm["closed"]]
    assert still_open == [("north", "peer_deficit", was_open["north", "peer_deficit"])]
    different = [each for each in rig.differences(story.replayed) if each[1] == "daily"]
    assert all(ours["observed_kwh"] == theirs["observed_kwh"] for *_, ours, theirs in different)
    days = [row for row in rig.rows("daily") if row["plant"] == "west"][20:]
    assert len(days) == 4
    assert all(abs(day["error_pct"]) < 3 for day in days)

    assert rig.worker(fleet, **released).process.wait(120) == 2
    assert "upgrade pvwatch" in rig.workers[-1].log()
