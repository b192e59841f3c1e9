"""States that a released version stored. Never write these anew: add one for each version."""

from pathlib import Path

from msgspec.structs import replace
from pytest import approx

from pvwatch.engine.site import retire
from pvwatch.engine.state import Snapshot
from tests.engine.roof import ROOF, at, changed, during, readings
from tests.plants import Run

SAMPLES = Path(__file__).parent / "samples"
FLEET = {name: replace(ROOF, id=name, site="farm", price_per_kwh=0.2, wash_cost=9) for name in "ab"}
STORED_AT = at(24, 12)


def records(name):
    """Plant a loses a string on day 12, and is down from 10:00 to 14:00 on day 24."""
    fault = lambda day: during(12, 99, 0.85)(day) * during(24 + 10 / 24, 24 + 14 / 24, 0)(day)  # noqa: E731
    found = readings(27, FLEET[name], fault if name == "a" else lambda day: 1.0)
    return changed(found, 0, 27, pm2_5_ugm3=lambda reading: reading.ambient_temp_c)


def test_a_version_1_state_opens_and_carries_on():
    today, history, site = (
        (SAMPLES / f"1-{part}.bin").read_bytes() for part in ("today", "history", "site")
    )
    run = Run(FLEET, ({"a": Snapshot(today, history)}, {"farm": site}))
    assert run.engines["farm"].newest("a") == STORED_AT
    run.feed(each for each in records("a") if each.time > STORED_AT).end()

    assert [(alarm.kind, alarm.opened, alarm.closed) for alarm in run.alarms()] == [
        ("sustained_loss", at(14, 2), None),
        ("outage", at(24, 11), at(24, 14.5)),
    ]
    said = run.stored()[0]["a"]
    _, closed = retire(FLEET["a"], said, at(28))
    assert {alarm.kind for alarm in closed} == {"sustained_loss", "peer_deficit"}
    whole_day = sum(r.power_w for r in records("a") if at(24) < r.time <= at(25)) / 2000
    assert run.daily[0].observed_kwh == approx(whole_day)
    assert run.daily[-1].error_pct == approx(0, abs=2)
    assert run.daily[-1].nlme_error_pct == approx(0, abs=4)
    assert run.daily[-1].mass_gm2 > 0.03


def test_a_version_2_state_opens_and_carries_on():
    snapshots = {
        name: Snapshot(*((SAMPLES / f"2-{name}-{p}.bin").read_bytes() for p in Snapshot._fields))
        for name in FLEET
    }
    run = Run(FLEET, (snapshots, {"farm": (SAMPLES / "2-site.bin").read_bytes()}))
    later = [each for name in FLEET for each in records(name) if each.time > STORED_AT]
    run.feed(sorted(later, key=lambda each: each.time)).end()

    assert [(alarm.plant, alarm.kind, alarm.opened, alarm.closed) for alarm in run.alarms()] == [
        ("a", "sustained_loss", at(14, 2), None),
        ("a", "outage", at(24, 11), at(24, 14.5)),
    ]
    last = [row for row in run.daily if row.plant == "a"][-1]
    assert "peers" in last.model
    assert (last.error_pct, last.nlme_error_pct) == (approx(0, abs=2), approx(0, abs=4))
    assert last.fault_lost_kwh == approx(last.observed_kwh * 0.15 / 0.85, rel=0.1)
