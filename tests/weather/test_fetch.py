"""Fetching, against the stand-in and on a clock that only sleeping moves."""

import datetime as dt
import json
from contextlib import closing
from itertools import pairwise

import pytest

from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.messages import decode
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Reading, is_modelled
from pvwatch.weather.allowance import Allowance
from pvwatch.weather.fetch import Fetcher, Request, Tally
from pvwatch.weather.open_meteo import OpenMeteo, Refused, Service, Unavailable
from pvwatch.weather.outputs import ToFile
from pvwatch.weather.places import places_of
from pvwatch.weather.run import Run
from pvwatch_models.errors import InputError
from tests.weather.stand_in import StandIn, error, usual

NOW = dt.datetime(2024, 6, 20, 12, 30, tzinfo=dt.UTC)
HOUR = dt.timedelta(hours=1)
ROOF = '[plants.roof]\ntimezone = "UTC"\ncapacity_kw = 5\nlatitude = 48.1234\nlongitude = 11.5678\n'


class Stop(Exception):
    pass


class Desk:
    """A fleet file, an output file, the stand-in, and the clock of them all."""

    def __init__(self, folder):
        self.time, self.until, self.sleeps = NOW.timestamp(), float("inf"), []
        self.fleet, self.out = folder / "fleet.toml", folder / "weather.jsonl"
        self.fleet.write_text(ROOF)
        self.server = StandIn(self.now)

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.sleeps.append(seconds)
        self.time += seconds
        if self.time > self.until:
            raise Stop

    def fetch(self, first=None, last=None, *, satellite=False, calls=0, key=None, follow_h=None):
        dates = [each and dt.date.fromisoformat(each) for each in (first, last)]
        service, tally = (
            OpenMeteo(Service(self.server.url, key), Allowance(calls, self), self),
            Tally(),
        )
        with closing(ToFile(self.out)) as output:
            fetcher = Fetcher(service, output, Request(*dates, satellite), self)
            run = Run(self.fleet, fetcher, output, self)
            if follow_h is None:
                run.once(tally)
            else:
                self.until = self.time + 3600 * follow_h
                with pytest.raises(Stop):
                    run.follow()
        return tally

    def records(self, kind=Reading):
        fleet, now = load_fleet(self.fleet), dt.datetime.fromtimestamp(self.time, dt.UTC)
        lines = self.out.read_bytes().splitlines()
        records = [each.record for line in lines for each in decode(line, fleet, now, "", 0)]
        return [record for record in records if isinstance(record, kind)]

    def has_every_hour_once(self):
        times = sorted(reading.time for reading in self.records())
        return {later - time for time, later in pairwise(times)} == {HOUR}

    def spread_plants(self, count):
        self.fleet.write_text(
            "".join(
                ROOF.replace("roof", f"p{n}").replace("48.1234", f"{n / 10}") for n in range(count)
            )
        )


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    with closing(desk.server):
        yield desk


def test_a_past_day_becomes_its_hours_in_pvwatchs_units(desk):
    desk.fetch("2024-03-05", "2024-03-05")
    readings = desk.records()
    assert [each.time.hour for each in readings] == [*range(1, 24), 0]
    fields = {"ambient_temp_c": 5.5, "wind_speed_ms": 5, "pm2_5_ugm3": 12, "pm10_ugm3": 30}
    time = dt.datetime(2024, 3, 5, 3, tzinfo=dt.UTC)
    assert readings[2] == Reading(
        "roof", time, model_ghi_wm2=30, rain_mm=1.5, snowfall_cm=0, **fields
    )
    assert not desk.records(Event)
    assert desk.server.paths() == ["archive", "air-quality"]
    assert {(q["latitude"], q["longitude"]) for *_, q in desk.server.requests} == {
        ("48.12", "11.57")
    }


