"""Files as people save them give the same records as clean ones."""

import datetime as dt
import gzip
import io
import json
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pvwatch.telemetry.records import Reading
from pvwatch.telemetry.tables.numbers import parse_number, read_columns
from pvwatch_models.errors import InputError
from tests.telemetry.desk import entry, read_paths, table

HEADER = "plant,time,power_w,ambient_temp_c"
ROWS = [
    "roof,2024-05-20 12:00,1234.5,20.25",
    "roof,2024-05-20 12:10,2500,",
    "roof,2024-05-20 12:20,980.75,-1.5",
]
CLEAN = table(HEADER, *ROWS)
VALUES = [
    ("roof", dt.datetime(2024, 5, 20, 12, minute), power, heat)
    for minute, power, heat in ((0, 1234.5, 20.25), (10, 2500, None), (20, 980.75, -1.5))
]
MADRID = dt.timezone(dt.timedelta(hours=2))
EXPECTED = [
    Reading(plant, time.replace(tzinfo=MADRID), power_w=power, ambient_temp_c=heat)
    for plant, time, power, heat in VALUES
]
OBJECTS = [
    json.dumps(dict(zip(HEADER.split(","), row, strict=True)), default=str) for row in VALUES
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def parquet():
    buffer = io.BytesIO()
    columns = dict(zip(HEADER.split(","), map(list, zip(*VALUES, strict=True)), strict=True))
    columns["time"] = pa.array([r.time for r in EXPECTED], pa.timestamp("ns", "Asia/Kolkata"))
    pq.write_table(pa.table(columns), buffer)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows code page": f"Producción\n{CLEAN}".encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234").replace("2500", "2.500"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("2500", '"2,500"'),
    "units in cells": EUROPEAN.replace("1234,5", "1,2345 kW").replace("20,25", "20,25°C"),
    "comments": table(f"# {HEADER}", ROWS[0], "# logger restarted", *ROWS[1:]),
    "spaces": CLEAN.replace(",", " , "),
    "header case": table("Plant, TIME ,Power (W),Ambient Temp C", *ROWS),
    "title": f"sep=,\nMonthly report,,,\nExported:,2024-06-01 08:00\n\n{CLEAN}",
    "units row": table(HEADER, ",,W,°C", *ROWS),
    "repeated header": table(HEADER, ",,W,°C", ROWS[0], HEADER, ",,W,°C", *ROWS[1:]),
    "joined exports": table(HEADER, *ROWS[:2], "\ufefftime,plant,ambient_temp_c,power_w")
    + "2024-05-20 12:20,roof,-1.5,980.75\n",
    "totals row": f"{CLEAN}Total,,4715.25,\n",
    "blank rows": table(HEADER, "", ROWS[0], ",,,", *ROWS[1:], " "),
    "note of two lines": table(f"{HEADER},note", f'{ROWS[0]},"a\nb"', *(f"{r}," for r in ROWS[1:])),
    "newest first": table(HEADER, *reversed(ROWS)),
    "overlap": table(HEADER, *ROWS, *ROWS[1:]),
    "not available": CLEAN.replace("2500,", "2500,N/A"),
    "JSON Lines": table(*OBJECTS),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(a=table(HEADER, *ROWS[1:]), b=table(HEADER, *ROWS[:2]), readme="Our data."),
    "workbook": workbook(notes=[["Our data"]], may=[["Report"], [], HEADER.split(","), *VALUES]),
    "Parquet": parquet(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_saved_file_gives_the_records_of_the_clean_one(desk, how):
    read = desk.read(SAVED[how])
    assert (read.records, read.rejected) == (EXPECTED, [])


def test_a_campbell_logger_file_is_read_in_the_units_that_it_states(desk):
    text = table(
        '"TOA5","Roof","CR1000","1234","CR1000.Std.32","CPU:pv.CR1","5678","Table10"',
        '"TIMESTAMP","RECORD","SlrkW_Avg","AirT_Avg"',
        '"TS","RN","kW/m^2","Deg F"',
        '"","","Avg","Avg"',
        '"2024-05-20 12:00:00",1,0.812,68',
        '"2024-05-20 12:10:00",2,"NAN",77',
    )
    columns = 'irradiance_wm2 = "SlrkW_Avg"\nambient_temp_c = "AirT_Avg"'
    read = desk.read(text, mapping=entry(columns, 'time_column = "TIMESTAMP"'))
    assert read.values("irradiance_wm2") == [812, None]
    assert read.values("ambient_temp_c") == [20, 25]
    assert read.values("invalid") == [(), ("irradiance_wm2",)]


def test_a_code_page_that_is_not_western_is_a_setting(desk):
    mapping = entry('power_w = "Мощность"', 'time_column = "Время"', 'encoding = "cp1251"')
    text = "Время,Мощность\n2024-05-20 12:00,5\n".encode("cp1251")
    assert desk.read(text, mapping=mapping).values("power_w") == [5]


@pytest.mark.parametrize("content", ["", HEADER, f"{HEADER}\n\n"])
def test_a_file_with_no_rows_adds_nothing(desk, content):
    assert desk.read(CLEAN, content).records == EXPECTED


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("roof,2024-05-20 12:05,12", "3 cells where the header has 4"),
        ("roof,2024-05-20 12:05,1,234.5,20", "5 cells where the header has 4"),
        ('roof,"2024-05-20 12:05,1,20', "a quote is not closed"),
        ("shed,2024-05-20 12:05,1,20", 'unknown plant "shed"'),
        ("#REF!,#REF!,1,20", 'unknown plant "#REF!"'),
        ("roof,noon,1,20", 'time "noon" cannot be read'),
        ("roof,2024-02-30 12:05,1,20", "cannot be read"),
        ("roof,2031-05-20 12:05,1,20", "in the future"),
        ("roof,0001-01-01 00:00,1,20", "years ago"),
    ],
)
def test_a_bad_line_costs_only_itself(desk, line, reason):
    read = desk.read(table(HEADER, ROWS[0], line, *ROWS[1:]))
    (rejected,) = read.rejected
    assert (read.records, rejected.line, rejected.record) == (EXPECTED, 3, line)
    assert reason in rejected.reason


