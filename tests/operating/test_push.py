"""Apprise, against a real SMTP server and an HTTP server that answers as ntfy does."""

import email
import email.policy
import ssl
import sys
import time

import pytest
import trustme
from aiosmtpd.controller import Controller
from click.testing import CliRunner

from steinwatch_common import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.services import start_services
from steinwatch_fusion.notify.cursors import FILE_NAME
from steinwatch_fusion.notify.push import OWED_FOR_S
from steinwatch_fusion.notify.settings import NotifySettings
from support.operating import MARKUP, Delivery, Receiver
from support.processes import STEINWATCH, json_lines, run


class Mailbox:
    def __init__(self, port):
        self.url = f"mailto://127.0.0.1:{port}?from=plant@example.test&to=me@example.test"
        self.answer, self.messages = "250 OK", []
        self.unknown, self.recipients = set(), []

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.unknown:
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        if self.answer.startswith("2"):
            self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            self.recipients += envelope.rcpt_tos
        return self.answer


@pytest.fixture
def mailbox(monkeypatch):
    monkeypatch.setattr("socket.getfqdn", lambda *_: "localhost")  # which would ask the network
    box = Mailbox(port := free_port())
    server = Controller(box, "127.0.0.1", port, server_hostname="localhost")
    server.start()
    yield box
    server.stop()


def ntfy(address):
    return f"{address.replace('http', 'ntfy')}/hidden-topic?mode=private"


def test_mail_waits_out_a_busy_server_and_keeps_names_as_text(events, mailbox):
    delivery = Delivery(events.state, url=mailbox.url, labels={"site": "north"})
    events.alarm(stream=f"kühl/{MARKUP}")
    events.add("recovery", alarm_tick=100)
    mailbox.answer = "451 come back later"
    assert delivery.step() < delivery.step() and "come back later" in delivery.cursor().error
    mailbox.answer = "250 OK"
    delivery.step(4)
    alarm, recovery = mailbox.messages
    assert alarm["Subject"].startswith("Alarm: kühl/") and alarm["To"] == "me@example.test"
    assert "site: north" in alarm.get_body(["plain"]).get_content()
    assert not any("<img" in part.get_content() for part in alarm.walk() if not part.is_multipart())
    assert recovery["Subject"].startswith("Back to normal: kühl/")
    assert (delivery.cursor().delivered, delivery.cursor().error) == (2, "")


def test_a_phone_hears_of_a_dead_network_once_and_of_no_change(events, receiver):
    delivery = Delivery(events.state, url=ntfy(receiver.url))
    events.alarm(event="change")
    events.add("node", node="pump", condition="silent", message="has fallen silent")
    first, *_ = [events.outage(f"n{n}") for n in range(40)]
    events.outage("n0", ends=first)
    events.alarm(stream="@everyone/[a](b)")
    delivery.step(5)
    titles = [body["title"] for body in receiver.taken()]
    assert titles[:2] == ["Node n0 is down (and 39 more)", "Node n0 is back"]
    assert titles[2:] == ["Alarm: @\u200beveryone/[a]\u200b(b)"]
    assert not any("http" in str(request.body) + str(request.headers) for request in receiver.requests)


def test_retry_after_and_refusals_count_as_for_a_webhook(events, receiver):
    delivery = Delivery(events.state, url=ntfy(receiver.url))
    events.alarm(stream="poison/a")
    events.alarm(stream="pump/a")
    receiver.answer, receiver.headers = lambda body: 429, {"Retry-After": "45"}
    assert delivery.step() == 45 and "HTTP 429" in delivery.cursor().error
    receiver.answer, receiver.headers = lambda body: 400 if "poison" in body["title"] else 200, {}
    delivery.step(7)
    assert [body["title"] for body in receiver.taken()] == ["Alarm: pump/a"]
    assert delivery.cursor().rejected == 1


def titles(receiver, topic):
    return [body["title"] for body in receiver.taken() if body["topic"] == topic]


def test_a_failing_recipient_holds_up_nobody_and_catches_up_in_order(events, receiver):
    url = ntfy(receiver.url).replace("hidden-topic", "crew/hidden-away/hidden-gone")
    delivery, down = Delivery(events.state, url=url), {"hidden-away", "hidden-gone"}
    receiver.answer = lambda body: 403 if body["topic"] in down else 200
    sent = [f"Alarm: {events.alarm(stream=name)['streams'][0]['name']}" for name in ("p/a", "p/b")]
    now_s = time.time()
    for later_s in (0, 10, 100):
        delivery.drain(now_s + later_s)
    assert titles(receiver, "crew") == sent and "HTTP 403" in delivery.cursor().error
    assert "hidden" not in (events.state / FILE_NAME).read_text()
    down.remove("hidden-away")
    events.alarm(stream="p/c")
    answer = receiver.answer
    receiver.answer = lambda body: 503 if "p/c" in body["title"] else answer(body)
    delivery.drain(now_s + 100)  # a failure just after catching up must not undo that
    receiver.answer = answer
    (delivery := Delivery(events.state, url=url)).drain(now_s + 100)
    assert titles(receiver, "crew") == titles(receiver, "hidden-away") == [*sent, "Alarm: p/c"]
    delivery.drain(now_s + 101 + OWED_FOR_S)
    assert (delivery.cursor().rejected, delivery.cursor().error, len(receiver.taken())) == (3, "", 6)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["to=me@example.test,", "to=me@example.test&cc="])
