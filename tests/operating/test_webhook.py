import base64
import json
import shutil
import socket
import threading
import time
from email.utils import formatdate

import pytest

from steinwatch_common import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_fusion.notify import post
from steinwatch_fusion.notify.cursors import FILE_NAME, Followed, OpenAlert, enlist, key_of, read_cursors
from steinwatch_fusion.notify.errors import LONGEST_RETRY_AFTER_S
from steinwatch_fusion.notify.notifier import FIRST_RETRY_S, LONGEST_RETRY_S
from steinwatch_fusion.notify.settings import NotifySettings
from support.needs import ROOT
from support.operating import MARKUP, Delivery, Events
from support.processes import wait_until


def test_events_arrive_once_and_in_order_without_the_history(events, receiver):
    events.alarm(tick=50)
    delivery = Delivery(
        events.state, url=f"{receiver.url}/hook?a=1", token="secret", labels={"site": "north"}
    )
    alarm = events.alarm(stream=MARKUP)
    events.add("node", node="pump", condition="up", message="is back")
    events.outage()
    events.alarm(event="change")
    recovery = events.add("recovery", alarm_tick=100)
    delivery.step(5)
    first, second = receiver.requests
    assert alarm.items() <= first.body.items() and second.body["id"] == recovery["id"]
    assert first.body["labels"] == {"site": "north"}
    assert "fell by 0.5" in first.body["text"] and "<" not in first.body["text"]
    assert (first.path, first.headers["Authorization"]) == ("/hook?a=1", "Bearer secret")
    assert first.headers["Idempotency-Key"] == first.body["key"] != second.body["key"]


def test_the_kinds_of_event_can_be_chosen(events, receiver):
    delivery = Delivery(events.state, url=receiver.url, events=("node",))
    events.alarm()
    events.add("node", node="pump", condition="silent", message="has fallen silent")
    delivery.step(3)
    assert ["Node pump: has fallen silent" in body["text"] for body in receiver.taken()] == [True]


def test_a_password_is_sent_but_neither_logged_nor_stored(events, receiver, caplog):
    receiver.answer = lambda body: 500
    delivery = Delivery(events.state, url=receiver.url.replace("//", "//me:p%40ssword@") + "/hidden")
    events.alarm()
    delivery.step()
    assert (
        receiver.requests[0].headers["Authorization"] == f"Basic {base64.b64encode(b'me:p@ssword').decode()}"
    )
    written = caplog.text + (events.state / FILE_NAME).read_text()
    assert "HTTP 500" in written and "ssword" not in written and "hidden" not in written


@pytest.mark.parametrize("status", [302, 401, 404, 429, 503])
def test_a_failure_is_retried_ever_more_slowly_and_nothing_is_skipped(events, receiver, status):
    receiver.answer = lambda body: status
    delivery = Delivery(events.state, url=receiver.url)
    ids = [events.alarm()["id"], events.alarm()["id"]]
    pauses = [delivery.step() for _ in range(9)]
    assert pauses == sorted(pauses) and pauses[0] < pauses[-1] == LONGEST_RETRY_S
    assert f"HTTP {status}" in delivery.cursor().error
    receiver.answer = lambda body: 200
    delivery.step(3)
    assert [body["id"] for body in receiver.taken()] == ids
    assert (delivery.cursor().error, delivery.cursor().delivered) == ("", 2)


@pytest.mark.parametrize(
    ("header", "pause_s"),
    [
        ("20", 20),
        ("90.5", 90.5),
        ("in two minutes", 120),
        ("9" * 400, LONGEST_RETRY_AFTER_S),
        *((text, FIRST_RETRY_S) for text in ("0", "-5", "nan", "soon", "Sun, 06 Nov 1994 08:49:37 GMT")),
    ],
    ids=lambda value: str(value)[:20],
)
def test_retry_after_is_honoured_within_reason(events, receiver, header, pause_s):
    receiver.answer = lambda body: 429
    date = formatdate(time.time() + 120, usegmt=True)
    receiver.headers = {"Retry-After": date if header == "in two minutes" else header}
    delivery = Delivery(events.state, url=receiver.url)
    events.alarm()
    assert delivery.step() == pytest.approx(pause_s, rel=0.05)


def test_stopping_does_not_cut_short_a_pause_that_the_receiver_asked_for(events, receiver):
    receiver.answer, receiver.headers = lambda body: 429, {"Retry-After": "600"}
    delivery, stopping = Delivery(events.state, url=receiver.url), threading.Event()
    events.alarm()
    thread = threading.Thread(target=delivery.courier.run, args=(stopping,))
    thread.start()
    wait_until(lambda: receiver.requests)
    stopping.set()
    thread.join()
    assert len(receiver.requests) == 1


