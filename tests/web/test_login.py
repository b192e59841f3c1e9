import datetime as dt
import re
import socket
import threading

import httpx
import pytest
import uvicorn

from pvwatch.telemetry.records import Event
from pvwatch.web.app import Operator, create_app
from pvwatch.web.login import TRIES_FROM_ONE


@pytest.fixture
def logged():
    return []


@pytest.fixture
def client(folder, logged):
    app = create_app(folder, operator=Operator("sésame", logged.append))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        with httpx.Client(base_url=address, trust_env=False, verify=False, timeout=60) as client:
            yield client
        server.should_exit = True
        thread.join()


@pytest.fixture
def form(client):
    client.post("/login", data={"password": "sésame"})
    token = re.search(r'name="token" value="(.*?)"', client.get("/plant?id=fine").text)[1]
    return {"token": token, "plant": "fine", "kind": "wash", "time": "2024-02-20T09:30"}


def test_nothing_is_shown_without_the_password(client):
    for route in ("/", "/plant?id=fine", "/api/daily.csv", "/revision", "/static/../", "/nothing"):
        answer = client.get(route)
        assert (answer.status_code, "Barn roof" in answer.text) == (401, False)
    assert client.get("/api/fleet.json", auth=("anyone", "sésame")).status_code == 200


def test_guessing_is_stopped(client):
    guesses = [client.post("/login", data={"password": str(n)}) for n in range(TRIES_FROM_ONE)]
    assert {each.status_code for each in guesses} == {401}
    assert client.post("/login", data={"password": "sésame"}).status_code == 429
    assert client.get("/api/fleet.json", auth=("anyone", "sésame")).status_code == 429


@pytest.mark.parametrize(
    ("wanted", "given"),
    [("/plant?id=fine", "/plant?id=fine"), ("//x.invalid", "/"), ("/\\x.invalid", "/")],
)
def test_a_login_leads_on_only_to_our_own_pages(client, wanted, given):
    answer = client.post("/login", data={"password": "sésame", "next": wanted})
    assert answer.headers["location"] == given


def test_an_event_is_logged_in_the_plants_own_time(client, form, logged):
    assert client.post("/log", data=form | {"kind": "maintenance", "hours": "1.5"}).is_redirect
    time = dt.datetime.fromisoformat("2024-02-20T09:30+05:30")
    assert logged == [Event("fine", time, "maintenance", 1.5)]


@pytest.mark.parametrize(
    ("change", "headers", "status"),
    [
        ({"token": ""}, {}, 403),
        ({"token": "é"}, {}, 403),
        ({}, {"Sec-Fetch-Site": "same-site"}, 403),
        ({"kind": "end"}, {}, 400),
        ({"kind": "maintenance"}, {}, 400),
        ({"time": "2999-01-01T00:00"}, {}, 400),
        ({"time": "noon"}, {}, 400),
        ({"plant": "nobody"}, {}, 404),
        ({"more": "x" * 5000}, {}, 413),
    ],
)
def test_a_foreign_or_wrong_form_logs_nothing(client, form, logged, change, headers, status):
    answer = client.post("/log", data=form | change, headers=headers)
    assert (answer.status_code, logged) == (status, [])


def test_a_session_that_was_ended_stays_ended(client, form):
    cookies = dict(client.cookies)
    client.post("/logout", data=form)
    client.cookies.update(cookies)
    assert client.post("/log", data=form).status_code == 401


def test_with_no_password_the_page_only_reads(address):
    client = httpx.Client(base_url=address, trust_env=False, timeout=60)
    assert 'method="post"' not in client.get("/plant?id=fine").text
    assert client.post("/log", data={"plant": "fine", "kind": "wash"}).status_code == 404
