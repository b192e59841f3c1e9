"""A plant is judged by the best that it has: its sensor, its site's, its peers, or a model."""

import datetime as dt

import pytest
from msgspec.structs import replace
from pytest import approx

from pvwatch.telemetry.records import Event, Reading
from tests.engine.roof import ROOF, at, changed, during, event, play, readings
from tests.plants import Run

STREET = {name: replace(ROOF, id=name, site="street", interval_minutes=60) for name in "abcde"}


def street(days, faults=(), extra=(), blind="abcde", live=True):
    """Run five roofs. `faults` gives some of them a factor over time."""
    records = list(extra)
    for seed, (name, plant) in enumerate(STREET.items()):
        own = readings(days, plant, dict(faults).get(name, lambda day: 1.0), seed)
        lacking = {"irradiance_wm2": None, "ambient_temp_c": None} if name in blind else {}
        records += changed(own, 0, days, **lacking)
    return Run(STREET, live=live).feed(sorted(records, key=lambda each: each.time)).end()


def rows(result, plant="a"):
    return [row for row in result.daily if row.plant == plant]


def found(result):
    return [(alarm.plant, alarm.kind) for alarm in result.alarms()]


def test_peers_alone_predict_a_plant_and_nlme_runs_on_them():
    last = rows(street(16))[-1]
    assert (last.reference, last.model) == ("peers", "peers")
    assert abs(last.error_pct) < 2
    assert abs(last.nlme_error_pct) < 6


def test_a_stop_opens_within_the_hour_and_the_same_live_as_in_a_replay():
    stop = {"a": during(9 + 10 / 24, 9 + 14 / 24, 0)}
    live, replayed = street(11, stop), street(11, stop, live=False)
    assert [(a.plant, a.kind, a.opened) for a in live.alarms()] == [("a", "outage", at(9, 11))]
    assert (live.daily, live.losses, live.alarms()) == (
        replayed.daily,
        replayed.losses,
        replayed.alarms(),
    )


def test_a_live_stop_is_told_before_its_day_closes():
    plants = {
        name: readings(10, plant, during(9.4, 99, name != "a")) for name, plant in STREET.items()
    }
    records = changed([r for own in plants.values() for r in own], 0, 10, irradiance_wm2=None)
    result = Run(STREET).feed(
        sorted((r for r in records if r.time <= at(9, 11)), key=lambda r: r.time)
    )
    assert found(result) == [("a", "outage")]


@pytest.mark.parametrize("down", ["abcd", "abcde"])
def test_a_stop_is_found_when_most_or_all_of_the_site_is_down(down):
    result = street(11, dict.fromkeys(down, during(9 + 10 / 24, 9 + 15 / 24, 0)))
    assert sorted(found(result)) == [(name, "outage") for name in down]


def test_faulty_peers_mislead_nobody_even_when_they_are_most():
    result = street(24, dict.fromkeys("abc", during(14, 19, 0.85)))
    assert sorted(found(result)) == [(name, "peer_deficit") for name in "abc"]
    assert all(alarm.opened <= at(17, 2) and alarm.closed for alarm in result.alarms())
    assert max(abs(row.error_pct) for row in rows(result, "d")[8:]) < 2


def test_a_loss_after_an_acknowledgement_alarms_again():
    fault = lambda day: during(12, 99, 0.85)(day) * during(22, 99, 0.85)(day)  # noqa: E731
    first, second = street(26, {"a": fault}, [event("acknowledge", 16, 9, plant="a")]).alarms()
    assert (first.closed, second.closed, second.opened) == (at(16, 9), None, at(24, 2))


def test_a_plant_that_sends_nothing_beside_its_peers_is_silent():
    records = [r for plant in STREET.values() for r in readings(6, plant)]
    records = [r for r in records if r.plant != "a" or r.time < at(2, 12)]
    result = Run(STREET, live=False).feed(sorted(records, key=lambda r: r.time)).end()
    assert [(a.plant, a.kind, a.opened) for a in result.alarms()] == [("a", "silent", at(4, 2))]


def test_a_plant_whose_sensor_dies_carries_on_by_its_peers():
    records = [
        r for seed, plant in enumerate(STREET.values()) for r in readings(22, plant, seed=seed)
    ]
    records = changed(records, 14, 22, irradiance_wm2=None)
    result = Run(STREET).feed(sorted(records, key=lambda r: r.time)).end()
    assert [row.reference for row in rows(result)[13:15]] == ["sensor", "peers"]
    assert max(abs(row.error_pct) for row in rows(result)[8:]) < 2
    assert not result.alarms()


def test_a_whole_day_of_nothing_is_an_outage_on_power_alone():
    result = play(changed(readings(3, factor=during(1, 2, 0)), 0, 3, irradiance_wm2=None))
    assert [(alarm.kind, alarm.opened.date()) for alarm in result.alarms()] == [
        ("outage", at(1).date())
    ]


