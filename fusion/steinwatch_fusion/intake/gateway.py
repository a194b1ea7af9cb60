"""Fusion's sockets: SUB for the nodes' messages, PUB for its own, and the check of each key."""

import contextlib
import socket
from collections.abc import Callable, Iterable
from pathlib import Path

import zmq

from steinwatch_common import limits
from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.keys import FUSION_KEY, load_key
from steinwatch_common.wire import Refused
from steinwatch_fusion.intake.connections import Connections
from steinwatch_fusion.intake.enrolment import AllowList
from steinwatch_fusion.intake.frames import Frames, load_receive

_BATCH = 1_000
# Each waiting message pins a buffer of 8 kB. Beyond a node's share of these, TCP holds it back.
_QUEUED, _LEAST_QUEUED_PER_NODE, _MOST_QUEUED_PER_NODE = 12_000, 4, 16
_SUBSCRIPTION_BYTES = 4_096
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)  # an enum member costs more than the rest of a call


class Gateway:
    def __init__(self, listen: Address, state: Path, insecure: bool) -> None:
        self._listen, self._waiting_frames = listen, load_receive()
        self._key = load_key(state / FUSION_KEY) if (state / FUSION_KEY).exists() else None
        self._allowed = AllowList(state)
        if self._key is None and self._allowed.nodes:
            raise SteinwatchError(
                f"nodes are enrolled but {state / FUSION_KEY} is gone; restore it, or run keygen"
            )
        if self._key is None and not (listen.is_loopback or insecure):
            raise SteinwatchError(
                f"listening on {listen} without keys would let anyone in; run steinwatch keygen and "
                "steinwatch enrol on fusion's --state, or pass --insecure"
            )
        self._open()

    @property
    def encrypted(self) -> bool:
        return self._key is not None

    def _open(self) -> None:
        self._context = zmq.Context()
        self._gate = self._context.socket(zmq.REP)
        self._up, self._down = self._context.socket(zmq.SUB), self._context.socket(zmq.PUB)
        self._connections = Connections(self._up, self._down, self._listen.port, self.encrypted)
        if self._key:
            self._gate.bind("inproc://zeromq.zap.01")
        self._up.subscribe(b"")
        share = _QUEUED // max(len(self._allowed.nodes), 1)
        self._up.rcvhwm = min(max(share, _LEAST_QUEUED_PER_NODE), _MOST_QUEUED_PER_NODE)
        self._up.maxmsgsize = limits.FRAME_BYTES
        self._down.maxmsgsize = _SUBSCRIPTION_BYTES
        try:
            self._bind(self._up, self._listen)
            self._bind(self._down, Address(self._listen.host, self._listen.port + 1))
        except SteinwatchError:
            self.close()
            raise
        self._poller = zmq.Poller()
        for each in (self._up, self._gate):
            self._poller.register(each, zmq.POLLIN)

    def _bind(self, each: "zmq.Socket[bytes]", address: Address) -> None:
        each.backlog = 1_000
        # A node that loses power never closes its connection.
        each.tcp_keepalive, each.tcp_keepalive_idle = 1, 60
        if self._key:
            each.curve_secretkey, each.curve_server = self._key.secret, True
        try:
            found = socket.getaddrinfo(address.host, None, type=socket.SOCK_STREAM)
            # A name's IPv4 address if it has one, as that is what nodes try first.
            family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            each.ipv6 = family == socket.AF_INET6
            each.bind(f"tcp://{address if ':' in address.host else Address(str(place[0]), address.port)}")
        except (zmq.ZMQError, OSError, UnicodeError) as error:
            raise SteinwatchError(
                f"cannot listen on {address}: {error}; give --listen an address of this machine "
                "whose port and the next are free"
            ) from None

    def close(self) -> None:
        self._connections.close()
        self._context.destroy(linger=100)

    def refresh_keys(self) -> None:
        # ZeroMQ cannot cut one connection, so all are cut. The others come straight back and lose nothing.
        if self._key and self._allowed.refresh():
            self.close()
            self._open()

    def send(self, messages: Iterable[tuple[bytes, bytes]]) -> None:
        for topic, frame in messages:
            self._down.send(topic, _MORE)
            self._down.send(frame)

    def receive(self, timeout_ms: int, refuse: Callable[[Refused], None]) -> tuple[Frames, bool]:
        """Frames with their senders' enrolled names, and whether they were all that was waiting."""
        ready = dict(self._poller.poll(timeout_ms))
        with contextlib.suppress(zmq.Again):
            for _ in range(_BATCH if self._gate in ready else 0):
                self._check_key(self._gate.recv_multipart(_NOBLOCK), refuse)
        for refusal in self._connections.refusals():
            refuse(refusal)
        enrolled = self._allowed.nodes if self._key else None
        return self._waiting_frames(self._up, enrolled, _BATCH, limits.FRAME_BYTES)

    def _check_key(self, request: list[bytes], refuse: Callable[[Refused], None]) -> None:
        """Answer libzmq's question (ZAP, RFC 27) whether a key that has proved itself may connect."""
        version, request_id, _, address, _, mechanism, *credentials = request
        key = credentials[0].hex() if mechanism == b"CURVE" else ""
        if key in self._allowed.nodes:
            self._gate.send_multipart([version, request_id, b"200", b"OK", key.encode(), b""])
        else:
            self._gate.send_multipart([version, request_id, b"400", b"not enrolled", b"", b""])
            refuse(Refused("key", f"the key {key}, from {address.decode(errors='replace')}, is not enrolled"))
