import pytest

from tests.integration import shim
from tests.support import pvwatch


def test_campo_grande_through_kafka_gives_the_rows_of_replay(rig, data, tmp_path):
    folder = data / "campo-grande"
    telemetry, fleet, events = (folder / n for n in ("telemetry.csv", "fleet.toml", "events.csv"))
    with shim.influxdb2(rig.influx_url) as url:
        del rig.environment["PVWATCH_INFLUX_API"]
        flags = "--influx-url", url, "--influx-org", shim.ORG
        worker = rig.worker(fleet, *flags, PVWATCH_INFLUX_TOKEN=shim.TOKEN)
        rig.publish(telemetry, fleet=fleet, events=events)
        out = tmp_path / "out"
        done = pvwatch("replay", telemetry, "--fleet", fleet, "--events", events, "--out", out)
        assert done.returncode == 0, done.stderr
        rig.drain()
        assert worker.stop() == 0

    assert rig.differences(out) == []
    daily = rig.rows("daily")
    assert len(daily) == 212
    assert {row["version"] for row in daily} == {1}
    assert sum(row["observed_kwh"] or 0 for row in daily) == pytest.approx(5755.70, abs=0.01)
    assert rig.query("SELECT count(power_w) FROM reading")[0]["count"] == 17_287
    assert any("dc_current_a" in row["reason"] for row in rig.rows("rejected"))
    assert "Traceback" not in worker.log()