def split(records, late_days, **own):
    """Return the readings' power, and their weather as records that come days later."""
    weather = [replace(r, power_w=None, **own) for r in records]
    arrivals = [(r.time, replace(r, irradiance_wm2=None, ambient_temp_c=None)) for r in records]
    arrivals += [(r.time + dt.timedelta(days=late_days), r) for r in weather]
    return [record for _, record in sorted(arrivals, key=lambda pair: pair[0])]


@pytest.mark.parametrize("late_days", [0.05, 1, 13, -3])
def test_site_weather_early_or_late_gives_the_days_of_timely_light(late_days):
    plant = replace(ROOF, site="farm", interval_minutes=60)
    records = readings(22, plant, during(20.3, 20.6, 0))
    timely = play(records, plant=plant)
    result = Run({"roof": plant}).feed(split(records, late_days, plant="", site="farm")).end()
    assert [row.expected_kwh for row in result.daily[8:]] == approx(
        [row.expected_kwh for row in timely.daily[8:]], rel=0.005
    )
    assert [(a.kind, a.opened) for a in result.alarms()] == [("outage", at(20, 8))]


def test_light_that_comes_an_interval_after_its_power_opens_the_outage_live():
    records = split(readings(2, factor=during(1, 2, 0)), 1 / 40)
    result = Run({"roof": ROOF}).feed(r for r in records if r.time <= at(1, 10))
    assert [alarm.kind for alarm in result.alarms()] == ["outage"]


def test_weather_every_three_hours_reaches_every_interval():
    plant, records = replace(ROOF, site="farm"), readings(12)
    weather = [
        Reading(
            "",
            records[end].time,
            model_ghi_wm2=sum(r.irradiance_wm2 for r in records[end - 5 : end + 1]) / 6,
            site="farm",
        )
        for end in range(5, len(records), 6)
    ]
    last = play(changed(records, 0, 12, irradiance_wm2=None), weather, plant=plant).daily[-1]
    assert (last.reference, last.coverage) == ("weather", approx(1))
    assert abs(last.error_pct) < 8


@pytest.mark.parametrize(
    ("days", "left", "kinds"), [(1, 0.08, []), (2, 0.4, []), (9, 0.4, ["sustained_loss"])]
)
def test_a_fall_against_a_weather_model_is_a_fault_only_once_it_outlasts_fog(days, left, kinds):
    records = readings(30, factor=during(21, 21 + days, left))
    modelled = changed(
        records, 0, 30, model_ghi_wm2=lambda each: each.irradiance_wm2, irradiance_wm2=None
    )
    assert [alarm.kind for alarm in play(modelled).alarms()] == kinds


def test_a_measured_value_wins_over_a_modelled_one_and_rain_counts_once():
    plant = replace(ROOF, site="farm")
    own = changed(changed(readings(2), 0, 1, rain_mm=0.0), 0.5, 0.6, rain_mm=1.0)
    modelled = [
        Reading("", at(0, h), model_ghi_wm2=100.0, rain_mm=0.5 * (h % 24 == 13), site="farm")
        for h in range(1, 49)
    ]
    with_model, alone = play(own, modelled, plant=plant).daily, play(own).daily
    assert [row.rain_mm for row in with_model] == [4, 0.5]
    assert with_model[0].irradiation_kwhm2 == approx(alone[0].irradiation_kwhm2)


def test_a_sites_event_reaches_all_its_plants():
    result = street(2, extra=[Event("", at(1, 5), "rain", 40.0, site="street")])
    assert {row.mass_reset for row in result.daily if row.date == at(1).date()} == {"rain"}


def test_one_watt_and_no_light_for_a_day_gives_a_result():
    records = [r for plant in STREET.values() for r in readings(12, plant)]
    odd = changed([r for r in records if r.plant == "a"], 10, 11, power_w=1.0, irradiance_wm2=None)
    records = odd + [r for r in records if r.plant != "a"]
    assert found(Run(STREET).feed(sorted(records, key=lambda r: r.time)).end()) == [("a", "outage")]


def test_a_peer_with_an_old_fault_still_shows_a_new_one_of_its_only_neighbour():
    pair = {name: STREET[name] for name in "ab"}
    records = readings(30, pair["a"], during(10, 99, 0.8), 0)
    records += readings(30, pair["b"], during(26, 99, 0.5), 1)
    records = changed(sorted(records, key=lambda r: r.time), 0, 30, irradiance_wm2=None)
    result = Run(pair, live=False).feed(records).end()
    assert [(a.plant, a.opened.date()) for a in result.alarms()] == [
        ("a", at(12).date()),
        ("b", at(26).date()),
    ]


def test_zeros_at_night_do_not_hide_a_silence_by_day():
    records = [r for plant in STREET.values() for r in readings(9, plant)]
    gone = lambda r: r.plant == "a" and r.power_w and at(2) < r.time < at(7)  # noqa: E731
    result = Run(STREET, live=False).feed(
        sorted((r for r in records if not gone(r)), key=lambda r: r.time)
    )
    (alarm,) = result.end().alarms()
    assert (alarm.kind, alarm.opened, alarm.closed) == ("silent", at(3, 2), at(7, 7))