@pytest.mark.parametrize(
    "text", [f"{CLEAN}roof,2024-05-20 12:30,12", table(*OBJECTS) + '{"plant": "ro']
)
def test_a_last_line_cut_short_is_set_aside(desk, text):
    read = desk.read(text)
    assert (read.records, len(read.rejected)) == (EXPECTED, 1)


def test_a_last_number_that_lost_its_decimals_is_set_aside(desk):
    rows = (f"roof,2024-05-20 12:{minute:02},1234.5" for minute in range(30))
    read = desk.read(table("plant,time,power_w", *rows)[:-5])
    assert (read.values("power_w"), len(read.rejected)) == ([1234.5] * 29, 1)


def test_the_account_tells_what_was_read_repaired_and_set_aside(desk):
    later = table(HEADER, ROWS[2], "roof,2024-05-20 12:10,2600,-99", "shed,2024-05-20 12:10,1,1")
    read = desk.read(CLEAN, later)
    assert read.values("power_w") == [1234.5, 2600, 980.75]
    assert read.account.splitlines()[:3] == [
        "Read 3 readings and 0 events of 1 plant from 2 tables.",
        "Repaired: put 1 table in time order; dropped 1 repeated record; "
        "took the later file or line for 1 conflicting reading.",
        "Set aside 1 record and 1 field:",
    ]
    assert "1.csv, line 3: ambient_temp_c -99 is a logger's mark" in read.account


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('plant,time,power_w\nroof,2024-05-20 12:00,"1,234"\n', 'line 2: .*"1,234".* Set decimal'),
        ("plant;time;power_w\nroof;2024-05-20 12:00;1.234\n", "Set decimal"),
        ("Date,kW\n2024-05-20 12:00,1\n", "pvwatch inspect"),
        (CLEAN.replace("power_w", "power_kw"), '"power_kw" is not power_w'),
        (CLEAN.replace("ambient_temp_c", "power_w"), "2 columns are named"),
        (f"{CLEAN}plant,time,rain_mm,power_w\n", "line 5: a header with other columns"),
        ('[\n  {\n    "plant": "roof"\n  }\n]', "one object a line"),
        (bytes(range(256)), "not a table"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (zipped(a=CLEAN)[:60], "damaged"),
        (b"PAR1 and no more", "unreadable Parquet"),
        (zipped(**{"xl/workbook.xml": "?"}), "unreadable workbook"),
        (CLEAN + "x" * 200_000, "line 5: over the limit of 131,072 characters"),
        (HEADER + ",x" * 5000, "over the limit of 4,096 columns"),
        (gzip.compress(b"\n" * 30_000_000), "unpacks past the limit"),
        (zipped(a=b"\n" * 30_000_000), "unpacks past the limit"),
        (workbook(data=[["a"], *[[]] * 5000, {"XFD": 1}]), "spans over the limit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_file_that_would_be_misread_or_passes_a_limit_is_refused(desk, content, message):
    with pytest.raises(InputError, match=rf"0\.csv.*{message}"):
        desk.read(content)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_named(tmp_path, name):
    with pytest.raises(InputError, match="Check the path"):
        read_paths([tmp_path / name])


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("0,234", ".", 0.234),
        ("12,34,567.5", ".", 1234567.5),
        ("1'234.5", ".", 1234.5),
        ("−1,5E+2", ",", -150),
    ],
)
def test_the_decimal_mark_settles_only_what_is_in_doubt(text, decimal, number):
    assert parse_number(text, decimal) == number


def test_a_table_of_numbers_keeps_its_line_numbers(desk):
    path = desk.save("table.csv", "Title\nDIA;irr\n1;2,5\n\n2;\n")
    found = read_columns(path, ["DIA", "IRR"], ["MA"])
    assert found == [(3, {"DIA": 1, "IRR": 2.5}), (5, {"DIA": 2, "IRR": None})]