@pytest.mark.parametrize(
    ("zone", "date", "first", "hours"),
    [
        ("Europe/Berlin", "2024-03-31", "2024-03-31T00:00Z", 23),
        ("Asia/Kolkata", "2024-03-31", "2024-03-30T19:00Z", 25),
        ("Pacific/Honolulu", "2024-03-31", "2024-03-31T11:00Z", 24),
    ],
)
def test_the_dates_are_the_plants_own(desk, zone, date, first, hours):
    desk.fleet.write_text(ROOF.replace("UTC", zone))
    desk.fetch(date, date)
    assert (desk.records()[0].time, len(desk.records())) == (
        dt.datetime.fromisoformat(first),
        hours,
    )


def test_a_range_to_the_present_joins_archive_and_forecast_with_no_hole(desk):
    assert desk.fetch("2024-01-01").unlit_hours == 0
    assert desk.has_every_hour_once()
    assert desk.records()[-1].time == NOW.replace(minute=0)


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "Pacific/Pago_Pago", "Asia/Kolkata"])
def test_each_of_the_next_seven_local_days_gets_its_rain(desk, zone):
    desk.fleet.write_text(ROOF.replace("UTC", zone))
    desk.fetch()
    tomorrow = 22 if "Kiri" in zone else 21
    forecasts = [(each.kind, each.for_date.day, each.value) for each in desk.records(Event)]
    assert forecasts == [("rain_forecast", day, 1.5) for day in range(tomorrow, tomorrow + 7)]


def test_a_null_is_never_a_zero_and_an_hour_without_light_stays_modelled(desk):
    def value(name, time):
        missing = {3: ["precipitation"], 4: ["shortwave_radiation"], 5: [name]}.get(time.hour, [])
        return None if name in missing and time.day in (5, 23) else usual(name, time)

    desk.server.value = value
    assert desk.fetch("2022-03-05", "2022-03-05").unlit_hours == 2
    hours = {each.time.hour: each for each in desk.records()}
    assert (hours[3].rain_mm, hours[4].model_ghi_wm2, hours[4].rain_mm) == (None, None, 0)
    assert 5 not in hours
    assert all(is_modelled(each) and each.pm10_ugm3 is None for each in hours.values())
    desk.fetch("2024-06-20")
    assert [each.for_date.day for each in desk.records(Event)] == [21, 22, 24, 25, 26, 27]


def test_snow_is_not_rain_and_an_impossible_value_is_left_out(desk):
    values = {"precipitation": 3.0, "snowfall": 1.4, "temperature_2m": -999.0}
    desk.server.value = lambda name, time: values.get(name, 1.0)
    desk.fetch("2010-01-05", "2010-01-05")
    reading = desk.records()[0]
    assert (reading.rain_mm, reading.snowfall_cm, reading.ambient_temp_c) == (1, 1.4, None)
    assert desk.server.paths() == ["archive"]


def test_a_satellites_light_is_waited_for_and_never_mixed_with_the_models(desk):
    desk.fetch("2024-06-20", satellite=True)
    assert desk.records()[-1].time.hour == 9
    desk.time += 7200
    desk.fetch("2024-06-20", satellite=True)
    assert [each.model_ghi_wm2 for each in desk.records()] == [10 * h + 1 for h in range(1, 12)]


def test_a_site_and_close_plants_share_one_place_even_across_the_date_line():
    def plant(id, latitude, longitude, site=None):
        where = {"latitude": latitude, "longitude": longitude, "site": site}
        return id, Plant(id=id, timezone="UTC", capacity_kw=1, **where)

    plants = [plant("a", -16.8, 179.995), plant("b", -16.8, -179.995), plant("c", -16.9, 179.995)]
    plants += [plant("d", None, None, "farm"), plant("e", 10, 10, "farm"), plant("f", None, None)]
    places, unlocated = places_of(dict(plants))
    owners = [[each.id or each.site for each in place.owners] for place in places]
    assert (owners, unlocated) == ([["a", "b"], ["c"], ["farm"]], ["f"])


