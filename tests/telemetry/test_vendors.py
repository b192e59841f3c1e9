"""Made-up files in each vendor's layout, read as proposed, also after a spreadsheet saved them."""

import datetime as dt
import io
import json
import math
import tomllib

import pytest
from msgspec.structs import replace
from pvlib import iotools

from pvwatch.telemetry.exports.proposal import Proposal
from pvwatch.telemetry.tables import documents
from pvwatch.telemetry.tables.table import open_tables
from pvwatch.telemetry.vendors import find_vendor, known_vendors
from pvwatch_models.errors import InputError
from tests.support import ROOT
from tests.telemetry.desk import ROOF, read_paths, stamps, table

FLEET = {"roof": replace(ROOF, interval_minutes=60)}
HOUR = dt.timedelta(hours=1)
#: The ends of a day's hours in Madrid, each with its share of full sun.
DAY = [
    (end, round(max(0, math.cos((end.hour - 14) * math.pi / 14)), 2))
    for end in stamps("2024-05-20T01:00+02:00", 23, 60)
]
NOON = DAY[13][0]


def at(offset_hours, minutes_before_end=0):
    """Return the day as a clock at this offset from UTC stamps it."""
    zone, early = dt.timezone(offset_hours * HOUR), dt.timedelta(minutes=minutes_before_end)
    return [((end - early).astimezone(zone).replace(tzinfo=None), sun) for end, sun in DAY]


def series(key="value", full=8000):
    return [{"date": str(t), key: round(full * s) or None} for t, s in at(2, 60)]


