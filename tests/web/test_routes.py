import csv
import re
import socket

import httpx
import pytest

from pvwatch.sinks.database import FILE_NAME
from pvwatch.sinks.store import WritableStore
from pvwatch.web.server import serve
from pvwatch_models.errors import InputError, PvwatchError
from tests.support import hang_up
from tests.web.sample import Client, history, serving, write_sample


@pytest.fixture
def client(folder):
    return Client(folder)


def listed(response):
    return re.findall(r'href="/plant\?id=([^"]+)"', response.text)


def test_the_html_itself_lists_the_fleet_worst_first_with_alarms_and_washes(client):
    page = client.get("/")
    assert listed(page) == ["broken", "dusty", "unseen", "new", "fine"]
    for text in ("2 of 5 plants need attention", "Outage (29 Feb)", "Wash now", "75.0%"):
        assert text in page.text


@pytest.mark.parametrize(
    ("query", "plants"),
    [
        ("q=ROOF+barn", "dusty"),
        ("q=outage", "broken"),
        ("status=Healthy", "fine"),
        ("sort=soiling_lost_kwh", "dusty broken fine unseen new"),
        ("sort=lost_value&reverse=true", "fine dusty broken unseen new"),
    ],
)
def test_search_and_order_need_no_script_and_put_the_unknown_last(client, query, plants):
    assert listed(client.get(f"/?{query}")) == plants.split()


def test_thousands_of_plants_come_a_page_at_a_time_and_are_all_searched(tmp_path):
    client = Client(write_sample(tmp_path, idle_plants=3000))
    first = client.get("/")
    assert (listed(first)[:2], len(listed(first))) == (["broken", "dusty"], 200)
    assert "Page 1 of 16" in first.text
    assert listed(client.get("/?page=99"))[-1] == "fine"
    assert listed(client.get("/?q=idle-2999")) == ["idle-2999"]


@pytest.mark.parametrize(
    ("route", "count"),
    [
        ("fleet.{}", 5),
        ("daily.{}", 181),
        ("daily.{}?plant=dusty", 60),
        ("alarms.{}", 2),
        ("advice.{}", 1),
        ("refits.{}?plant=broken", 1),
        ("rejected.{}", 0),
        ("progress.{}?plant=fine&date=2024-01-02", 12),
    ],
)
def test_json_and_csv_hold_the_same_rows(client, route, count):
    as_json = client.get(f"/api/{route.format('json')}").json()
    as_csv = list(csv.DictReader(client.get(f"/api/{route.format('csv')}").text.splitlines()))
    assert len(as_json) == len(as_csv) == count
    for one, other in zip(as_json, as_csv, strict=True):
        assert list(one) == list(other)
        assert all(other[name] == str(v) for name, v in one.items() if isinstance(v, float))


def test_a_name_stays_as_typed_in_json_and_is_no_formula_in_csv(client):
    assert client.get("/api/fleet.json").json()[-1]["name"] == "=1+1"
    assert "fine,'=1+1," in client.get("/api/fleet.csv").text


@pytest.mark.parametrize(
    ("route", "status", "text"),
    [
        ("/?q=nowhere", 200, "No plant matches “nowhere”"),
        ("/plant?id=unseen", 200, "No readings from this plant"),
        ("/plant?id=new", 200, "Predictions begin after 7 days"),
        ("/plant?id=fine&date=1999-01-01", 404, "no day 1999-01-01"),
        ("/plant?id=<i>", 404, "no plant “&lt;i&gt;”"),
        ("/plant?id=fine&date=soon", 400, "date:"),
        ("/?sort=colour", 400, "sort:"),
        ("/api/engines.json", 404, "Try daily"),
        ("/api/daily.csv?plant=nobody", 404, "no plant"),
        ("/api/progress.json?plant=fine&date=9999-12-31", 400, "date:"),
    ],
)
def test_what_is_empty_or_wrong_says_so(client, route, status, text):
    response = client.get(route)
    assert response.status_code == status
    assert text in response.text


def test_the_page_follows_the_folder_without_a_restart(tmp_path):
    client = Client(write_sample(tmp_path))
    assert "Simulated" not in client.get("/").text
    with WritableStore.open(tmp_path) as store:
        store.put(history("unseen", dirt_kwh=9.0))
        store.mark_simulated()
        store.commit()
    assert "3 of 5 plants need attention" in client.get("/").text
    assert all("Simulated data" in client.get(route).text for route in ("/", "/plant?id=fine"))
    (tmp_path / FILE_NAME).unlink()
    assert client.get("/").status_code == 503


def test_the_server_only_reads_and_on_loopback_answers_only_to_its_own_name(address):
    with httpx.Client(base_url=address, trust_env=False) as client:
        assert "default-src 'none'" in client.get("/").headers["content-security-policy"]
        assert client.post("/").status_code == 405
        assert client.get("/", headers={"host": "localhost:8000"}).status_code == 200
        assert client.get("/", headers={"host": "elsewhere.example"}).status_code == 400


@pytest.mark.parametrize("route", ["/", "/static/page.css", "/api/daily.csv", "/nowhere"])
def test_every_kind_of_answer_is_guarded(client, route):
    assert "default-src 'none'" in client.get(route).headers["content-security-policy"]


def test_a_visitor_who_leaves_before_the_answer_disturbs_nothing(folder):
    with serving(folder) as address, httpx.Client(base_url=address, trust_env=False) as client:
        for route in ("/", "/static/page.css", "/api/daily.csv"):
            hang_up(client.base_url.port, route)
            assert client.get(route).status_code == 200


def test_serve_refuses_a_folder_without_results_and_a_port_that_is_taken(folder, tmp_path):
    with pytest.raises(InputError, match="holds no results"):
        serve(tmp_path)
    assert not list(tmp_path.iterdir())
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(PvwatchError, match="--port"),
    ):
        serve(folder, port=taken.getsockname()[1])
