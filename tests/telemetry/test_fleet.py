import pytest

from pvwatch.telemetry.fleet import load_fleet
from pvwatch_models.errors import InputError

GOOD = '[plants.roof]\ntimezone = "Europe/Madrid"\ncapacity_kw = 10\n'


def test_a_plant_takes_the_defaults_that_it_does_not_set(desk):
    text = f'[defaults]\ntilt_deg = 5\ncapacity_kw = 3\n{GOOD}[plants."a.1"]\ntimezone = "UTC"'
    fleet = load_fleet(desk.save("fleet.toml", text))
    found = [(plant.id, plant.capacity_kw, plant.tilt_deg) for plant in fleet.values()]
    assert found == [("roof", 10, 5), ("a.1", 3, 5)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_fleet_file_reads_the_same_however_it_was_saved(desk, encoding):
    text = f'{GOOD}Name = "São João"\n'.replace("\n", "\r\n")
    assert load_fleet(desk.save("fleet.toml", text.encode(encoding)))["roof"].name == "São João"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            GOOD + "tilt_dge = 3",
            'line 4: plants.roof.tilt_dge: unknown key. Did you mean "tilt_deg"',
        ),
        (GOOD.replace("plants", "plant"), 'line 1: plant: unknown key. Did you mean "plants"'),
        (GOOD.replace("Madrid", "Madird"), 'line 2: plants.roof.timezone: .* "Europe/Madrid"'),
        (GOOD.replace("Europe/Madrid", "../etc"), "is not a time zone"),
        (GOOD.replace("10", "0"), "line 3: plants.roof.capacity_kw: .* Give a number > 0"),
        (GOOD.replace("10", "nan"), "line 3: plants.roof.capacity_kw"),
        (GOOD.replace("10", "inf"), "line 3: plants.roof.capacity_kw"),
        (GOOD.replace("10", "true"), "line 3: plants.roof.capacity_kw"),
        (GOOD.replace("10", "10,5"), "line 3: .* decimal point"),
        (GOOD.replace("capacity_kw = 10", ""), "line 1: plants.roof: capacity_kw is missing"),
        (GOOD.replace("roof", '"my roof"'), "cannot be a plant's id"),
        (GOOD.replace("roof", '".."'), "cannot be a plant's id"),
        (GOOD.replace("roof", "roof.1"), r'in quotes: \[plants."roof.1"\]'),
        (GOOD + 'site = "a,b=c"', "line 4: plants.roof.site: .* cannot be a site's id"),
        (GOOD + "price_per_kwh = -1", "line 4: plants.roof.price_per_kwh: .* >= 0"),
        (GOOD + "wash_cost = -1", "line 4: plants.roof.wash_cost"),
        (GOOD + "latitude = 40", "Add longitude"),
        (GOOD + "strings = 2", "Add module and modules_per_string"),
        (GOOD + "name = Roof", "line 4: .* Put text in quotes"),
        (GOOD + GOOD, "line 4: .* one header"),
        ("[defaults]\ninterval_minutes = 90\n" + GOOD, "line 2: defaults.interval_minutes"),
        ("version = 2\n" + GOOD, "line 1: version: .* Upgrade"),
        ("[[plants]]\nid = 'roof'", "must be a table"),
        ("", "no plants"),
        (f'{GOOD}name = "Крыша"'.encode("cp1251"), "line 4: .* Save it as UTF-8"),
    ],
)
def test_a_wrong_fleet_file_is_refused_with_line_key_and_remedy(desk, text, message):
    with pytest.raises(InputError, match=f"fleet.toml.*{message}"):
        load_fleet(desk.save("fleet.toml", text))


def test_an_unknown_module_is_refused(desk):
    text = GOOD + 'module = "Canadian_Solar_CS6K_275P"\nmodules_per_string = 19\nstrings = 2'
    with pytest.raises(InputError, match=r"line 4: plants\.roof\.module: .*Inc__CS6K_275P"):
        load_fleet(desk.save("fleet.toml", text))


def test_an_absent_fleet_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        load_fleet(tmp_path / "absent.toml")
