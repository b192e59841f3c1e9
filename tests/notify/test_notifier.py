import datetime as dt
import email
import email.policy
import socketserver
import threading
from contextlib import closing

import pytest
from msgspec.structs import replace

from pvwatch.engine.results import Advice, Alarm, Daily, Withdrawn
from pvwatch.notify import notifier
from pvwatch.notify.notifier import GATHER_S, Notifier, notifying
from pvwatch.notify.outbox import Outbox
from pvwatch.notify.targets import parse_targets
from pvwatch.sinks.store import Store, WritableStore
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import InputError
from tests.integration.rig import wait_for
from tests.listen.rig import webhook

NAME = "<b>x</b>\r\nBcc: y @everyone"
NOW = dt.datetime.now(dt.UTC).replace(microsecond=0)
DAY, HOUR = dt.timedelta(days=1), dt.timedelta(hours=1)
FLEET = {
    id: Plant(id=id, name=name, site=site, timezone="UTC", capacity_kw=5)
    for id, name, site in (("a", None, "town"), ("b", None, "town"), ("c", NAME, None))
}
OUTAGE = Alarm("a", "outage", NOW - HOUR, None, 1.0, "It makes nothing.")


def put(folder, *results):
    with WritableStore.open(folder) as store:
        store.put_fleet(FLEET)
        store.put(results)
        store.commit()


@pytest.fixture
def told(tmp_path):
    """Store results, start a notifier anew, and return the titles that it posts."""

    def told(*results):
        put(tmp_path, *results)
        titles = []
        with closing(Outbox(tmp_path)) as outbox, Store.open(tmp_path) as store:
            watching = Notifier(outbox, ["target"])
            for seconds in (0, GATHER_S, 3 * GATHER_S):
                watching.look(store, NOW + dt.timedelta(seconds=seconds))
            while queued := outbox.next_for("target"):
                outbox.mark_sent(queued[0])
                titles.append(queued[1].title)
        return titles

    return told


def test_a_call_out_and_its_end_are_told_once_each_across_restarts(told):
    assert told(OUTAGE) == ["a: Outage"]
    assert told(replace(OUTAGE, lost_kwh=9.0)) == []
    assert told(replace(OUTAGE, closed=NOW)) == ["a: Outage ended"]
    assert told() == []


def test_an_alarm_that_is_taken_back_is_told_so(told):
    told(OUTAGE)
    assert (told(Withdrawn(OUTAGE)), told()) == (["a: Alarm withdrawn"], [])


def test_a_sites_alarms_make_one_message_and_notices_none(told):
    notices = [replace(OUTAGE, plant="c", kind=kind) for kind in ("snow", "curtailment")]
    assert told(OUTAGE, replace(OUTAGE, plant="b"), *notices) == ["2 plants at town: Outage"]


def test_old_history_is_not_told_but_a_live_plants_backdated_fault_is(told):
    old = replace(OUTAGE, opened=NOW - 40 * DAY)
    assert told(old, Daily("a", NOW.date() - DAY)) == []
    wash = Advice("b", NOW.date() - 30 * DAY, "wash", None, 5.0, "It pays.")
    over = replace(old, plant="c", closed=NOW - 39 * DAY)
    assert told(replace(old, plant="b"), Daily("b", wash.date), wash, over) == []
    assert told(replace(old, kind="sustained_loss", opened=NOW - 5 * DAY)) == ["a: Sustained loss"]
    assert told(replace(old, closed=NOW)) == ["a: Outage ended"]


def test_a_wash_is_asked_for_once_until_the_plant_has_been_cleaned(told):
    first, second, third = (NOW.date() - n * DAY for n in (2, 1, 0))
    wash = Advice("a", first, "wash", None, 5.0, "It pays.")
    assert told(wash) == ["a: Wash due"]
    assert told(replace(wash, date=second)) == []
    assert told(Daily("a", second, mass_reset="wash"), replace(wash, date=third)) == ["a: Wash due"]


class Mail(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mails.append(
                    email.message_from_bytes(text, policy=email.policy.default)
                )
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


def test_a_target_that_hangs_delays_no_other_and_names_stay_text(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(notifier, "GATHER_S", 0)
    put(tmp_path, replace(OUTAGE, plant="c"))
    others_have_it, answers = threading.Event(), iter([500, 200])

    def hang_then_fail_once():
        others_have_it.wait(120)
        return next(answers)

    with (
        webhook(hang_then_fail_once) as (slow, late),
        webhook() as (quick, early),
        socketserver.TCPServer(("127.0.0.1", 0), Mail) as smtp,
    ):
        smtp.mails = []
        threading.Thread(target=smtp.handle_request, daemon=True).start()
        mail = f"mailto://127.0.0.1:{smtp.server_address[1]}?from=pv@example.com&to=me@example.com"
        targets = parse_targets(f"{slow}?rto=120, {quick}\n{mail}")
        with notifying(tmp_path, tmp_path, targets), notifying(tmp_path, tmp_path, targets):
            wait_for(lambda: early and smtp.mails, "the other targets")
            others_have_it.set()
            wait_for(lambda: late, "the second try")
    assert early == late
    assert [each["title"] for each in early] == ["<b>x</b> Bcc: y @\u200beveryone: Outage"]
    assert "Bcc" not in smtp.mails[0]
    assert smtp.mails[0].get_content_type() == "text/plain"
    assert smtp.mails[0]["Subject"] == early[0]["title"]
    assert "Cannot notify address 1 (json)" in caplog.text
    assert "hunter2" not in caplog.text
    assert not any(b"hunter2" in path.read_bytes() for path in tmp_path.iterdir())


def test_a_wrong_address_is_named_by_its_place_alone():
    with pytest.raises(InputError, match="Address 2 of") as refusal:
        parse_targets("json://127.0.0.1/a nosuch://me:hunter2@127.0.0.1")
    assert "hunter2" not in str(refusal.value)
