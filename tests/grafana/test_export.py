import itertools
import json
import re
from typing import get_args

import pytest
import yaml
from typer.testing import CliRunner

from pvwatch.cli.main import app
from pvwatch.engine.results import NOTICES, CallOut
from pvwatch.grafana.documents import dashboard_documents, rule_documents
from pvwatch.grafana.export import export
from pvwatch.grafana.settings import Settings
from pvwatch_models.errors import InputError
from tests.support import ROOT, pvwatch

DEPLOYED = ROOT / "deploy/grafana"
BOARDS, RULES = dashboard_documents(Settings()), rule_documents(Settings())


def contents(folder):
    return {p.relative_to(folder): p.read_text() for p in folder.rglob("*") if p.is_file()}


def test_the_deployed_files_are_current(tmp_path):
    assert pvwatch("grafana", "export", "out", cwd=tmp_path).returncode == 0
    assert contents(tmp_path / "out") == contents(DEPLOYED), "pvwatch grafana export deploy/grafana"


def test_every_call_out_has_a_rule_and_no_notice():
    uids = {rule["uid"].removeprefix("pvwatch-") for rule in RULES}
    assert uids >= set(get_args(CallOut))
    assert not uids & set(NOTICES)


def test_every_query_has_a_time_bound():
    queries = [rule["data"][0]["model"]["query"] for rule in RULES]
    for board in BOARDS:
        queries += [target["query"] for panel in board["panels"] for target in panel["targets"]]
        queries += [each["query"] for each in board.get("templating", {}).get("list", [])]
    assert [query for query in queries if not re.search(r"\$timeFilter|time > now", query)] == []


def test_the_rule_file_has_the_fields_that_grafana_reads():
    """Grafana's AlertRuleV1 and QueryV1, in pkg/services/provisioning/alerting/rules_types.go."""
    (group,) = yaml.safe_load((DEPLOYED / "alerting/pvwatch.yaml").read_text())["groups"]
    assert group.keys() == {"orgId", "name", "folder", "interval", "rules"}
    for rule in group["rules"]:
        assert rule.keys() == {
            *("uid", "title", "condition", "data", "for", "noDataState", "execErrState"),
            *("annotations", "labels", "notification_settings"),
        }
        assert re.fullmatch(r"[\w-]{1,40}", rule["uid"])
        assert "$" not in str(rule["labels"])
        assert rule["data"][0]["model"]["rawQuery"] is True
        for step in rule["data"]:
            assert step.keys() <= {"refId", "relativeTimeRange", "datasourceUid", "model"}
            assert step["model"]["refId"] == step["refId"]


@pytest.mark.parametrize("board", BOARDS, ids=lambda board: board["title"])
def test_panels_fill_the_grid_without_overlap(board):
    cells = [
        cell
        for x, y, w, h in ([panel["gridPos"][key] for key in "xywh"] for panel in board["panels"])
        for cell in itertools.product(range(x, x + w), range(y, y + h))
    ]
    assert sorted(cells) == list(itertools.product(range(24), range(len(cells) // 24)))


def test_tables_sort_by_a_column_they_have_and_link_to_the_plant():
    uids = {board["uid"] for board in BOARDS}
    for panel in (p for board in BOARDS for p in board["panels"] if p["type"] == "table"):
        columns = re.findall(r'AS "(.*?)"', panel["targets"][0]["query"])
        columns += panel["transformations"][-1]["options"]["renameByName"].values()
        assert panel["options"]["sortBy"][0]["displayName"] in columns
        assert re.search(r"/d/([\w-]+)\?var-plant=", json.dumps(panel))[1] in uids


def test_the_settings_of_the_manuals_example_reach_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/grafana.md").read_text()
    (command,) = re.findall(r"^pvwatch (grafana export .*)", page, re.MULTILINE)
    assert CliRunner().invoke(app, command.split()).exit_code == 0
    alerting = yaml.safe_load((tmp_path / "provisioning/alerting/pvwatch.yaml").read_text())
    rules = {rule["uid"]: rule for rule in alerting["groups"][0]["rules"]}
    assert "contactPoints" not in alerting
    assert {rule["notification_settings"]["receiver"] for rule in rules.values()} == {"on-call"}
    assert (
        rules["pvwatch-daily_error"]["data"][-1]["model"]["expression"]
        == "$best < -8 && $days >= 3"
    )
    assert all(f"| {rule['title']} |" in page for rule in rules.values())


def test_a_dollar_in_a_name_is_not_taken_for_a_variable(tmp_path):
    export(tmp_path, Settings(contact_point="ops: $HOME"), "/srv/$x/")
    alerting = yaml.safe_load((tmp_path / "alerting/pvwatch.yaml").read_text())
    assert alerting["groups"][0]["rules"][0]["notification_settings"]["receiver"] == "ops: $$HOME"
    assert "/srv/$$x/dashboards/pvwatch\n" in (tmp_path / "dashboards/pvwatch.yaml").read_text()


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"file/dashboards.*Choose another folder"):
        export(tmp_path / "file", Settings(), "/etc/grafana/provisioning")