def test_a_site_gets_one_record_an_hour_for_all_its_plants(desk):
    member = ROOF + 'site = "farm"\n'
    desk.fleet.write_text(member.replace("roof", "a") + member.replace("roof", "b") + ROOF)
    desk.fetch("2024-03-05", "2024-03-05")
    owners = [(each.plant, each.site) for each in desk.records()]
    assert sorted(owners, key=str) == [("", "farm")] * 24 + [("roof", None)] * 24
    assert len(desk.server.requests) == 2


@pytest.mark.parametrize("name", ["weather.jsonl", "weather.csv"])
def test_after_a_failure_and_a_torn_line_only_the_rest_is_fetched(desk, name):
    desk.out = desk.out.with_name(name)
    desk.fetch("2023-10-01", "2024-03-31")
    whole = desk.out.read_bytes()
    desk.out.unlink()
    desk.server.trouble = lambda path, query: query["start_date"] > "2024" and (503, b"<html>")
    with pytest.raises(Unavailable, match="answers 503"):
        desk.fetch("2023-10-01", "2024-03-31")
    desk.out.write_bytes(desk.out.read_bytes()[:-20])
    desk.server.trouble, desk.server.requests = lambda path, query: None, []
    desk.fetch("2023-10-01", "2024-03-31")
    assert desk.out.read_bytes() == whole
    assert min(query["start_date"] for *_, query in desk.server.requests) == "2024-03-17"
    asked = len(desk.server.requests)
    assert desk.fetch("2023-10-01", "2024-03-31").readings == 0
    assert len(desk.server.requests) == asked


def test_an_earlier_start_and_a_long_pause_are_both_filled(desk):
    desk.fetch()
    desk.fetch("2024-05-20")
    desk.time += 40 * 86_400
    desk.fetch()
    assert desk.has_every_hour_once()
    assert len(desk.records()) == (31 + 40) * 24 + 12


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "plant,time,power_w\nroof,2024-01-01T10:00Z,5\n"),
        ("a.csv", "my notes"),
        ("a.jsonl", '{"plant": "roof", "time": "2024-01-01T10:00Z", "power_w": 5}\n'),
        ("a.jsonl", '{"plant": "roof", "time": "2024-01-01T10:00Z", "kind": "wash"}\n'),
        ("a.jsonl", "[1]\n"),
        ("a.json", '{"mine": 1}'),
    ],
)
def test_a_file_of_the_users_own_is_left_alone(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=r"line 1.*left alone"):
        ToFile(tmp_path / name)
    assert (tmp_path / name).read_text() == text


def test_two_commands_cannot_write_one_file(desk):
    desk.fetch()
    with closing(ToFile(desk.out)), pytest.raises(InputError, match="in use"):
        ToFile(desk.out)


def test_no_minute_hour_or_day_has_more_calls_than_allowed(desk):
    desk.spread_plants(30)
    desk.fetch("2024-03-05", "2024-03-05", calls=50)
    times = [time for time, *_ in desk.server.requests]
    assert len(times) == 60
    for seconds, most in ((60, 3), (3600, 25), (86_400, 50)):
        assert max(sum(0 <= other - time < seconds for other in times) for time in times) == most


def test_a_long_request_counts_as_several_calls(desk):
    desk.fetch("2024-01-01", "2024-03-23", calls=60)
    assert desk.sleeps == [60]


@pytest.mark.parametrize(
    ("answer", "sleeps"),
    [
        ((429, error("Minutely API request limit exceeded. Please try again.")), [5, 15]),
        ((429, b"", ("Retry-After", "7")), [7, 7]),
        ((502, b"<html>Bad Gateway</html>"), [1, 3]),
        ((200, b'{"hourly": {"time": ["2024-03-05T00:00"'), [1, 3]),
        ((200, {"hourly": {"time": ["2024-03-05T00:00"]}}), [1, 3]),
    ],
)
def test_a_passing_failure_is_waited_out(desk, answer, sleeps):
    desk.server.trouble = lambda path, query: len(desk.server.requests) <= 2 and answer
    assert desk.fetch("2024-03-05", "2024-03-05").readings == 24
    assert desk.sleeps == sleeps


