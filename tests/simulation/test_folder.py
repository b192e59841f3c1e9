import datetime as dt

import pytest

from pvwatch.simulation.fleet import make_fleet, stream
from pvwatch.simulation.folder import FILES, write_folder
from pvwatch.telemetry.files import read_records
from pvwatch.telemetry.fleet import load_fleet
from pvwatch_models.errors import InputError


def fleet():
    return make_fleet(6, 3, seed=1, interval_minutes=30, wash_every_days=2)


def test_the_files_read_back_as_the_plants_and_records_that_were_simulated(tmp_path):
    write_folder(fleet(), tmp_path)
    plants = load_fleet(tmp_path / "fleet.toml")
    now, events = dt.datetime.now(dt.UTC), tmp_path / "events.csv"
    read = read_records([tmp_path / "telemetry.csv"], plants, now=now, events=events)
    assert plants == {each.plant.id: each.plant for each in fleet()}
    assert {each.record for each in read} == {each.record for each in stream(fleet())}
    assert len((tmp_path / "truth.csv").read_text().splitlines()) == 1 + 6 * 3


def test_simulating_again_writes_the_same_bytes(tmp_path):
    write_folder(fleet(), tmp_path)
    first = [(tmp_path / name).read_bytes() for name in FILES]
    write_folder(fleet(), tmp_path)
    assert [(tmp_path / name).read_bytes() for name in FILES] == first


@pytest.mark.parametrize("name", FILES)
def test_real_data_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not from a simulation"):
        write_folder(fleet(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_file_in_place_of_the_folder_is_refused_clearly(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="Choose another --out"):
        write_folder(fleet(), tmp_path / "out")


def test_plants_of_a_site_share_their_weather_and_other_sites_do_not():
    plants = make_fleet(5, 10, climates=["rainy"], interval_minutes=60)
    rain = [[day.truth.rain_mm for day in plant.days()] for plant in plants]
    assert rain[0] == rain[3] != rain[4]


def test_faults_come_only_when_asked_for():
    def faulty(**options):
        plants = make_fleet(8, 10, interval_minutes=60, **options)
        return sum(any(day.truth.faults for day in plant.days()) for plant in plants)

    assert (faulty(), faulty(faulty_share=1)) == (0, 8)
