import httpx

from tests.integration.rig import wait_for

PLANT = '[plants.{}]\ntimezone = "UTC"\ncapacity_kw = 5\n'


def test_a_changed_fleet_file_is_followed_and_a_wrong_one_is_not(tmp_path, start):
    fleet = tmp_path / "fleet.toml"
    fleet.write_text(PLANT.format("roof"))
    listener = start("listen", "--http", "127.0.0.1:0", "--fleet", fleet, "--out", "out")

    def status(plant):
        line = f"pv,plant={plant} power_w=900 1717408800"
        return httpx.post(listener.url, content=line, trust_env=False, timeout=60).status_code

    assert (status("roof"), status("barn")) == (204, 400)
    fleet.write_text(PLANT.format("roof") + PLANT.format("barn"))
    wait_for(lambda: "Loaded the changed files" in listener.log(), "the new fleet")
    fleet.write_text("[plants.roof")
    wait_for(lambda: "Keeping the old fleet" in listener.log(), "the refusal")
    assert status("barn") == 204
    assert listener.stop() == 0