def test_a_spent_day_is_not_asked_again(desk):
    desk.server.trouble = lambda *_: (429, error("Daily API request limit exceeded."))
    with pytest.raises(Unavailable, match="429: Daily API"):
        desk.fetch()
    assert (len(desk.server.requests), desk.out.exists()) == (1, False)


def test_one_refused_place_or_a_server_without_dust_costs_the_rest_nothing(desk, caplog):
    desk.spread_plants(3)
    desk.server.trouble = lambda path, query: (
        ("air" in path or query["latitude"] == "0.1") and (400, error("No data\nis available"))
    )
    tally = desk.fetch("2024-03-05", "2024-03-05")
    assert (tally.readings, list(tally.refusals)) == (48, ["p1"])
    assert tally.refusals["p1"].endswith("answers 400: No data is available.")
    assert caplog.text.count("without dust") == 1


def test_a_wrong_key_stops_the_round_soon_and_is_never_shown(desk):
    desk.spread_plants(20)
    desk.server.trouble = lambda path, query: (400, error(f"Invalid key {query['apikey']}"))
    with pytest.raises(Refused, match=r"Invalid key \*\*\*\.$"):
        desk.fetch(key="s3cret&x")
    assert [query["apikey"] for *_, query in desk.server.requests] == ["s3cret&x"] * 5


def test_a_key_chooses_the_paid_hosts_and_an_address_overrules_both():
    services = Service(), Service(key="k"), Service("http://127.0.0.1:8080/om/", "k")
    assert [each.address("archive-api", "archive") for each in services] == [
        "https://archive-api.open-meteo.com/v1/archive",
        "https://customer-archive-api.open-meteo.com/v1/archive",
        "http://127.0.0.1:8080/om/v1/archive",
    ]


@pytest.mark.parametrize(
    "url",
    ["localhost", "ftp://localhost", "http://a:b@localhost", "http://[", "http://localhost:x"],
)
def test_a_malformed_address_is_refused(url):
    with pytest.raises(InputError, match="--weather-url must be like"):
        Service(url)


def test_following_makes_up_for_a_long_failure_and_says_so_once(desk, caplog):
    down = NOW.timestamp() + 2 * 3600, NOW.timestamp() + 7 * 3600
    desk.server.trouble = lambda *_: down[0] < desk.time < down[1] and (503, b"")
    desk.fetch(follow_h=14)
    assert desk.has_every_hour_once()
    assert desk.records()[-1].time == NOW.replace(minute=0) + 14 * HOUR
    assert len({each.time for each in desk.records(Event)}) == 3
    assert caplog.text.count("answers 503") == 1
    assert [s for s in desk.sleeps if s in (60, 120, 240, 480)] == [60, 120, 240, 480]


def test_following_takes_up_a_new_plant_and_outlasts_a_broken_fleet_file(desk, caplog):
    def edit(path, query):
        hours = (desk.time - NOW.timestamp()) // 3600
        desk.fleet.write_text("[plants" if hours < 2 else ROOF + ROOF.replace("roof", "barn"))

    desk.server.trouble = edit
    desk.fetch(follow_h=5)
    plants = [json.loads(line)["plant"] for line in desk.out.read_text().splitlines()]
    assert plants.count("barn") == plants.count("roof")
    assert caplog.text.count("Keeping the fleet as it was") == 1


def test_following_slows_down_for_a_fleet_too_large_for_hourly_rounds(desk, caplog):
    desk.spread_plants(5)
    desk.fetch("2024-06-20", follow_h=24, calls=100)
    assert "every 3 hours" in caplog.text
    assert 80 <= len(desk.server.requests) <= 100
