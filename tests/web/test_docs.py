import re
import shlex

import pytest

from pvwatch.sinks.rows import TABLES, columns
from pvwatch.sinks.standing import Status
from tests.support import ROOT, pvwatch
from tests.web.sample import Client

PAGE = (ROOT / "docs/results.md").read_text()


def test_the_commands_make_a_folder_in_which_every_route_answers(tmp_path):
    for command in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines():
        run = pvwatch(*shlex.split(command)[1:], cwd=tmp_path)
        assert run.returncode == 0, run.stderr
    client = Client(tmp_path / "results")
    answers = {route: client.get(route) for route in re.findall(r"`(/api/\S+)`", PAGE)}
    assert {answer.status_code for answer in answers.values()} == {200}
    assert all(answer.json() for route, answer in answers.items() if ".json" in route)
    assert "Simulated data" in client.get("/plant?id=plant-001").text


@pytest.mark.parametrize("table", TABLES)
def test_each_table_is_described_column_by_column(table):
    section = PAGE.split(f"### {table}.csv")[1].split("\n#")[0]
    first_cells = " ".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE))
    assert tuple(re.findall(r"`(\w+)`", first_cells)) == columns(TABLES[table])


def test_each_status_is_explained():
    assert [status for status in Status if not re.search(rf"\n\| [^|]*{status}", PAGE)] == []
