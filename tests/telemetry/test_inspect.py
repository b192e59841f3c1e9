import tomllib

import pytest
from msgspec.structs import replace

from pvwatch.telemetry.exports.proposal import propose_mapping
from tests.support import pvwatch
from tests.telemetry.desk import FLEET, ROOF, read_paths, sunny, table


def read_as_proposed(desk, text, fleet=None):
    path = desk.save("roof.csv", text)
    mapping = desk.save("mapping.toml", propose_mapping(path, fleet or {}))
    return read_paths([path], fleet or FLEET, mapping=mapping)


def made_so_far(step):
    return 5000 + sum(sun for _, sun in sunny()[: step + 1]) * 8 / 6


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Timestamp,AC Power [kW],POA", lambda t, s: f"{t},{8 * s},{900 * s}"),
        ("Date,Time,Pac,Irradiance", lambda t, s: f"{t:%m/%d/%Y,%I:%M %p},{8 * s},{0.9 * s}"),
        ("Zeit;Leistung;Einstrahlung", lambda t, s: f"{t:%d.%m.%Y %R};{8e3 * s};{900 * s}"),
        (
            "Year,Month,Day,Hour,Minute,Power,GTI",
            lambda t, s: f"{t:%Y,%m,%d,%H,%M},{8 * s},{900 * s}",
        ),
        ("time,P L1 kW,P L2 kW,W/m2", lambda t, s: f"{t},{3 * s},{5 * s},{900 * s}"),
        ("time,Yield (kWh),Radiation", lambda t, s: f"{t},{8 * s / 6},{900 * s}"),
        ("time,P,G\n,kW,W/m²", lambda t, s: f"{t},{8 * s},{900 * s}"),
    ],
)
def test_a_proposal_works_unedited(desk, header, row):
    read = read_as_proposed(desk, table(header, *(row(t, round(s, 3)) for t, s in sunny())))
    noon = read.readings[83]
    assert noon.time.isoformat() == "2024-05-20T14:00:00+02:00"
    assert (noon.plant, noon.power_w, noon.irradiance_wm2) == ("roof", pytest.approx(8000), 900)


@pytest.mark.parametrize("top", ["Date,kW", ",power", "Site,Roof\nDate,kW", "Our roof\n,power"])
def test_the_header_of_two_columns_is_told_from_titles_and_data(desk, top):
    read = read_as_proposed(desk, table(top, *(f"{time},{8 * sun:.2f}" for time, sun in sunny())))
    assert (len(read.readings), max(read.values("power_w"))) == (288, 8000)


def test_a_counter_in_a_file_that_runs_backwards_is_known_for_one(desk):
    rows = [f"{time},{made_so_far(step):.3f}" for step, (time, _) in enumerate(sunny())]
    read = read_as_proposed(desk, table("time,Total energy", *reversed(rows)))
    assert read.values("energy_wh")[0] == 5_000_000


def test_a_fleet_file_settles_the_unit_of_power(desk):
    text = table("time,power", *(f"{time},{8000 * sun:.1f}" for time, sun in sunny()))
    read = read_as_proposed(desk, text, {"farm": replace(ROOF, id="farm", capacity_kw=10_000)})
    assert max(read.values("power_w")) == 8e6


def test_dates_that_run_on_only_one_way_settle_their_order(desk):
    path = desk.save("my roof.csv", 'time,"Power ""A""\\"\n1/2/2022 9:00,1\n1/3/2022 9:00,2\n')
    done = pvwatch("inspect", path)
    (proposed,) = tomllib.loads(done.stdout)["files"]
    assert (proposed["plant"], proposed["time_format"]) == ("my-roof", "%m/%d/%Y %H:%M")
    assert proposed["columns"]["power_w"]["column"] == 'Power "A"\\'
    assert '# check: "1/2/2022" could be 1 February or 2 January' in done.stdout


def test_a_file_with_no_times_is_unusable_input(desk):
    done = pvwatch("inspect", desk.save("notes.csv", "a,b\n1,2\n"))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
