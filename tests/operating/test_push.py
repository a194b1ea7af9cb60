"""Apprise, against a real SMTP server and an HTTP server that answers as ntfy does."""

import email
import email.policy
import sys

import pytest
from aiosmtpd.controller import Controller
from click.testing import CliRunner

from steinwatch_common import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.daemon.services import start_services
from steinwatch_fusion.notify.cursors import FILE_NAME
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.settings.web import WebSettings
from support.operating import MARKUP, Delivery
from support.processes import STEINWATCH, json_lines, run


class Mailbox:
    def __init__(self, port):
        self.url = f"mailto://127.0.0.1:{port}?from=plant@example.test&to=me@example.test"
        self.answer, self.messages = "250 OK", []

    async def handle_DATA(self, _server, _session, envelope):
        if self.answer.startswith("2"):
            self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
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
    assert recovery["Subject"] == "Back to normal" and "kühl/" in recovery.get_body(["plain"]).get_content()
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
        start_services(events.state, None, WebSettings(), (NotifySettings(url=url),)),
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
