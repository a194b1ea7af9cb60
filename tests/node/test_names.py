"""Reaching fusion by name, and through a forwarder. No look-up leaves the process."""

import contextlib
import socket
import threading
from pathlib import Path

import pytest

from steinwatch_common import limits
from steinwatch_common.address import Address
from steinwatch_common.keys import NODE_KEY, ensure_key
from steinwatch_common.ports import free_port
from steinwatch_edge.agent import Agent, LinkSettings, probe_link
from steinwatch_edge.delivery import route
from steinwatch_edge.delivery.link import Link
from steinwatch_fusion.intake.gateway import Gateway
from support.processes import wait_until

NAME = "fusion.test"


class Resolver:
    def __init__(self):
        self.hosts, self.asked, self.answering = ["127.0.0.1"], 0, threading.Event()
        self._real = socket.getaddrinfo
        self.answering.set()

    def __call__(self, host, port, family=0, type=0, proto=0, flags=0):
        hosts = [host]
        if host in (NAME, NAME.encode()) and not flags & socket.AI_NUMERICHOST:
            self.asked += 1
            self.answering.wait(60)
            if not (hosts := self.hosts):
                raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return [
            each for h in hosts for each in self._real(h, port, family, type, proto, socket.AI_NUMERICHOST)
        ]


@pytest.fixture
def resolver(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", resolver := Resolver())
    monkeypatch.setattr(route, "_LOOK_UP_EVERY_S", 0.01)
    yield resolver
    resolver.answering.set()


@pytest.fixture
def port():
    return free_port(2)


@pytest.fixture
def link(resolver, port):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(contextlib.closing(Link(LinkSettings("n", Address(NAME, port)))))


def listening(host, port, folder):
    return contextlib.closing(Gateway(Address(host, port), folder, insecure=True))


def turn_until(link, condition, gateway=None):
    def turn():
        if gateway:
            gateway.receive(0, lambda _: None)
        link.wait(10)
        return condition()

    wait_until(turn, 30, lambda: (link.trouble, link.refusal))


@pytest.mark.parametrize(
    ("hosts", "listen"),
    [
        (["::1"], "::1"),
        (["::1"], NAME),
        (["127.0.0.1", "::1"], "::1"),
        (["::1", "127.0.0.2", "127.0.0.3"], "127.0.0.3"),
    ],
)
def test_every_address_of_a_name_is_tried(tmp_path, resolver, link, port, hosts, listen):
    resolver.hosts = hosts
    with listening(listen, port, tmp_path) as gateway:
        turn_until(link := link(), lambda: link.subscribed, gateway)


def test_a_slow_look_up_outlasts_reconnections_and_leaks_nothing(tmp_path, resolver, link, port):
    resolver.answering.clear()
    link = link()

    def files():
        return len(list(Path("/proc/self/fd").iterdir()))

    before = files()
    for _ in range(20):
        link.reconnect()
        link.wait(1)
    wait_until(lambda: files() <= before)
    assert resolver.asked == 1 and "has not been answered" in link.trouble
    resolver.answering.set()
    with listening("127.0.0.1", port, tmp_path) as gateway:
        turn_until(link, lambda: link.subscribed, gateway)


def test_the_last_address_serves_through_an_outage_and_a_new_one_is_followed(tmp_path, resolver, link, port):
    link = link()
    turn_until(link, lambda: link.trouble is None)
    resolver.hosts = []
    turn_until(link, lambda: "cannot look up" in str(link.trouble))
    with listening("127.0.0.1", port, tmp_path) as gateway:
        turn_until(link, lambda: link.subscribed, gateway)
    turn_until(link, lambda: not link.subscribed)
    resolver.hosts = ["127.0.0.2"]
    with listening("127.0.0.2", port, tmp_path) as gateway:
        turn_until(link, lambda: link.subscribed, gateway)


def test_check_names_a_failed_look_up(resolver, port):
    resolver.hosts = []
    assert (
        f"cannot look up {NAME} (Temporary" in probe_link(LinkSettings("n", Address(NAME, port)), 0.5).message
    )


@pytest.mark.parametrize("keyed", [True, False])
def test_a_stopped_fusion_behind_a_forwarder_is_not_blamed_on_the_key(tmp_path, port, keyed, monkeypatch):
    monkeypatch.setattr(limits, "SILENT_AFTER_NS", 5 * 10**8)
    key = ensure_key(tmp_path / NODE_KEY).public_hex if keyed else None
    events = []
    agent = Agent(LinkSettings("n", Address("127.0.0.1", port), tmp_path, key), events.append)
    thread = threading.Thread(target=agent.run)
    with socket.create_server(("127.0.0.1", port)) as forwarder:
        forwarder.settimeout(30)
        thread.start()
        try:
            wait_until(
                lambda: forwarder.accept()[0].close() or "forwarder" in str(events), what=lambda: events
            )
        finally:
            agent.stop()
            thread.join()
    assert {event["state"] for event in events} == {"down"}
