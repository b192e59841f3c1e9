import datetime as dt
import json

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvwatch.telemetry.messages import MAX_BYTES, MAX_NESTING, decode, encode
from pvwatch.telemetry.records import MEASUREMENTS, Event, Located, Reading, Rejected
from tests.telemetry.desk import FLEET, NOW

TIME = dt.datetime.fromisoformat("2024-05-01T12:00+02:00")


def receive(raw=None, **fields):
    if raw is None:
        raw = json.dumps({"plant": "roof", "time": TIME.isoformat()} | fields).encode()
    return decode(raw, FLEET, NOW, "pv.telemetry/0", 7)


def nested(levels):
    return [nested(levels - 1)] if levels else 0


@pytest.mark.parametrize(
    "record",
    [
        Reading("roof", TIME, power_w=1200.5, irradiance_wm2=300),
        Reading("roof", TIME, power_w=-12, irradiance_wm2=-4),
        Reading("roof", TIME, power_w=5, invalid=("irradiance_wm2",)),
        Reading("roof", NOW + dt.timedelta(hours=1), power_w=0),
        Event("roof", TIME, "rain", 0),
        Event("roof", NOW, "rain_forecast", 12, dt.date(2025, 1, 5)),
        Event("roof", TIME, "end"),
        Event("roof", TIME, "irradiance_drift", 1.08),
        Event("roof", TIME, "irradiance_drift"),
    ],
)
def test_a_record_survives_its_message(record):
    assert receive(encode(record)) == [Located("pv.telemetry/0", 7, record)]


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("power_w", 20_001),
        ("power_w", -501),
        ("power_w", -99),
        ("power_w", "high"),
        ("power_w", True),
        ("power_w", float("nan")),
        ("power_w", 10**400),
        ("energy_wh", -1),
        ("irradiance_wm2", 9999),
        ("ambient_temp_c", 293),
        ("rain_mm", -0.2),
        ("pm10_ugm3", 9),
        ("pm10_ugm3", 999.9),
        ("dc_current_a", 4.9e10),
    ],
)
def test_a_bad_field_costs_only_itself(field, value):
    rejected, kept = receive(pm2_5_ugm3=10, wind_speed_ms=3, **{field: value})
    assert kept.record == Reading("roof", TIME, pm2_5_ugm3=10, wind_speed_ms=3, invalid=(field,))
    assert rejected.reason.startswith(field)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"raw": b"{"}, "malformed JSON"),
        ({"raw": b""}, "malformed JSON"),
        ({"raw": b"[1]"}, "not a JSON object"),
        ({"raw": b"[" * 60_000}, "nested over"),
        ({"note": nested(MAX_NESTING)}, "nested over"),
        ({"note": "x" * MAX_BYTES}, "over the limit"),
        ({"plant": "shed"}, 'unknown plant "shed"'),
        ({"plant": None}, "plant is missing"),
        ({"time": None}, "time is missing"),
        ({"time": "2024-05-01T12:00:00"}, "needs an offset"),
        ({"time": "2025-01-01T01:00:01Z"}, "in the future"),
        ({"time": "1970-01-01T00:10:00Z"}, "over 25 years ago"),
        ({"time": "0001-01-01T00:00:00+14:00"}, "over 25 years ago"),
        ({"version": 2}, "upgrade pvwatch"),
        ({"kind": "washed"}, 'Did you mean "wash"'),
        ({"kind": "rain", "value": -1}, "outside the possible"),
        ({"kind": "rain"}, "needs a value, in mm"),
        ({"kind": "maintenance"}, "needs a value, in hours"),
        ({"kind": "rain_forecast", "value": 3}, "needs for_date"),
    ],
)
def test_an_unusable_message_is_set_aside_with_its_reason(fields, reason):
    (rejected,) = receive(**fields)
    assert reason in rejected.reason
    assert (rejected.source, rejected.line) == ("pv.telemetry/0", 7)
    assert len(rejected.record) <= 1000


def test_a_senders_own_fields_and_numbers_in_quotes_do_no_harm():
    (kept,) = receive(power_w="12.5", serial=nested(MAX_NESTING - 1), version=1)
    assert kept.record == Reading("roof", TIME, power_w=12.5)


def test_a_measurement_under_another_unit_is_not_dropped_in_silence():
    rejected, _ = receive(power_kw=1.2)
    assert rejected.reason == 'field "power_kw" is unknown: send power_w'


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(st.characters(), max_size=6),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
)
NAMES = st.sampled_from(["plant", "time", "kind", "value", "for_date", "invalid", *MEASUREMENTS])


@settings(max_examples=150)
@given(st.binary(max_size=40), st.dictionaries(NAMES, ANYTHING, max_size=4))
def test_any_message_gives_a_clean_record_or_a_reason_that_can_be_stored(raw, fields):
    for items in receive(raw), receive(**fields):
        assert msgspec.json.encode(items) != b"[]"
        if not isinstance(items[-1], Rejected):
            assert receive(encode(items[-1].record)) == items[-1:]