def test_one_wrong_address_does_not_double_the_mail_of_the_others(events, mailbox, key):
    mailbox.unknown.add("gone@example.test")
    delivery = Delivery(
        events.state, url=mailbox.url.replace("to=me@example.test", f"{key}gone@example.test")
    )
    events.alarm()
    delivery.step()
    assert "gone@example.test" in delivery.cursor().error
    events.alarm()
    for later_s in (0, 10, 100):
        delivery.drain(time.time() + later_s)
    assert mailbox.recipients == ["me@example.test"] * 2


def test_each_part_of_a_split_message_reaches_each_recipient_once(events, receiver):
    url = ntfy(receiver.url).replace("hidden-topic", "crew/away") + "&overflow=split"
    delivery = Delivery(events.state, url=url, events=("notice",))
    receiver.answer = lambda body: 503 if body["topic"] == "away" and "~" in body["message"] else 200
    events.add("notice", message="a" * 9000 + "~")
    delivery.drain()
    assert len(titles(receiver, "crew")) == len(titles(receiver, "away")) + 1 > 1
    receiver.answer = lambda body: 200
    delivery.drain(time.time() + 10)
    assert titles(receiver, "crew") == titles(receiver, "away") and not delivery.cursor().error


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_followed_only_if_it_keeps_the_message(events, receiver, status):
    delivery = Delivery(events.state, url=ntfy(receiver.url))
    receiver.answer = lambda body: 200 if receiver.requests else status
    events.alarm()
    delivery.step()
    assert len(receiver.taken()) == delivery.cursor().delivered == (status >= 307)
    assert ("final address" in delivery.cursor().error) == (status < 307)


@pytest.mark.slow
def test_a_server_that_answers_later_than_apprise_would_wait_gets_one_message(events, receiver):
    delivery = Delivery(events.state, url=ntfy(receiver.url))
    receiver.answer = lambda body: time.sleep(4.5) or 200
    events.alarm()
    delivery.step()
    assert delivery.cursor().delivered == len(receiver.requests) == 1


@pytest.mark.parametrize("form", ["https://{}/hook", "ntfys://{}/plant?mode=private"])
def test_an_own_certificate_authority_is_trusted_once_it_is_named(events, tmp_path, monkeypatch, form):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Receiver(context) as receiver:
        delivery = Delivery(events.state, url=form.format(f"127.0.0.1:{receiver.server_port}"))
        events.alarm()
        delivery.step()
        assert "certificate verify failed" in delivery.cursor().error
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        delivery.step()
        assert len(receiver.taken()) == 1


def test_the_url_is_not_stored(events):
    delivery = Delivery(events.state, url=ntfy(f"http://127.0.0.1:{free_port()}"))
    events.alarm()
    delivery.step()
    assert delivery.cursor().error == "Connection refused"
    assert "hidden" not in (events.state / FILE_NAME).read_text()


@pytest.mark.parametrize("url", ["nfty://127.0.0.1/hidden", "tgram://hidden", "file:///hidden"])
def test_a_url_that_cannot_work_stops_the_start(events, url):
    with (
        pytest.raises(SteinwatchError, match="Apprise cannot use") as caught,
        start_services(events.state, FusionConfig(notify=(NotifySettings(url=url),))),
    ):
        pass
    assert "hidden" not in str(caught.value)


def test_without_the_extra_the_error_says_how_to_get_it(events, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(SteinwatchError, match=r"pip install .*\[notify\]"):
        Delivery(events.state, url=ntfy("http://127.0.0.1:1"))


def test_the_command_tries_each_receiver_and_names_those_that_fail(tmp_path, mailbox, receiver):
    urls = [mailbox.url, f"http://127.0.0.1:{free_port()}/hidden", receiver.url, "nfty://127.0.0.1/hidden"]
    (config := tmp_path / "c.toml").write_text("".join(f'[[notify]]\nurl = "{url}"\n' for url in urls))

    def call(*options):
        command = ["notify", "--config", str(config), *options]
        return CliRunner().invoke(steinwatch, command, catch_exceptions=False, standalone_mode=False)

    listed = run(STEINWATCH, "notify", "--config", config)
    assert listed.stdout.count("not tried") == 3 and "hidden" not in listed.stdout + listed.stderr
    assert not mailbox.messages and not receiver.requests
    result = call("--test", "--json")
    assert [line["sent"] for line in json_lines(result.stdout)] == [True, False, True, False]
    assert result.return_value == 1 and "Connection refused" in result.stdout
    assert mailbox.messages[0]["Subject"] == "Steinwatch test" and receiver.taken()[0]["event"] == "test"
    config.write_text("")
    with pytest.raises(SteinwatchError, match="no receiver is set"):
        call("--test")
