import datetime as dt
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvwatch.sources.decoder import Decoder
from pvwatch.sources.message import Message
from pvwatch.sources.rules import load_rules
from pvwatch.sources.topics import without_overlaps
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Located, Reading, Rejected
from pvwatch_models.errors import InputError

NOON = dt.datetime(2024, 6, 3, 10, tzinfo=dt.UTC)
FLEET = {
    id: Plant(id=id, timezone="Europe/Madrid", capacity_kw=5, site="town")
    for id in ("roof", "barn", "1161")
}
STATE = """
[[messages]]
topic = "pv/{plant}/state"
time_column = "at"
plant_ids = { "A 1" = "roof" }
missing = [-1]
columns.power_w = { column = ["ac.kw", "more.0.kw"], unit = "kW", scale = -1 }
columns.rain_mm = { column = "rain.total", counter = true }
"""
HELD = """
[[messages]]
measurement = "W"
where = { entity_id = "pv" }
plant = "roof"
columns.power_w = { column = "value", hold = true }
"""


def at(seconds):
    return NOON + dt.timedelta(seconds=seconds)


class Feed:
    def __init__(self, mapping=None):
        self.decoder = Decoder(FLEET, load_rules(Path(mapping), FLEET) if mapping else [], {})
        self.items = []

    def send(self, topic, payload, seconds=0, protocol="mqtt"):
        text = json.dumps(payload) if isinstance(payload, dict | list) else str(payload)
        raw = payload if isinstance(payload, bytes) else text.encode()
        self.items += self.decoder.decode(
            Message(topic, raw, protocol), at(seconds).timestamp(), 1
        )[0]
        return self

    def wait(self, seconds):
        self.items += self.decoder.due(at(seconds).timestamp())
        return self

    @property
    def records(self):
        return [each.record for each in self.items if isinstance(each, Located)]

    @property
    def reasons(self):
        return [each.reason for each in self.items if isinstance(each, Rejected)]


@pytest.fixture
def mapped(tmp_path):
    def feed(text):
        (tmp_path / "mapping.toml").write_text(text)
        return Feed(tmp_path / "mapping.toml")

    return feed


def test_opendtus_values_are_joined_into_one_reading_a_poll():
    feed = Feed("opendtu")
    for seconds, power in ((0, 310.5), (5, 320)):
        feed.send("solar/1161/0/power", power, seconds)
        feed.send("solar/1161/0/yieldtotal", "12.345", seconds + 0.2)
        feed.send("solar/1161/0/irradiation", "77", seconds + 0.3)
        feed.send("solar/1161/status/limit_absolute", "0.00", seconds + 0.4)
    assert feed.wait(6).records == [Reading("1161", at(0), 310.5, 12345)]
    assert feed.wait(8).records[1:] == [Reading("1161", at(5), 320, 12345)]
    assert feed.reasons == []


def test_sbfspots_day_first_local_time_is_placed_in_a_repeated_hour_by_its_arrival():
    feed = Feed("sbfspot")
    state = {"Timestamp": "03/06/2024 12:00:00", "PACTot": 2100.0, "ETotal": 5.5}
    feed.send("sbfspot_1161", state).send("unrelated", "x")
    second_pass = dt.datetime(2024, 10, 27, 1, 30, tzinfo=dt.UTC)
    seconds = (second_pass - NOON).total_seconds()
    feed.send("sbfspot_1161", state | {"Timestamp": "27/10/2024 02:30:00"}, seconds)
    readings = [Reading("1161", time, 2100, 5500) for time in (NOON, second_pass)]
    assert (feed.wait(seconds + 2).records, feed.reasons) == (readings, [])


def test_fronius_names_its_plant_in_the_path():
    body = {
        "Head": {"Timestamp": "2024-06-03T12:00:00+02:00"},
        "Body": {"PAC": {"Values": {"1": 936}}, "TOTAL_ENERGY": {"Values": {"1": 7000}}},
    }
    feed = Feed("fronius").send("fronius/roof", json.dumps(body, indent=1), 9, "http")
    assert feed.records == [Reading("roof", NOON, 936, 7000)]


@pytest.mark.parametrize(
    "payload",
    [
        'cpu idle=3\nmodbus,host=a\\ b,name=roof ac_power=900i,note="a, \\"b" 1717408800000000000',
        "# a comment\r\nmodbus,name=roof ac_power=9e2 1717408800\r\n",
        {
            "name": "modbus",
            "tags": {"name": "roof"},
            "fields": {"ac_power": 900},
            "timestamp": 1717408800,
        },
        {
            "metrics": [
                {
                    "name": "modbus",
                    "fields": {"name": "roof", "ac_power": 900},
                    "timestamp": 1717408800000,
                }
            ]
        },
    ],
)
def test_telegraf_is_read_in_each_of_its_forms(payload):
    feed = Feed("telegraf").send("write", payload, 30, "http").wait(40)
    assert (feed.records, feed.reasons) == ([Reading("roof", NOON, 900)], [])


