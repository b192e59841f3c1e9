import contextlib
import gzip

import httpx
import pytest

from pvwatch.sources.decoder import Decoder
from pvwatch.sources.http import MAX_BODY_BYTES, HttpSource, resolve
from pvwatch.sources.message import Receipt
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Rejected
from pvwatch_models.errors import InputError

GOOD, BAD = b"pv,plant=roof power_w=1\n", b"pv,plant=shed power_w=1\n"
GZIP = {"Content-Encoding": "gzip"}


@contextlib.contextmanager
def client_of(rate):
    decoder = Decoder({"roof": Plant(id="roof", timezone="UTC", capacity_kw=1)}, [], {})

    def receive(message, on_stored):
        items, usable = decoder.decode(message, 1.7e9, 1)
        on_stored(Receipt(usable, [each.reason for each in items if isinstance(each, Rejected)]))

    source = HttpSource("127.0.0.1:0", "sesame", rate, receive)
    source.start()
    try:
        headers = {"Authorization": "Bearer sesame"}
        with httpx.Client(base_url=source.url, headers=headers, trust_env=False, timeout=60) as c:
            yield c
    finally:
        source.stop()


@pytest.fixture(scope="module")
def client():
    with client_of(rate=1000) as client:
        yield client


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("/", GOOD, {}, 204),
        (
            "/api/v2/write?bucket=b",
            gzip.compress(GOOD),
            GZIP | {"Authorization": "Token sesame"},
            204,
        ),
        ("/", GOOD, {"Authorization": "Basic eDpzZXNhbWU="}, 204),
        ("/write", GOOD + BAD, {}, 204),
        ("/", GOOD + BAD, {}, 200),
        ("/", BAD, {}, 400),
        ("/", GOOD, {"Authorization": "Bearer wrong"}, 401),
        ("/", GOOD, {"Authorization": ""}, 401),
        ("/", GOOD, {"Origin": "http://localhost"}, 403),
        ("/", b" " * (MAX_BODY_BYTES + 1), {}, 413),
        ("/", gzip.compress(b" " * (MAX_BODY_BYTES + 1)), GZIP, 413),
        ("/", gzip.compress(GOOD)[:-9], GZIP, 400),
    ],
    ids=range(12),
)
def test_each_request_gets_the_answer_that_its_sender_can_act_on(
    client, path, body, headers, status
):
    assert client.post(path, content=body, headers=headers).status_code == status


def test_the_answer_says_what_was_set_aside(client):
    reason = 'unknown plant "shed": add it to the fleet file'
    assert client.post("/", content=GOOD + BAD).json() == {"accepted": 1, "set_aside": [reason]}


def test_a_sender_over_the_rate_is_told_to_wait():
    with client_of(rate=1) as client:
        statuses = [client.post("/", content=GOOD).status_code for _ in range(20)]
    assert (statuses[0], set(statuses)) == (204, {204, 429})


def test_off_loopback_it_needs_a_token():
    with pytest.raises(InputError, match="PVWATCH_HTTP_TOKEN"):
        resolve("0.0.0.0:8186", has_token=False)
    assert resolve("8186", has_token=False)[1] == ("127.0.0.1", 8186)
