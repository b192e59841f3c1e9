"""Which column is the production, what stays in doubt, and a first run with no mapping."""

import tomllib

import pytest
from msgspec.structs import replace

from pvwatch.telemetry.exports.proposal import Proposal
from pvwatch_models.errors import InputError
from tests.support import pvwatch
from tests.telemetry.desk import FLEET, ROOF, read_paths, sunny, table

ONE = {"roof": ROOF}


def export(header, *fulls, form=".2f", days=2):
    """Return a table whose columns each follow the sun up to their full value."""
    rows = (
        ";".join([str(t), *(f"{full * s:{form}}" for full in fulls)]) for t, s in sunny(days=days)
    )
    return table(f"time;{header}", *rows)


def propose(desk, *texts, fleet=ONE, names=("a.csv", "b.csv", "c.csv")):
    paths = [desk.save(name, text) for name, text in zip(names, texts, strict=False)]
    proposal = Proposal(paths, fleet)
    mapping = desk.save("mapping.toml", proposal.mapping_text())
    return proposal, lambda fleet=fleet: read_paths(paths, fleet, mapping=mapping)


def peaks(read):
    found = {}
    for reading in read.readings:
        found[reading.plant] = max(found.get(reading.plant, 0), reading.power_w or 0)
    return found


@pytest.mark.parametrize(
    "header",
    [
        "Load power (kW);Grid power (kW);Battery power (kW);PV power (kW)",
        "Expected power (kW);Export (kW);Reactive power;Inverter output (kW)",
        "Verbrauch [kW];Netzeinspeisung [kW];Batterieladung [kW];PV-Erzeugung [kW]",
        "Consumo (kW);Potencia exportada (kW);Potencia batería (kW);Producción (kW)",
        "Potência consumida;Potência injetada;Potência teórica;Potência gerada",
        "Consommation (kW);Injection (kW);Puissance soutirée (kW);Production (kW)",
        "Potenza prelevata;Potenza immessa;Potenza batteria;Potenza prodotta",
        "Verbruik (kW);Teruglevering (kW);Vermogen accu (kW);Opwek (kW)",
        "Power factor;Power (%);Power (kVA);Sys1kWac_Avg",
        "Ppv1(kW);PacR(kW);Pactogrid Total(kW);Pac(kW)",
        "PV1 power (kW);PV2 power (kW);DC power (kW);AC power (kW)",
        "Power;Energy;Leistung;Temp\n;%;kvar;Hz;kW",
    ],
)
def test_the_production_is_told_from_what_looks_like_it(desk, header):
    proposal, read = propose(desk, export(header, 3, 5, 9, 8))
    assert (peaks(read()), proposal.doubts()) == ({"roof": 8000}, [])


@pytest.mark.parametrize("header", ["Consumption (kW);Export (kW)", "Foo;Bar"])
def test_a_file_with_no_production_says_so(desk, header):
    proposal, _ = propose(desk, export(header, 3, 5))
    assert "no power is mapped" in proposal.doubts()[0]
    assert tomllib.loads(proposal.mapping_text())["files"][0]["columns"] == {}


def test_measured_light_is_told_from_clear_sky_and_a_forecast(desk):
    header = "Clearsky POA;GHI forecast;DNI;GHI;POA"
    _, read = propose(desk, export(header, 990, 700, 600, 800, 900))
    noon = read().readings[83]
    assert (noon.irradiance_wm2, noon.ghi_wm2) == (900, 800)


def test_a_bare_temperature_in_an_inverters_log_is_not_the_airs(desk):
    noon = propose(desk, export("Pac(W);Vpv1(V);Voltage;Temperature", 8000, 400, 230, 62))[
        1
    ]().readings[83]
    assert (noon.inverter_temp_c, noon.ambient_temp_c, noon.dc_voltage_v) == (62, None, 400)


INVERTERS = export("Roof power (kW);Barn power (kW)", 3, 5)
NUMBERED = export("INV 1 kW;INV 2 kW;Total kW", 3, 5, 8)


def test_inverters_are_one_plant_only_if_the_capacity_says_so(desk):
    assert peaks(propose(desk, export("INV 1 kW;INV 2 kW", 3, 5))[1]()) == {"roof": 8000}
    assert peaks(propose(desk, NUMBERED)[1]()) == {"roof": 8000}
    small, _ = propose(desk, NUMBERED, fleet={"roof": replace(ROOF, capacity_kw=5)})
    assert "a column for each inverter" in small.doubts()[0]