def test_discord_gets_content_in_which_names_stay_text(events, receiver):
    delivery = Delivery(events.state, url=receiver.url, events=("alarm", "notice"))
    events.alarm(stream="@everyone/[a_b_](c)")
    events.add("notice", message="_" * 3000)
    delivery.step(2)
    alarm, long = receiver.taken()
    assert r"@everyone/\[a\_b\_\](c)" in alarm["content"] and alarm["allowed_mentions"] == {"parse": []}
    assert len(long["content"]) == 2000


def test_a_refused_event_is_given_up_only_for_another(events, receiver):
    delivery = Delivery(events.state, url=receiver.url)
    poison = events.alarm()
    receiver.answer = lambda body: 400 if body["id"] == poison["id"] else 200
    delivery.step(10)
    assert delivery.cursor().rejected == 0
    later = events.alarm()
    delivery.step(2)
    assert [body["id"] for body in receiver.taken()] == [later["id"]]
    assert delivery.cursor().rejected == 1


def test_a_server_that_never_answers_is_a_failure(events, monkeypatch):
    monkeypatch.setattr(post, "TIMEOUT_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        delivery = Delivery(events.state, url=f"http://127.0.0.1:{mute.getsockname()[1]}")
        events.alarm()
        delivery.step()
    assert (delivery.cursor().error, delivery.cursor().after) == ("timed out", 0)


def test_a_corrected_url_gets_what_the_wrong_one_missed(events, receiver):
    wrong = Delivery(events.state, url=f"http://127.0.0.1:{free_port()}")
    missed = events.alarm()
    wrong.step()
    assert wrong.cursor().error == "Connection refused"
    Delivery(events.state, url=receiver.url).step(2)
    assert [body["id"] for body in receiver.taken()] == [missed["id"]]


def test_a_failing_receiver_keeps_its_place_through_a_run_without_it(events, receiver):
    receiver.answer = lambda body: 503
    delivery = Delivery(events.state, url=receiver.url)
    missed = events.alarm()
    delivery.step()
    enlist(events.state, [])
    receiver.answer = lambda body: 200
    Delivery(events.state, url=receiver.url).step()
    assert [body["id"] for body in receiver.taken()] == [missed["id"]]


def test_a_replaced_journal_is_followed_from_its_start(tmp_path, events, receiver):
    delivery = Delivery(events.state, url=receiver.url)
    events.alarm()
    delivery.step()
    fresh = Events(tmp_path / "fresh")
    shutil.copy(events.state / FILE_NAME, fresh.state)
    fresh.alarm()
    Delivery(fresh.state, url=receiver.url).step()
    fresh.close()
    first, second = receiver.taken()
    assert first["id"] == second["id"] and first["key"] != second["key"]


def test_alarms_go_out_even_if_the_cursor_cannot_be_saved(events, receiver, caplog):
    delivery = Delivery(events.state, url=receiver.url)
    (events.state / FILE_NAME).unlink()
    (events.state / FILE_NAME).mkdir()
    ids = [events.alarm()["id"], events.alarm()["id"]]
    delivery.step(4)
    assert [body["id"] for body in receiver.taken()] == ids
    assert "a restart may repeat events" in caplog.text


def test_the_kept_sample_of_format_1_opens():
    cursors = read_cursors(ROOT / "tests/samples/notify-1")
    hook = cursors[key_of(NotifySettings(url="http://127.0.0.1:9000/hook"))]
    manager = cursors[key_of(NotifySettings(url="http://127.0.0.1:9093", kind="alertmanager"))]
    assert (hook.after, hook.delivered, hook.error) == (4, 1, "HTTP 503 Service Unavailable")
    assert manager.alerts == (OpenAlert(id=7, tick=100, first_sent=1800000000.0, ends=1800086400.0),)


def test_the_kept_sample_of_format_2_opens():
    (phone,) = read_cursors(ROOT / "tests/samples/notify-2").values()
    assert phone.followed == (Followed(id=7, kind="alarm", since=1800000000.0, told=2),)
    assert [(letter.title, letter.taken) for letter in phone.owed] == [
        ("Alarm: pump/flow", ("0a1b2c3d4e5f",))
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps({"format": 3}), "upgrade Steinwatch"),
        ("", "is damaged"),
        ("[]", "is damaged"),
        (json.dumps({"format": 1, "receivers": {"a": {"after": "x"}}}), "is damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused_and_left_alone(events, text, words):
    (events.state / FILE_NAME).write_text(text)
    with pytest.raises(SteinwatchError, match=words):
        enlist(events.state, [NotifySettings(url="http://127.0.0.1:1")])
    assert (events.state / FILE_NAME).read_text() == text


def test_the_same_receiver_twice_is_refused(events):
    with pytest.raises(SteinwatchError, match="same url"):
        enlist(events.state, [NotifySettings(url="http://127.0.0.1:1")] * 2)
