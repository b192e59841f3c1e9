import shutil

import pytest

from pvwatch.engine.results import Alarm, Withdrawn
from pvwatch.sinks.standing import standings
from pvwatch.sinks.store import Store, WritableStore
from pvwatch.web import ranking
from tests.integration.rig import wait_for
from tests.web.sample import DATES, at


@pytest.mark.parametrize("waited_plants", [300, 0])
def test_the_kept_ranking_follows_each_change_and_redoes_only_its_plant(
    folder, tmp_path, monkeypatch, waited_plants
):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    kept, redone = ranking.Ranking(tmp_path), set()

    def is_current():
        with Store.open(tmp_path) as store:
            return kept.current(store) == standings(store)

    def standing(store, plant, standing=ranking.standing):
        redone.add(plant.id)
        return standing(store, plant)

    assert is_current()
    monkeypatch.setattr(ranking, "WAITED_PLANTS", waited_plants)
    monkeypatch.setattr(ranking, "standing", standing)
    alarm = Alarm("fine", "outage", at(DATES[-1], 9), None, 1.0, "It makes nothing.")
    for result in (alarm, Withdrawn(alarm)):
        with WritableStore.open(tmp_path) as store:
            store.put([result])
            store.commit()
        wait_for(is_current, "the ranking", timeout_s=60 * (not waited_plants), pause_s=0.01)
    assert redone & {"fine", "dusty", "broken"} == {"fine"}