def test_with_no_mapping_own_names_are_read_and_a_bad_line_costs_only_itself():
    lines = [
        '{"plant": "roof", "time": "2024-06-03T10:00:00Z", "power_w": 1}',
        '{"plant": "roof", "ti',
        '{"site": "town", "time": "2024-06-03T10:00:00Z", "kind": "wash"}',
        "pv,plant=barn power_w=2,irradiance_wm2=9000",
        "pv,plant=shed power_w=3",
        "pv,plant=barn power_w=",
    ]
    feed = Feed().send("pv/x", "\n".join(lines)).send("other", lines[0]).send("pv/x", "")
    assert feed.records == [
        Reading("roof", NOON, 1),
        Event("", NOON, "wash", site="town"),
        Reading("barn", NOON, 2, invalid=("irradiance_wm2",)),
    ]
    starts = ["malformed JSON", "irradiance_wm2 9000 is outside", 'unknown plant "shed"', '"pv,']
    assert [why[: len(start)] for why, start in zip(feed.reasons, starts, strict=True)] == starts


def test_paths_sums_scales_ids_and_a_gauges_total(mapped):
    feed = mapped(STATE)
    for minute, kw, total in ((0, -1.1, 7), (10, "-0.5", 9.5), (20, -1, 0), (30, None, 10)):
        state = {"ac": {"kw": kw}, "more": [{"kw": 0}], "rain.total": total}
        feed.send("pv/A 1/state", state | {"at": f"2024-06-03 12:{minute:02}"}, 3000)
    rows = [(each.plant, each.time, each.power_w, each.rain_mm) for each in feed.wait(3002).records]
    assert rows == [
        ("roof", at(0), 1100, None),
        ("roof", at(600), 500, 2.5),
        ("roof", at(1200), None, 0),
        ("roof", at(1800), None, 0.5),
    ]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ({"ac": {"kw": 1}}, 'time is missing: the message has no "at"'),
        ({"at": "03/04/2024 10:00", "ac": {"kw": 1}}, "could be 3 April or 4 March"),
        ({"at": "2031-01-01 10:00", "ac": {"kw": 1}}, "is in the future"),
        ({"at": 1717408800, "ac": {"kw": True}}, 'power_w "True" is not a number'),
        ({"at": 1717408800, "dc": 1}, "none of the mapping's columns"),
        ({"at": 1717408800, "x": "y" * 70_000}, "over the limit of 65,536"),
        ("[" * 60_000, "nested too deeply"),
        ('// note\n{"at": 1717408800, "ac": {"kw": 1}}', "neither JSON nor line protocol"),
    ],
    ids=range(8),
)
def test_what_cannot_be_used_is_set_aside_with_its_reason(mapped, payload, reason):
    (given,) = mapped(STATE).send("pv/roof/state", payload).reasons
    assert reason in given


def test_a_held_value_is_averaged_over_time_and_does_not_stand_for_ever(mapped):
    feed = mapped(HELD)
    for seconds, watts in ((0, 1000), (540, 2000), (541, 2000), (1500, 0.5)):
        feed.send("write", f"W,entity_id=pv value={watts}\nW,entity_id=tv value=9", seconds, "http")
    powers = [(each.time, each.power_w) for each in feed.wait(1840).records]
    assert powers == [(at(600), 1100), (at(1200), 2000), (at(1800), 1000.25)]
    assert feed.wait(9 * 86_400).records[-1].time == at(1200 + 86_400)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('plant = "roof"', "line 1: messages: add a topic"),
        ('topic = "a/#/b"', "line 2: messages.topic: . must be a whole level"),
        ('topic = "{plant}/{site}"', "may hold one"),
        ('topic = "{plant}"\nplant = "roof"', "in one way only"),
        ('topic = "a"\nplant = "rooff"', 'line 3: .*Did you mean "roof"'),
        ('topic = "{site}"\ncolumns.power_w = ""', "a site shares only weather"),
        ('topic = "a"\ncolumns.power_w = 2', "give a path in quotes"),
    ],
)
def test_a_wrong_entry_is_refused_with_its_line(mapped, entry, message):
    with pytest.raises(InputError, match=message):
        mapped(f"[[messages]]\n{entry}")


def test_a_filter_that_another_covers_is_not_subscribed_to():
    filters = ["a/+/c", "a/b/c", "a/#", "+/x", "b/#", "+/+", "a/#"]
    assert without_overlaps(filters) == ["+/+", "a/#", "b/#"]


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=12),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["at", "ac", "kw", "name", "fields", "timestamp"]), inner)
    ),
)


@given(st.lists(st.binary() | JSON.map(json.dumps).map(str.encode), min_size=5, max_size=8))
def test_no_payload_breaks_the_decoder(payloads):
    feeds = {"sbfspot_1161": Feed("sbfspot"), "solar/1161/0/power": Feed("opendtu"), "pv": Feed()}
    for topic, feed in feeds.items():
        for payload in payloads:
            feed.send(topic, payload)
        assert not [reason for reason in feed.reasons if "a fault in pvwatch" in reason]


def test_a_message_that_breaks_the_decoder_costs_only_itself(monkeypatch):
    monkeypatch.setattr("pvwatch.sources.decoder.read_time", lambda *_: 1 / 0)
    (reason,) = Feed("opendtu").send("solar/1161/0/power", 1).reasons
    assert reason.startswith("a fault in pvwatch (ZeroDivisionError)")
