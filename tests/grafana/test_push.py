"""`push`, against a loopback stand-in for the parts of Grafana's HTTP API that it uses."""

import copy
import json
import os
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pvwatch.grafana.push import push
from pvwatch.grafana.settings import Settings
from pvwatch_models.errors import InputError, PvwatchError
from tests.support import ROOT, pvwatch

RULES = "v1/provisioning/alert-rules"


class Grafana(BaseHTTPRequestHandler):
    """Serves under /sub. Its state maps each thing's API path to what a GET returns."""

    def answer(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "null")
        kind = "application/json"
        if not self.path.startswith("/sub/api/"):
            status, reply, kind = 200, "<h1>Sign in</h1>", "text/html"
        elif self.headers["Authorization"] not in ("Bearer secret", "Basic YWRtaW46YTpi"):
            status, reply = 401, {"message": "Invalid API key"}
        else:
            status = self.act(self.path.removeprefix("/sub/api/"), body, self.server.state)
            reply = self.server.state.get(self.path.removeprefix("/sub/api/"), {"message": "said"})
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    do_GET = do_POST = do_PUT = do_DELETE = answer

    def act(self, path, body, state):
        def create(key, value, folder=None):
            if key in state or (folder and f"folders/{folder}" not in state):
                return 409 if key in state else 400
            state[key] = value
            return 200

        match self.command, path.split("/"):
            case "GET", _:
                return 200 if path in state else 404
            case "POST", ["folders"]:
                return create(f"folders/{body['uid']}", body)
            case "POST", ["dashboards", "db"]:
                key, folder = f"dashboards/uid/{body['dashboard']['uid']}", body["folderUid"]
                if body.get("overwrite"):
                    state.pop(key, None)
                return create(
                    key, {"dashboard": body["dashboard"], "meta": {"folderUid": folder}}, folder
                )
            case "POST", ["v1", "provisioning", "alert-rules"]:
                if body.get("notification_settings", {}).get("receiver", "on-call") != "on-call":
                    return 400
                return create(f"{RULES}/{body['uid']}", body, body["folderUID"])
            case "PUT", ["v1", "provisioning", "folder", folder, "rule-groups", group]:
                place = {"folderUID": folder, "ruleGroup": group}
                sent = {f"{RULES}/{rule['uid']}": rule | place for rule in body["rules"]}
                if not sent.keys() <= state.keys() or body["interval"] % 10:
                    return 400
                for key in [key for key, old in state.items() if place.items() <= old.items()]:
                    del state[key]
                state.update(sent)
                return 200
        return 405

    def log_message(self, *arguments):
        pass


@pytest.fixture
def grafana():
    with HTTPServer(("127.0.0.1", 0), Grafana) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/sub"
        server.state = {
            "datasources/uid/influx": {"type": "influxdb"},
            "folders/theirs": {"title": "Theirs"},
            "dashboards/uid/theirs": {
                "dashboard": {"title": "Fleet"},
                "meta": {"folderUid": "theirs"},
            },
            f"{RULES}/theirs": {"folderUID": "theirs", "ruleGroup": "pvwatch"},
        }
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_manuals_command_fills_our_folder_and_nothing_else(grafana):
    theirs = copy.deepcopy(grafana.state)
    page = (ROOT / "docs/grafana.md").read_text()
    (command,) = re.findall(r"^pvwatch (grafana push .*)", page, re.MULTILINE)
    arguments = re.sub(r"http\S+", grafana.url, command).split()
    done = pvwatch(*arguments, env=os.environ | {"PVWATCH_GRAFANA_TOKEN": "secret"})
    assert (done.stdout, done.stderr) == (
        "Pushed 4 dashboards and 10 rules to the folder pvwatch.\n",
        "",
    )
    assert theirs.items() <= grafana.state.items()
    added = {key: value for key, value in grafana.state.items() if key not in theirs}
    assert added.pop("folders/pvwatch") == {"title": "pvwatch", "uid": "pvwatch"}
    assert len(added) == 14
    for thing in added.values():
        assert (thing.get("folderUID") or thing["meta"]["folderUid"]) == "pvwatch"
        assert '"influx"' in json.dumps(thing)


def test_pushing_again_restores_what_was_edited_and_drops_a_retired_rule(grafana):
    push(grafana.url, "secret", Settings())
    first = copy.deepcopy(grafana.state)
    grafana.state["dashboards/uid/pvwatch-fleet"]["dashboard"]["title"] = "Edited"
    grafana.state[f"{RULES}/pvwatch-retired"] = grafana.state.pop(f"{RULES}/pvwatch-outage")
    pushed = push(f"{grafana.url}/", "admin:a:b", Settings())
    assert grafana.state == first
    assert not pushed.has_datasource


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("dashboards/uid/pvwatch-service", {"meta": {"folderUid": "theirs"}}),
        (f"{RULES}/pvwatch-silent", {"folderUID": "theirs"}),
    ],
)
def test_what_was_moved_to_another_folder_is_not_taken_back(grafana, key, value):
    grafana.state[key] = value
    before = copy.deepcopy(grafana.state)
    with pytest.raises(PvwatchError, match=r"pvwatch-s\w+ exists in another folder"):
        push(grafana.url, "secret", Settings())
    assert grafana.state == before


def test_each_failure_says_what_to_check(grafana):
    with pytest.raises(PvwatchError, match=r"Unauthorized. Set PVWATCH_GRAFANA_TOKEN"):
        push(grafana.url, "wrong", Settings())
    with pytest.raises(PvwatchError, match="perhaps a login page"):
        push(grafana.url.removesuffix("/sub"), "secret", Settings())
    with pytest.raises(PvwatchError, match="--contact-point"):
        push(grafana.url, "secret", Settings(contact_point="nobody"))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(PvwatchError, match="Cannot talk to Grafana"):
            push(f"http://127.0.0.1:{closed.getsockname()[1]}", "secret", Settings())


def test_an_unusable_address_or_token_is_refused_without_showing_the_secret(grafana):
    for url, token in (
        (grafana.url.removeprefix("http://"), None),
        (grafana.url.replace("//", "//admin:hunter2@"), None),
        (grafana.url, "hunter2\nmore"),
    ):
        with pytest.raises(InputError) as refusal:
            push(url, token, Settings())
        assert "hunter2" not in str(refusal.value)
