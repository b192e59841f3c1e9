import datetime as dt
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from msgspec.structs import replace

from pvwatch.telemetry.records import Event
from pvwatch_models.errors import InputError
from tests.telemetry.desk import ROOF, entry, stamps, sunny, table


def native(*times):
    return table("plant;time;power_w", *(f"roof;{time};1000" for time in times))


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-21T00:00:00+02:00",
        "2024-05-20T22:00Z",
        "2024-05-20 22:00:00 UTC",
        "2024-05-21 03:30:00 +0530",
        "2024-05-21 00:00 CEST",
        "2024-05-20 24:00",
        "2024-05-20T24:00:00+02:00",
        "2024/5/21 0:00",
        "21.05.2024 00:00",
        "20/05/24 24:00:00",
        "5/21/2024 12:00 AM",
        "21-May-2024 00:00",
        "Tue, May 21, 2024 12:00:00 am",
        "2024年5月21日 00:00",
        "20240520 2400",
        "202405210000",
        "20240520T220000Z",
        "1716242400",
        "1716242400000",
        "45433,0",
    ],
)
def test_every_spelling_of_a_time_gives_the_same_moment(desk, text):
    assert desk.read(native(text)).values("time") == [dt.datetime(2024, 5, 20, 22, tzinfo=dt.UTC)]


def test_doubt_between_day_and_month_stops_the_run_until_it_is_settled(desk):
    text = native("03/04/2020 12:00")
    doubt = 'line 2: "03/04/2020" could be 3 April or 4 March. Set time_format'
    with pytest.raises(InputError, match=doubt):
        desk.read(text)
    mapping = '[[files]]\ntime_format = "%m/%d/%Y %H:%M"'
    assert desk.read(text, mapping=mapping).times() == ["2020-03-04T12:00+01:00"]


def test_one_telling_date_far_down_settles_all_the_others(desk):
    times = [f"{time:%m/%d/%Y %H:%M}" for time in stamps("2020-04-03", 300, 60)]
    assert desk.read(native(*times)).times()[0] == "2020-04-03T00:00+02:00"


def test_dates_that_contradict_the_format_or_each_other_stop_the_run(desk):
    text = native("04/03/2020 12:00", "04/13/2020 12:00")
    with pytest.raises(InputError, match=r"line 3: .* cannot be day first. Correct time_format"):
        desk.read(text, mapping='[[files]]\ntime_format = "%d/%m/%Y %H:%M"')
    with pytest.raises(InputError, match="one order"):
        desk.read(text + "roof;14/04/2020 12:00;1\n")


def test_a_file_with_no_readable_time_stops_the_run(desk):
    with pytest.raises(InputError, match=r"line 2: .* Set time_column and time_format"):
        desk.read(native("week 1", "week 2", "week 3"))


@pytest.mark.parametrize("arrange", [list, reversed, sorted])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Madrid", "2023-10-28T22:00Z"),
        ("Europe/Madrid", "2024-03-30T23:00Z"),
        ("America/Havana", "2024-03-09T17:00Z"),
        ("America/Havana", "2023-11-04T17:00Z"),
        ("Australia/Lord_Howe", "2024-04-06T03:00Z"),
    ],
)
def test_local_times_run_evenly_through_a_change_of_clocks(desk, zone, start, arrange):
    moments = stamps(start, 150)
    walls = [f"{moment.astimezone(ZoneInfo(zone)):%F %R}" for moment in moments]
    read = desk.read(native(*arrange(walls)), fleet={"roof": replace(ROOF, timezone=zone)})
    assert read.values("time") == moments


def test_an_hour_that_never_was_is_set_aside_but_may_end_an_interval(desk):
    read = desk.read(native("2024-03-31 01:50", "2024-03-31 02:00", "2024-03-31 02:10"))
    assert [b - a for a, b in pairwise(read.values("time"))] == [dt.timedelta(minutes=10)]
    assert "never occurred in Europe/Madrid" in read.rejected[0].reason


def test_stamps_that_start_their_interval_move_by_the_tables_own_step(desk):
    text = table("time,P", "2024-05-20 12:00,1", "2024-05-20 12:15,2")
    mapping = entry('power_w = "P"', 'time_label = "start"', 'timezone = "UTC"')
    assert desk.read(text, mapping=mapping).times() == [
        "2024-05-20T12:15+00:00",
        "2024-05-20T12:30+00:00",
    ]


def test_a_clock_column_that_lost_its_zeros_is_read_right(desk):
    text = table("day,clock,P", "20240520,900,1", "20240520,10900,2")
    settings = 'time_column = ["day", "clock"]', 'time_format = "%Y%m%d %H%M%S"'
    assert desk.read(text, mapping=entry('power_w = "P"', *settings)).times() == [
        "2024-05-20T00:09+02:00",
        "2024-05-20T01:09+02:00",
    ]


def test_an_event_with_only_a_date_stays_on_that_date(desk):
    rows = (
        "roof,20/05/2024,Wash,,",
        "roof,20/05/2024,rain,4,",
        "roof,20/05/2024,rain forecast,9,02/06/2024",
    )
    read = desk.read(table("plant,time,kind,value,for_date", *rows))
    assert read.times() == [f"2024-05-20T{clock}+02:00" for clock in ("00:00", "12:00", "23:59")]
    assert read.events[0].for_date == dt.date(2024, 6, 2)


def test_power_by_the_day_is_refused(desk):
    with pytest.raises(InputError, match="dates with no hour"):
        desk.read(native("2024-05-20", "2024-05-21"))


def test_an_event_comes_before_the_reading_of_its_moment(desk):
    read = desk.read(native("2024-05-20 12:00"), "plant,time,kind\nroof,2024-05-20T10:00Z,wash\n")
    assert [isinstance(record, Event) for record in read.records] == [True, False]


@pytest.mark.parametrize(("noon", "warns"), [(14.2, False), (15.5, False), (18.3, True)])
def test_a_sun_that_is_hours_from_the_plants_own_brings_a_warning(desk, noon, warns):
    text = table("plant,time,power_w", *(f"roof,{t},{8000 * sun:.1f}" for t, sun in sunny(noon)))
    read = desk.read(text, fleet={"roof": replace(ROOF, latitude=40.4, longitude=-3.7)})
    assert ("Warning" in read.account) == warns
    assert ("the sun in the data is 4.1 hours later" in read.account) == warns
