import csv
import datetime as dt
import io

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvwatch.telemetry.exports import feed
from pvwatch.telemetry.exports.proposal import propose_mapping
from pvwatch.telemetry.records import Reading
from pvwatch_models.errors import InputError
from tests.telemetry.desk import Desk, entry, stamps, table


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    return Desk(tmp_path_factory.mktemp("desk"))


TIMES = stamps("2024-05-20T00:10+02:00", 40)
POWERS = st.lists(st.integers(10_000, 1_000_000).map(lambda n: n / 100), min_size=1, max_size=40)
SPELLINGS = ["%FT%T%z", "%d/%m/%Y %R", "%m/%d/%y %I:%M %p", "%d.%m.%Y %T", "%d %b %Y %R"]


@settings(max_examples=60)
@given(
    POWERS,
    st.sampled_from(",;\t|"),
    st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(SPELLINGS),
    st.randoms(),
)
def test_no_dialect_order_or_repeat_changes_the_records(
    desk, powers, delimiter, marks, encoding, spelling, chance
):
    readings = [Reading("roof", time, power) for time, power in zip(TIMES, powers, strict=False)]
    separators = str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = [
        (r.plant, r.time.strftime(spelling), f"{r.power_w:,.2f}".translate(separators))
        for r in readings + chance.sample(readings, len(readings) // 2)
    ]
    chance.shuffle(rows)
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("plant", "time", "power_w"), *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(feed, "ROWS_SORTED_IN_MEMORY", 7)
        read = desk.read(text.getvalue().encode(encoding))
    assert (read.records, read.rejected) == (readings, [])


SAMPLES = [
    table("plant,time,power_w,pm10_ugm3", *(f"roof,{time:%F %R},1.5,20" for time in TIMES[:6])),
    table("plant;time;kind;value", *(f"roof;{time:%d/%m/%Y %R};rain;0,2" for time in TIMES[:6])),
    table(*(f'{{"plant": "roof", "time": "{time}", "energy_wh": 5}}' for time in TIMES[:6])),
]
DEBRIS = st.sampled_from([b'"', b",", b"\n", b"\0", b"\xff", b"9" * 30, b"e999", b"\\ud800", b""])
DAMAGE = st.lists(
    st.tuples(st.integers(0, 400), st.integers(0, 12), DEBRIS | st.binary(max_size=4)), max_size=6
)


@settings(max_examples=200)
@given(st.sampled_from(SAMPLES), DAMAGE)
def test_a_damaged_file_gives_ordered_records_or_one_clear_error(desk, text, damage):
    content = bytearray(text.encode())
    for start, length, debris in damage:
        content[start : start + length] = debris
    try:
        read = desk.read(bytes(content))
        proposal = propose_mapping(desk.folder / "0.csv", {})
    except InputError as error:
        assert "0.csv" in str(error)
        assert "\n" not in str(error)
    else:
        times = [record.time for record in read.records]
        assert times == sorted(times)
        assert msgspec.json.decode(msgspec.json.encode(read.rejected)) is not None
        assert msgspec.toml.decode(proposal)["files"]


@given(st.lists(st.integers(0, 50), min_size=1, max_size=30), st.sampled_from([1, 7, 60, 180]))
def test_rain_is_conserved_whatever_its_interval(desk, tenths, minutes):
    times = [TIMES[0] + dt.timedelta(minutes=minutes * step) for step in range(len(tenths))]
    rain = table(
        "time,X", *(f"{t},{n / 10}\n{t},{n / 10}" for t, n in zip(times, tenths, strict=True))
    )
    power = table("plant,time,power_w", *(f"roof,{time},5" for time in TIMES[3:9]))
    read = desk.read(power, rain, mapping=entry('rain_mm = "X"', match="1.csv"))
    assert sum(event.value for event in read.events) == pytest.approx(sum(tenths) / 10)