OUTPUT = [
    (
        "Home Assistant",
        table(
            "entity_id,state,last_changed",
            *(f"sensor.house_consumption_power,{400 + t.hour},{t:%FT%T}.000Z" for t, _ in at(0)),
            *(f"sensor.solar_power,{8 * s:.2f},{t:%FT%T}.000Z" for t, s in at(0)),
        ),
    ),
    (
        "Home Assistant",
        [
            [
                {
                    "entity_id": "sensor.inverter",
                    "state": f"{8 * s:.2f}",
                    "last_changed": f"{t:%FT%T}+00:00",
                    "attributes": {"unit_of_measurement": "kW"},
                }
                for t, s in at(0)
            ]
        ],
    ),
    (
        "InfluxDB",
        table(
            "#datatype,string,long,dateTime:RFC3339,double,string,string",
            ",result,table,_time,_value,_field,_measurement",
            *(f",,0,{t:%FT%T}Z,{900 * s:.1f},irradiance,mast" for t, s in at(0)),
            "\n#datatype,string,long,string,dateTime:RFC3339,double,string,string",
            ",result,table,serial,_time,_value,_field,_measurement",
            *(f",,1,A7,{t:%FT%T}Z,{8000 * s:.1f},ac_power,inverter" for t, s in at(0)),
        ),
    ),
    ("SolarEdge monitoring", {"power": {"timeUnit": "HOUR", "unit": "W", "values": series()}}),
    (
        "SolarEdge monitoring",
        {
            "energyDetails": {
                "timeUnit": "HOUR",
                "unit": "Wh",
                "meters": [
                    {"type": kind, "values": series(full=full)}
                    for kind, full in [
                        ("FeedIn", 5000),
                        ("SelfConsumption", 3000),
                        ("Production", 8000),
                    ]
                ],
            }
        },
    ),
    (
        "SolarEdge equipment",
        {
            "data": {
                "count": 23,
                "telemetries": [
                    {
                        "date": str(t),
                        "totalActivePower": 8000 * s,
                        "powerLimit": 100,
                        "temperature": 61,
                        "L1Data": {"activePower": 2600 * s},
                    }
                    for t, s in at(2)
                ],
            }
        },
    ),
    (
        "Fronius Solar API",
        {
            "Body": {
                "Data": {
                    "inverter/1": {
                        "Start": "2024-05-20T00:00:00+02:00",
                        "Data": {
                            "EnergyReal_WAC_Sum_Produced": {
                                "Unit": "Wh",
                                "Values": dict(
                                    sorted((str(3600 * t.hour), 8000 * s) for t, s in DAY)
                                ),
                            }
                        },
                    }
                }
            },
            "Head": {"Timestamp": "2024-05-21T09:00:00+02:00"},
        },
    ),
    (
        "Fronius Solar.web",
        {
            "pvSystemId": "a",
            "data": [
                {
                    "logDateTime": f"{t:%FT%T}Z",
                    "logDuration": 3600,
                    "channels": [
                        {"channelName": "EnergyFeedIn", "unit": "Wh", "value": 5000 * s},
                        {"channelName": "EnergyProductionTotal", "unit": "Wh", "value": 8000 * s},
                    ],
                }
                for t, s in at(0)
            ],
        },
    ),
    (
        "Solar-Log",
        table(
            *(
                f'm[mi++]="{t:%d.%m.%y %T}|{5000 * s:.0f};9;9;{t.hour * 99};380;380;31'
                f'|{3000 * s:.0f};9;{t.hour * 99};380|{900 * s:.0f};30;{20 + 5 * s:.0f};2"'
                for t, s in reversed(at(2))
            )
        ),
    ),
    (
        "Solar-Log",
        table(
            "#Date,Time,INV,Pac,DaySum,Status,INV,Pac,DaySum,Status",
            *(
                f"{t:%d.%m.%y,%T},1,{5000 * s:.0f},1,3,2,{3000 * s:.0f},1,3"
                for t, s in reversed(at(2))
            ),
        ),
    ),
    (
        "SMA WebUI",
        table(
            ",3001,3001,3001",
            ",GridMs.W.phsA,GridMs.W.phsB,GridMs.W.phsC\n,Analog,Analog,Analog",
            "DD.MM.YYYY hh:mm:ss,[W],[W],[W]",
            *(f"{t:%d.%m.%Y %T},{3000 * s:.0f},{3000 * s:.0f},{2000 * s:.0f}" for t, s in at(2)),
        ),
    ),
    (
        "SMA Sunny Portal",
        table(
            "Time zone,Europe/London\nTime period,Total consumption [W],PV generation [W]",
            *(f'{t:%m/%d/%Y %I.%M %p},300,"{8000 * s:,.0f}"' for t, s in at(1)),
        ),
    ),
    (
        "Huawei FusionSolar",
        table(
            "Plant Report,,\nStatistical Period,Theoretical Yield (kWh),PV Yield (kWh)",
            *(f"{t} DST,{9 * s:.2f},{8 * s:.2f}" for t, s in at(2, 60)),
        ),
    ),
    ("", {"records": {"solar_power_w": [[t.timestamp() * 1000 // 1, 8000 * s] for t, s in DAY]}}),
    (
        "",
        {
            "results": [
                {
                    "series": [
                        {
                            "name": "pv",
                            "columns": ["time", "power_kw"],
                            "values": [[t.isoformat(), 8 * s] for t, s in DAY],
                        }
                    ]
                }
            ]
        },
    ),
    (
        "",
        table(
            "Zeit,Kanal,Wert,Unit",
            *(
                f"{t},{name},{full * s:.2f},{unit}"
                for t, s in at(2)
                for name, full, unit in [("Netzbezug", 1, "kW"), ("Erzeugung", 8, "kW")]
            ),
        ),
    ),
]

NSRDB = table(
    "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,GHI Units,Version",
    "NSRDB,41234,40.4,-3.7,-5,600,1,w/m2,4.0.1",
    "Year,Month,Day,Hour,Minute,Clearsky GHI,GHI",
    *(f"{t.year},{t.month},{t.day},{t.hour},{t.minute},990,{900 * s:.0f}" for t, s in at(-5, 30)),
)
PVGIS = table(
    "Latitude (decimal degrees):\t40.400\nLongitude (decimal degrees):\t-3.700",
    "Elevation (m):\t600",
    "Radiation database:\tPVGIS-SARAH3\n\n\nSlope: 0 deg. \nAzimuth: 0 deg. ",
    "time,P,G(i),T2m,Int",
    *(f"{t:%Y%m%d:%H%M},{700 * s:.1f},{900 * s:.1f},14.5,0" for t, s in at(0, 30)),
    "\nP: PV system power (W)\nG(i): Global irradiance (W/m2)\nT2m: Air temperature (C)",
    "\nPVGIS (c) European Union, 2001-2024",
)
WEATHER = [
    (
        "Open-Meteo",
        table(
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
            "40.4,-3.7,600.0,19800,Asia/Kolkata,IST\n\ntime,shortwave_radiation (W/m²)",
            *(f"{t:%FT%R},{900 * s:.1f}" for t, s in at(5.5)),
        ),
    ),
    (
        "Open-Meteo",
        {
            "utc_offset_seconds": -3600,
            "hourly_units": {"shortwave_radiation": "W/m²"},
            "hourly": {
                "time": [f"{t:%FT%R}" for t, _ in at(-1)],
                "shortwave_radiation": [900 * s for _, s in DAY],
            },
            "daily": {"time": ["2024-05-20"], "shortwave_radiation_sum": [20]},
        },
    ),
    ("NSRDB", NSRDB),
    ("PVGIS", PVGIS),
    (
        "PVGIS",
        {
            "inputs": {
                "meteo_data": {"radiation_db": "PVGIS-SARAH3"},
                "mounting_system": {"fixed": {"slope": {"value": 0}}},
            },
            "outputs": {
                "hourly": [
                    {"time": f"{t:%Y%m%d:%H%M}", "Gb(i)": 700 * s, "Gd(i)": 200 * s}
                    for t, s in at(0, 30)
                ]
            },
        },
    ),
    (
        "NASA POWER",
        table(
            "-BEGIN HEADER-\nNASA/POWER Hourly Data",
            "Dates (month/day/year): 05/20/2024 through 05/20/2024 in LST",
            "Location: Latitude  40.4   Longitude 44.0\nThe value for missing source data is: -777",
            "ALLSKY_SFC_SW_DWN     Shortwave Downward Irradiance (MJ/hr)\n-END HEADER-",
            "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M",
            *(f"{t.year},{t.month},{t.day},{t.hour},{3.24 * s:.4f},-777" for t, s in at(3, 60)),
        ),
    ),
    (
        "NASA POWER",
        {
            "properties": {
                "parameter": {"ALLSKY_SFC_SW_DWN": {f"{t:%Y%m%d%H}": 900 * s for t, s in at(0, 60)}}
            },
            "header": {
                "title": "NASA/POWER Hourly Data",
                "fill_value": -999.0,
                "time_standard": "UTC",
            },
            "parameters": {"ALLSKY_SFC_SW_DWN": {"units": "Wh/m^2"}},
        },
    ),
]


def as_saved(content):
    """Yield a file as its maker wrote it, and as people save it."""
    if not isinstance(content, str):
        yield json.dumps(content).encode()
        yield json.dumps(content, indent=2).replace("\n", "\r\n").encode("utf-16")
        return
    yield content.encode()
    yield content.replace("\n", "\r\n").encode("utf-16")
    yield content.upper().encode("cp1252")
    if '"' not in content:
        yield content.replace(",", ";").replace("\n", "\r").encode("utf-8-sig")


def read_as_proposed(desk, content):
    path = desk.save("export", content)
    proposal = Proposal([path], FLEET)
    assert proposal.doubts() == []
    read = read_paths([path], FLEET, mapping=desk.save("mapping.toml", proposal.mapping_text()))
    assert (read.rejected, "Warning" in read.account) == ([], False)
    return read


@pytest.mark.parametrize(
    ("vendor", "content", "field", "full"),
    [
        *((*each, "power_w", 8000) for each in OUTPUT),
        *((*each, "model_ghi_wm2", 900) for each in WEATHER),
    ],
    ids=[vendor for vendor, _ in (*OUTPUT, *WEATHER)],
)
def test_a_layout_gives_each_hour_its_value_however_it_was_saved(
    desk, vendor, content, field, full
):
    for saved in as_saved(content):
        read = read_as_proposed(desk, saved)
        found = {reading.time: getattr(reading, field) or 0 for reading in read.readings}
        assert found == pytest.approx({end: full * sun for end, sun in DAY}, abs=0.5)
        assert find_vendor(open_tables(desk.folder / "export")[0]).name == vendor
        assert field == "power_w" or set(read.values("power_w")) == {None}


@pytest.mark.parametrize(
    ("text", "reader", "column"),
    [(NSRDB, iotools.read_nsrdb_psm4, "ghi"), (PVGIS, iotools.read_pvgis_hourly, "poa_global")],
    ids=["NSRDB", "PVGIS"],
)
def test_weather_has_the_values_and_instants_that_pvlib_reads(desk, text, reader, column):
    options = {"pvgis_format": "csv"} if text is PVGIS else {}
    frame, _ = reader(io.StringIO(text), map_variables=True, **options)
    ours = {r.time - HOUR / 2: r.model_ghi_wm2 for r in read_as_proposed(desk, text).readings}
    assert ours == {time.to_pydatetime(): value for time, value in frame[column].items()}


def test_the_manual_lists_each_vendor_with_how_it_was_checked():
    page = (ROOT / "docs/your-data.md").read_text("utf-8")
    for vendor in known_vendors():
        checked = "A real file" if vendor.checked_on_real_file else "Made-up sample only"
        assert f"| {vendor.name} | {vendor.files} | {checked} |" in page
    assert {vendor.name for vendor in known_vendors()} == {n for n, _ in OUTPUT + WEATHER if n}


def test_a_mapping_that_overlooks_the_stated_zone_gets_a_warning(desk):
    path = desk.save("psm.csv", NSRDB)
    text = Proposal([path], FLEET).mapping_text()
    assert tomllib.loads(text)["files"][0]["timezone"] == "Etc/GMT+5"
    mapping = desk.save("mapping.toml", text.replace("timezone =", "# timezone ="))
    assert 'Set timezone = "Etc/GMT+5"' in read_paths([path], FLEET, mapping=mapping).account


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"a": ' + "[" * 8 + "]" * 8 + "}", "nested over the limit of 8"),
        ('{\n"a": ' + "[" * 5000, "nested over the limit of 8"),
        ('{\n"a": "' + "x" * 9000 + '"}', "a JSON document over the limit"),
        ('{\n"energy": {\n"values": [', "line 3: malformed JSON"),
        (table("entity_id,state,last_changed", *(f"s{n},1,{NOON}" for n in range(4100))), "4,096"),
    ],
    ids=range(5),
)
def test_the_limits_hold_for_documents_and_long_tables(desk, monkeypatch, text, message):
    monkeypatch.setattr(documents, "MAX_DOCUMENT_CHARACTERS", 8000)
    with pytest.raises(InputError, match=message):
        Proposal([desk.save("export", text)], FLEET)
