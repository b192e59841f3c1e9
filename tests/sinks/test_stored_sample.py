"""Every release must open these samples. Never write one again: add another for a new format."""

import datetime as dt
import shutil
from pathlib import Path

from pvwatch.engine.results import (
    Advice,
    Alarm,
    Daily,
    Degradation,
    Geometry,
    Losses,
    Progress,
    Refit,
    Wash,
)
from pvwatch.sinks.database import FILE_NAME
from pvwatch.sinks.store import Store, WritableStore
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Rejected

SAMPLE = Path(__file__).with_name("format-1.sqlite")
NOON = dt.datetime.fromisoformat("2024-03-01T12:00:00+01:00")
DAY, NEXT_DAY = dt.date(2024, 3, 1), dt.date(2024, 3, 2)


def test_the_results_in_a_first_format_database_are_read(tmp_path):
    shutil.copy(SAMPLE, tmp_path / FILE_NAME)
    roof = Plant(
        id="roof", timezone="Europe/Madrid", capacity_kw=5, site="town", name="Roof", tilt_deg=20
    )
    with Store.open(tmp_path) as store:
        assert (store.plants(), store.simulated) == ({"roof": roof}, True)
        assert store.daily() == [Daily("roof", DAY, 21.5, 0.95, soiling_loss_pct=3.25)]
        assert store.alarms() == [Alarm("roof", "outage", NOON, None, 2.5, "It makes nothing.")]
        assert store.advice() == [Advice("roof", DAY, "wash", NEXT_DAY, 12, "It pays.", (12, 11))]
        assert store.refits() == [
            Refit("roof", DAY, {"nlme": 1.5}, "fitted", None, {"gamma": 1e-3})
        ]
        assert [*store.table("rejected")] == [Rejected("meter.csv", 7, "roof", "malformed", "x")]
        reading = Progress("roof", NOON, 3000, 3100, 700, 9.5, 9.75, 9.25, 2.25)
        assert store.progress(roof, DAY) == [reading]


def test_reading_a_first_format_database_or_failing_to_upgrade_it_leaves_it_as_it_was(tmp_path):
    shutil.copy(SAMPLE, tmp_path / FILE_NAME)
    with WritableStore.open(tmp_path) as store:
        store.put([Losses("roof", DAY, 22.0)])
    for mode in (0o555, 0o755):
        tmp_path.chmod(mode)
        with Store.open(tmp_path) as store:
            assert (store.losses(), store.washes(), store.degradation()) == ([], [], [])
            assert (store.geometry("roof"), store.changed_since(0)) == (None, (0, set()))
    assert (tmp_path / FILE_NAME).read_bytes() == SAMPLE.read_bytes()


def test_a_first_format_database_gives_back_its_state_and_takes_new_results(tmp_path):
    shutil.copy(SAMPLE, tmp_path / FILE_NAME)
    with WritableStore.open(tmp_path) as store:
        assert (store.engine("roof"), store.site("town")) == ((b"today", b"history"), b"site")
        verdicts = store.take_verdicts("roof", before=NEXT_DAY)
        assert verdicts == [Event("roof", NOON, "irradiance_drift", 0.9)]
        store.put([Daily("roof", DAY, 22.0), Daily("roof", NEXT_DAY, 23.0)])
        store.put([Losses("roof", NEXT_DAY, 24.0)])
        store.commit()
    with Store.open(tmp_path) as store:
        assert [day.observed_kwh for day in store.daily()] == [22, 23]
        assert store.losses() == [Losses("roof", NEXT_DAY, 24.0)]


def test_what_the_second_format_added_is_read(tmp_path):
    shutil.copy(SAMPLE.with_name("format-2.sqlite"), tmp_path / FILE_NAME)
    with Store.open(tmp_path) as store:
        assert [day.observed_kwh for day in store.daily()] == [21.5]
        assert store.losses() == [
            Losses("roof", DAY, potential_kwh=24, observed_kwh=21.5, outage_kwh=2.5)
        ]
        assert store.degradation() == [Degradation("roof", DAY, -0.5, -0.75, -0.25, 3)]
        assert store.washes() == [Wash("roof", DAY, 4, 3.5, 3, 4.25, NEXT_DAY)]
        assert store.geometry("roof") == Geometry(
            "roof", DAY, mount="fixed", tilt_deg=30, azimuth_deg=165, shade=((120, 9, 60),)
        )
