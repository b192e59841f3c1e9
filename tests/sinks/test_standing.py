import datetime as dt

import pytest

from pvwatch.engine.results import Advice, Alarm, Daily, Losses, Progress
from pvwatch.sinks.standing import Status, standings
from pvwatch.sinks.store import WritableStore
from pvwatch.telemetry.plant import Plant


def date(day):
    return dt.date(2024, 1, 1) + dt.timedelta(days=day)


def days(plant="a", count=60, **values):
    values = {"observed_kwh": 90.0, "expected_kwh": 90.0} | values
    return [Daily(plant, date(day), **values) for day in range(count)]


def alarm(kind, opened, closed=None, lost_kwh=None, plant="a"):
    def noon(day):
        return dt.datetime.combine(date(day), dt.time(12), dt.UTC)

    return Alarm(plant, kind, noon(opened), closed and noon(closed), lost_kwh, "")


def wash(day=59, plant="a"):
    return Advice(plant, date(day), "wash", date(day + 1), 12.0, "")


@pytest.fixture
def rank(tmp_path):
    def rank(*results, ids="a"):
        fleet = {id: Plant(id=id, timezone="UTC", capacity_kw=20, price_per_kwh=0.1) for id in ids}
        with WritableStore.open(tmp_path) as store:
            store.put_fleet(fleet)
            store.put(results)
            return standings(store)

    return rank


@pytest.mark.parametrize(
    ("results", "status", "why"),
    [
        ([], Status.NO_DATA, "No readings yet"),
        (days(expected_kwh=None), Status.LEARNING, "Too few days with power and irradiance"),
        (days(), Status.HEALTHY, ""),
        ([*days(), alarm("outage", 40, 41)], Status.HEALTHY, ""),
        ([*days(), alarm("outage", 56, 57)], Status.RECOVERED, "Outage ended 27 Feb"),
        ([*days(), alarm("sensor", 50)], Status.SENSOR, "Faulty sensor (20 Feb)"),
        ([*days(), alarm("silent", 59)], Status.SILENT, "Gone silent (29 Feb)"),
        (days(soiling_loss_pct=6.0), Status.DIRTY, "Dirt takes 6.0%"),
        ([*days(), wash()], Status.DIRTY, "Wash now: gains 12 net"),
        (
            [*days(), wash(58), Daily("a", date(59), mass_reset="rain")],
            Status.HEALTHY,
            "Cleaned by rain on 29 Feb",
        ),
        (
            [*days(), wash(), alarm("sustained_loss", 50)],
            Status.FAULT,
            "Sustained loss (20 Feb); Wash now: gains 12 net",
        ),
    ],
)
def test_a_plant_has_the_status_of_its_most_urgent_finding(rank, results, status, why):
    (plant,) = rank(*results)
    assert (plant.status, plant.why) == (status, why)


def test_the_worst_comes_first_by_status_and_then_by_energy_lost(rank):
    fleet = rank(
        *days("a", soiling_lost_kwh=50.0),
        *days("b", fault_lost_kwh=1.0),
        *days("c", fault_lost_kwh=2.0),
        *days("d"),
        *(alarm("outage", 59, plant=id) for id in "bc"),
        wash(plant="d"),
        ids="abcd",
    )
    assert [each.plant for each in fleet] == list("cbda")


def test_losses_cost_and_availability_cover_the_last_thirty_days(rank):
    (plant,) = rank(
        *days(
            fault_lost_kwh=10.0, outage_lost_kwh=10.0, soiling_lost_kwh=2.0, up_h=9.0, outage_h=3.0
        )
    )
    assert (plant.observed_kwh, plant.lost_kwh, plant.lost_value) == (2700, 360, 36)
    assert (plant.time_availability_pct, plant.energy_availability_pct) == (75, 90)


def test_an_unknown_loss_is_not_zero(rank):
    (plant,) = rank(*days())
    assert (plant.lost_kwh, plant.lost_value, plant.time_availability_pct) == (None, None, None)


def test_losses_are_the_ledgers_where_it_has_a_row_and_never_an_alarms(rank):
    ledger = [Losses("a", date(day), 97.0, 90.0, outage_kwh=3.0, fault_kwh=4.0) for day in (58, 59)]
    (plant,) = rank(*days(fault_lost_kwh=1.0), *ledger, alarm("peer_deficit", 40, lost_kwh=400.0))
    assert plant.fault_lost_kwh == 28 + 14


def test_a_notice_asks_for_no_attention(rank):
    (plant,) = rank(*days(), alarm("curtailment", 50), alarm("snow", 56, 57))
    assert (plant.status, plant.open_alarms, plant.open_notices) == (Status.HEALTHY, 0, 1)


def test_a_plant_with_readings_but_no_closed_day_is_learning(rank):
    (plant,) = rank(Progress("a", alarm("outage", 0).opened, *[None] * 7))
    assert (plant.status, plant.why) == (Status.LEARNING, "Its first day is under way")
