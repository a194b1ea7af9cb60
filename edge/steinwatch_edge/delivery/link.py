"""The two ZeroMQ sockets that join a node to fusion."""

import shlex
import struct
import time
from collections.abc import Iterator

import zmq

from steinwatch_common import limits, wire
from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_common.keys import NODE_KEY, KeyPair, load_key, parse_key
from steinwatch_edge.delivery.route import Background, Route, greets
from steinwatch_edge.delivery.settings import LinkSettings

_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
# For a name with several addresses: the wait for a silent one, and the pause after one that refuses.
_CONNECT_MS = 3000
_NEXT_ADDRESS_S = 0.25


def _node_key(settings: LinkSettings) -> KeyPair | None:
    if settings.fusion_key is None:
        return None
    if settings.state is None:
        raise SteinwatchError("fusion_key needs a state folder for this node's own key; give --state")
    with explained(f"read the key in {settings.state}", "give that folder to the agent's user"):
        found = (settings.state / NODE_KEY).exists()
    if not found:
        raise SteinwatchError(f"this node has no key; run: steinwatch-edge keygen --state {settings.state}")
    return load_key(settings.state / NODE_KEY)


class Link:
    """XPUB upward, because it sees fusion subscribe and unsubscribe, and SUB downward."""

    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._key = _node_key(settings)
        self._context = zmq.Context()
        self._route = Route(settings.fusion)
        self._route.refresh()
        self._greeting: Background[bool] | None = None
        self._hung_up = False
        self._open()

    def _open(self) -> None:
        self.subscribed = self._failed = False
        self.refusal: str | None = None
        self._host, self._opened_s = self._route.host, time.monotonic()
        self._up, self._down = self._context.socket(zmq.XPUB), self._context.socket(zmq.SUB)
        self._monitor = self._up.get_monitor_socket(_HANDSHAKE_FAILED | zmq.EVENT_CONNECT_RETRIED)
        self._up.immediate = 1
        self._down.subscribe(wire.ALARM_TOPIC)
        self._down.subscribe(wire.node_topic(self._settings.node))
        if self._host:
            self._connect(self._down, Address(self._host, self._settings.fusion.port + 1))
            self._connect(self._up, Address(self._host, self._settings.fusion.port))
        self._poller = zmq.Poller()
        for socket in (self._up, self._down, self._monitor):
            self._poller.register(socket, zmq.POLLIN)

    def _connect(self, socket: "zmq.Socket[bytes]", address: Address) -> None:
        socket.maxmsgsize = limits.FRAME_BYTES
        socket.reconnect_ivl_max = 1000
        socket.connect_timeout = _CONNECT_MS if self._route.has_others else 0
        socket.ipv6 = ":" in address.host
        if self._key and self._settings.fusion_key:
            socket.curve_serverkey = parse_key(self._settings.fusion_key)
            socket.curve_publickey, socket.curve_secretkey = self._key.public, self._key.secret
        try:
            socket.connect(f"tcp://{address}")
        except zmq.ZMQError as error:
            raise SteinwatchError(f"cannot connect to {address}: {error.strerror}; check it") from None

    @property
    def trouble(self) -> str | None:
        """Why fusion is not reached, if that is known."""
        if self._hung_up:
            return (
                f"{self._settings.fusion} accepts and hangs up, as a forwarder does while fusion is stopped"
            )
        return self._route.trouble

    def reconnect(self) -> None:
        """Start again with new sockets: ZeroMQ never retries after a refusal, nor notices a dead peer."""
        if not self.refusal:
            self._route.move_on()
        self._reopen()

    def _reopen(self) -> None:
        self._up.disable_monitor()
        for socket in (self._up, self._down, self._monitor):
            socket.close(linger=0)
        self._open()

    def close(self) -> None:
        self._context.destroy(linger=0)

    def send(self, frames: list[bytes]) -> None:
        for frame in frames:
            self._up.send(frame)

    def wait(self, timeout_ms: int, wake: int | None = None) -> list[bytes]:
        """Wait for fusion, or for the descriptor `wake` to become readable. Return fusion's frames."""
        if not self.subscribed:
            self._follow_route()
        if wake is not None:
            self._poller.register(wake, zmq.POLLIN)
        ready = dict(self._poller.poll(timeout_ms))
        if self._monitor in ready:
            for event, _ in _waiting(self._monitor):
                self._note(struct.unpack_from("=H", event)[0])
        if self._up in ready:
            for notice, *_ in _waiting(self._up):
                self.subscribed = notice[:1] == b"\x01"
                self.refusal, self._greeting, self._hung_up = None, None, False
        return [parts[-1] for parts in _waiting(self._down)] if self._down in ready else []

    def _follow_route(self) -> None:
        self._route.refresh()
        if self._failed and not self.refusal and time.monotonic() > self._opened_s + _NEXT_ADDRESS_S:
            self._route.move_on()
        if self._route.host != self._host:
            self._reopen()

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_CONNECT_RETRIED:
            # It also follows a handshake that was cut off, and then the greeting decides.
            self._failed = self._greeting is None or self._hung_up
        elif event != zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self.refusal = self._explain(event)
        elif self._greeting is None or self._greeting.result is not None:
            # A wrong fusion_key looks just like a forwarder with nothing behind it. The key is blamed only
            # for a handshake that fails after ZeroMQ was seen to answer.
            if self._greeting:
                self._hung_up = not self._greeting.result
                self.refusal = None if self._hung_up else self._explain(event)
            address = Address(str(self._host), self._settings.fusion.port)
            self._greeting = Background(lambda: greets(address))

    def _explain(self, event: int) -> str:
        fusion = self._settings.fusion
        if self._key is None:
            return (
                f"{fusion} refused a plain connection; if fusion has keys, run steinwatch-edge keygen, "
                "enrol that key at fusion and set fusion_key"
            )
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return (
                f"this node's key is not enrolled at {fusion}; run there, with fusion's --state: "
                f"steinwatch enrol {shlex.quote(self._settings.node)} {self._key.public_hex}"
            )
        return (
            f"the encrypted handshake with {fusion} failed; check that fusion_key is what "
            "steinwatch keygen prints there, and that fusion runs with that key"
        )


def _waiting(socket: "zmq.Socket[bytes]") -> Iterator[list[bytes]]:
    for _ in range(1000):
        try:
            yield socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return
