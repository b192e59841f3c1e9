"""What the reader and the engine must get right together."""

from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

import pytest

from pvwatch.engine.results import Daily
from pvwatch.engine.site import SiteEngine
from pvwatch.telemetry.records import Event
from tests.telemetry.desk import ROOF, entry, stamps, table


def observed_kwh(read):
    engine = SiteEngine([ROOF])
    records = [*read.records, Event("roof", read.records[-1].time, "end")]
    results = [result for record in records for result in engine.apply(record)]
    return {str(row.date): row.observed_kwh for row in results if isinstance(row, Daily)}


def test_one_kilowatt_through_madrids_longest_day_makes_25_kwh(desk):
    walls = (
        time.astimezone(ZoneInfo("Europe/Madrid")) for time in stamps("2023-10-28T22:10Z", 150)
    )
    read = desk.read(table("plant,time,power_w", *(f"roof,{wall:%F %R},1000" for wall in walls)))
    assert observed_kwh(read) == {"2023-10-29": pytest.approx(25)}


@pytest.mark.parametrize(
    "gaps",
    [
        [15] * 20,
        [5] * 12 + [30] * 6 + [1] * 5,
        [7, 22, 9, 14, 3, 41, 12, 8, 19, 6],
        [10] * 5 + [50] + [10] * 5,
    ],
)
def test_energy_of_each_interval_keeps_its_sum_however_the_stamps_fall(desk, gaps):
    minutes = stamps("2024-05-20 09:00", 400, 1)
    ends = [0, *accumulate(gaps)]
    made = {minutes[0]: 0} | {minutes[b]: (b - a) * (60 + b % 7) for a, b in pairwise(ends)}
    text = table("time,E", *(f"{time},{wh}" for time, wh in made.items()))
    read = desk.read(text, mapping=entry('power_w = { column = "E", unit = "Wh" }'))
    assert observed_kwh(read) == {"2024-05-20": pytest.approx(sum(made.values()) / 1000, abs=0.001)}
