import datetime as dt
import json

import pytest

from pvwatch.availability.fleet import assess_fleet
from pvwatch.availability.text import fleet_text
from pvwatch.availability.waits import waits_h
from pvwatch.engine.results import Alarm, Daily, Progress
from pvwatch.sinks.store import WritableStore
from pvwatch.telemetry.plant import Plant
from tests.support import pvwatch


def days(plant, outages):
    """A hundred days of 10 watched hours at 5 kW, the first few with an outage of 4 hours."""
    for day in range(100):
        down_h = 4.0 * (day < outages)
        yield Daily(
            plant,
            dt.date(2022, 1, 1) + dt.timedelta(day),
            observed_kwh=5 * (10 - down_h),
            up_h=10 - down_h,
            outage_h=down_h,
            maintenance_h=0.5,
            missing_h=1.5,
            outages=int(day < outages),
            outage_lost_kwh=5 * down_h,
        )


@pytest.fixture
def folder(tmp_path):
    sites = {"a": "hill", "b": "hill", "hill": None, "stuck": None, "unheard": "hill"}
    fleet = {p: Plant(id=p, site=site, timezone="UTC", capacity_kw=9) for p, site in sites.items()}
    still_open = Alarm("stuck", "outage", dt.datetime(2022, 4, 1, tzinfo=dt.UTC), None, 1.0, "")
    with WritableStore.open(tmp_path) as store:
        store.put_fleet(fleet)
        store.put([*days("a", 4), *days("b", 0), *days("hill", 20), *days("stuck", 1), still_open])
        store.commit()
    return tmp_path


def test_missing_data_and_maintenance_count_neither_as_up_nor_as_down(folder):
    worst = assess_fleet(folder)[0]
    assert (worst.plant, worst.maintenance_h, worst.missing_h) == ("hill", 50, 150)
    assert (worst.time_availability_pct, worst.energy_availability_pct) == (92, 92)
    assert worst.repair_rate_per_h.value == pytest.approx(1 / (4 - 0.75))
    lost = worst.next_year_lost_kwh
    assert lost.low < lost.value == pytest.approx(0.08 * 5 * 4200)
    assert lost.value < lost.high


def test_a_plant_with_few_outages_takes_its_sites_rates(folder):
    report = json.loads(pvwatch("availability", folder, "--json").stdout)
    plants = {plant["plant"]: plant for plant in report["plants"]}
    assert (plants["b"]["pooled_plants"], plants["b"]["time_availability_pct"]) == (2, 100)
    assert plants["b"]["next_year_availability_pct"]["value"] == pytest.approx(99.2)
    assert plants["stuck"]["repair_rate_per_h"] is None
    assert plants["unheard"]["time_availability_pct"] is None


def test_the_table_shows_what_is_unknown_as_a_dash(folder):
    rows = [line.split() for line in fleet_text(assess_fleet(folder)).splitlines()]
    assert ["hill", "92.00", "92.00", "20", "80.0", "50.0", "150.0", "400"] in rows
    assert ["unheard", "itself", "-", "-", "-", "-"] in rows


def test_a_failure_waits_for_good_light_and_overnight_counts_from_dawn(tmp_path):
    plant = Plant(id="a", timezone="UTC", capacity_kw=9, interval_minutes=60, outage_minutes=120)
    with WritableStore.open(tmp_path) as store:
        for day in (1, 2):
            store.put([Daily("a", dt.date(2022, 1, day), coverage=1.0)])
            for hour, light in enumerate([0.0, 100.0, 500.0, 500.0, 100.0, 0.0], 9):
                time = dt.datetime(2022, 1, day, hour, tzinfo=dt.UTC)
                store.put([Progress("a", time, None, None, light, None, None, None, None)])
        needed, counted = waits_h(store, plant)
    # Each day's first two starts see both bright hours; the first day's last two wait for the next.
    waits = [(2.5, 1.5)] * 2 + [(3.5, 2.5)] * 2 + [(4.5, 2.5), (5.5, 2.5)]
    assert sorted(zip(needed, counted, strict=True)) == waits