def test_inverters_get_the_fleets_ids_or_a_proposed_plant_each(desk):
    assert peaks(propose(desk, INVERTERS, fleet=FLEET)[1]()) == {"roof": 3000, "barn": 5000}
    proposal, _ = propose(desk, NUMBERED, fleet={})
    plants = tomllib.loads(proposal.fleet_text("UTC"))["plants"]
    assert list(plants) == list(tomllib.loads(proposal.mapping_text())["files"][0]["plants"])
    assert {id_: plant["capacity_kw"] for id_, plant in plants.items()} == {
        "INV-1": 3.8,
        "INV-2": 6.2,
    }


def test_files_are_one_plant_unless_their_power_differs_at_the_same_times(desk):
    may = export("P (kW)", 8)
    files = may, may.replace("-05-", "-06-"), export("P (kW)", 5)
    proposal, _ = propose(desk, *files, fleet={})
    assert [each["plant"] for each in tomllib.loads(proposal.mapping_text())["files"]] == list(
        "aac"
    )
    assert "other power at the same times" in propose(desk, *files)[0].doubts()[0]


def test_weather_goes_to_the_site_and_a_series_of_exports_shares_one_entry(desk):
    names = "2024-05.csv", "2024-06.csv", "mast.csv"
    files = INVERTERS, INVERTERS.replace("-05-", "-06-"), export("POA", 900)
    read = propose(desk, *files, fleet=FLEET, names=names)[1]()
    assert "of 2 plants and 1 site from 3 tables" in read.account


@pytest.mark.parametrize("mark", ",.")
def test_thousands_are_told_by_the_values_beside_them(desk, mark):
    text = export("P (W)", 8000, form=",.0f").replace(",", mark)
    proposal, read = propose(desk, text, fleet={})
    assert peaks(read({"a": replace(ROOF, id="a")})) == {"a": 8000}
    assert proposal.doubts() == []


@pytest.mark.parametrize("unit", ["W", "kW"])
def test_a_decimal_mark_is_settled_by_the_capacity_or_else_stops_the_run(desk, unit):
    text = table(f"time;P ({unit})", "2024-05-20 12:00;3,424", "2024-05-20 12:10;3,512")
    assert peaks(propose(desk, text)[1]()) == {"roof": 3512}
    proposal, read = propose(desk, text, fleet={})
    assert "capacity_kw" not in tomllib.loads(proposal.fleet_text("UTC"))["plants"]["a"]
    with pytest.raises(InputError, match="could have a decimal mark or a thousands separator"):
        read({"a": replace(ROOF, id="a")})


def test_one_date_that_reads_both_ways_stays_open_and_stops_the_run(desk):
    proposal, read = propose(desk, table("time,P (W)", "03/04/2024 12:00,5", "03/04/2024 12:10,6"))
    assert "time_format" in proposal.doubts()[0]
    with pytest.raises(InputError, match="could be 3 April or 4 March"):
        read()


def test_a_first_run_needs_only_the_file_and_a_zone_and_says_what_it_assumed(desk):
    path, out = desk.save("roof.csv", export("Erzeugung [kW]", 8, days=1)), desk.folder / "out"
    assert "Give --timezone" in pvwatch("replay", path, "--out", out).stderr
    done = pvwatch("replay", path, "--out", out, "--timezone", "Europe/Madrid")
    assert 'power_w = { column = "Erzeugung [kW]", unit = "kW" }' in done.stderr
    assert "roof,2024-05-20,61.1" in (out / "daily.csv").read_text()
    assert tomllib.loads((out / "fleet.toml").read_text())["plants"]["roof"]["capacity_kw"] == 10


def test_a_first_run_stops_at_a_doubt_and_writes_nothing(desk):
    path, out = desk.save("roof.csv", export("Power", 8, days=1)), desk.folder / "out"
    done = pvwatch("replay", path, "--out", out, "--timezone", "UTC")
    assert (done.returncode, "no unit is stated" in done.stderr, out.exists()) == (2, True, False)


def test_a_proposed_fleet_file_asks_for_what_is_unknown_and_replaces_none(desk):
    command = (
        "inspect",
        desk.save("a.csv", export("Power", 8)),
        "--fleet-out",
        desk.folder / "f.toml",
    )
    assert "Fill in timezone and capacity_kw." in pvwatch(*command, input="").stderr
    assert "File exists" in pvwatch(*command, input="").stderr
