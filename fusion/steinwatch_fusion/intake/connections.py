"""Connections as ZeroMQ accepts them: those that fail their handshake, and those that there is no room for.

Each node takes two file descriptors, and ZeroMQ would accept until none is left for fusion's own files.
It has no limit to set, so a thread hangs up on each connection that lands in a reserve. The system hands
out the lowest free descriptor, so a high one proves that all below it are taken.
"""

import contextlib
import errno
import math
import resource
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence

import zmq
from zmq.utils.monitor import parse_monitor_message

from steinwatch_common.wire import Refused

_WANTED_DESCRIPTORS = 65_536
_RESERVE_SHARE, _LARGEST_RESERVE = 0.25, 256
_FAILED_HANDSHAKE = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_POLL_MS = 50
_HANG_UP_ECHO_S = 1.0  # a hang-up is reported as a failed handshake too, a moment later
_REFUSALS_KEPT = 10_000


class Connections:
    """Make it before the sockets bind, and close it before they close."""

    def __init__(
        self, up: "zmq.Socket[bytes]", down: "zmq.Socket[bytes]", port: int, encrypted: bool
    ) -> None:
        self._sockets, self._ports = (up, down), (port, port + 1)
        limit = _raise_descriptor_limit()
        self._reserve_from = limit - min(int(limit * _RESERVE_SHARE), _LARGEST_RESERVE)
        self._no_room = Refused(
            "connections",
            f"fusion may open only {limit} files, and each node takes two; raise LimitNOFILE or ulimit -n",
        )
        cause = "has no key, or the wrong fusion_key" if encrypted else "expects keys, and fusion has none"
        self._failed = Refused("handshake", f"a connection failed; its node probably {cause}")
        self._refusals = deque[Refused](maxlen=_REFUSALS_KEPT)
        self._hung_up_s = -math.inf
        self._closing = threading.Event()
        monitors = (
            up.get_monitor_socket(zmq.EVENT_ACCEPTED | _FAILED_HANDSHAKE),
            down.get_monitor_socket(zmq.EVENT_ACCEPTED),
        )
        self._thread = threading.Thread(target=self._watch, args=(monitors,), daemon=True)
        self._thread.start()

    def refusals(self) -> Iterator[Refused]:
        """Those since the last call."""
        for _ in range(len(self._refusals)):
            yield self._refusals.popleft()

    def close(self) -> None:
        if not self._closing.is_set():
            for each in self._sockets:
                each.disable_monitor()  # first, since ZeroMQ blocks on an event that nobody reads
            self._closing.set()
            self._thread.join()

    def _watch(self, monitors: Sequence["zmq.Socket[bytes]"]) -> None:
        poller = zmq.Poller()
        for monitor in monitors:
            poller.register(monitor, zmq.POLLIN)
        while not self._closing.is_set():
            for monitor, _ in poller.poll(_POLL_MS):
                event = parse_monitor_message(monitor.recv_multipart())
                if event["event"] != zmq.EVENT_ACCEPTED:
                    if time.monotonic() > self._hung_up_s + _HANG_UP_ECHO_S:
                        self._refusals.append(self._failed)
                elif event["value"] >= self._reserve_from:
                    self._hang_up(int(event["value"]))

    def _hang_up(self, descriptor: int) -> None:
        """ZeroMQ then closes it. It may have done so already, and the number may be another file's by now."""
        self._hung_up_s = time.monotonic()
        self._refusals.append(self._no_room)
        with contextlib.suppress(OSError):
            link = socket.socket(fileno=descriptor)
            try:
                if link.family in (socket.AF_INET, socket.AF_INET6) and link.getsockname()[1] in self._ports:
                    link.getpeername()  # which a listening socket has not
                    link.shutdown(socket.SHUT_RDWR)
            finally:
                link.detach()


def lacks_descriptors(error: BaseException | None) -> bool:
    """Whether this error, or one behind it, is a burst of connections that has briefly taken the reserve."""
    while error and getattr(error, "errno", None) not in (errno.EMFILE, errno.ENFILE):
        error = error.__context__
    return error is not None


def _raise_descriptor_limit() -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_DESCRIPTORS if hard == resource.RLIM_INFINITY else min(hard, _WANTED_DESCRIPTORS)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
