"""Which address to try for fusion, and what answers there. Whatever can block runs in a thread of its own.

libzmq would look a name up in its one I/O thread, which then serves no socket and closes none, and only
for IPv4 unless it is told otherwise. So it is given numeric addresses alone.
"""

import socket
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from steinwatch_common.address import Address

T = TypeVar("T")

_FIRST_ANSWER_S = 0.05  # /etc/hosts and a cache answer within this, and the link then opens at once
_LOOK_UP_EVERY_S = 2.0
_GREETING_S = 10.0


class Background(Generic[T]):
    """One call, whose `result` is None until it has returned."""

    def __init__(self, call: Callable[[], T], wait_s: float = 0.0) -> None:
        self.result: T | None = None
        thread = threading.Thread(target=lambda: setattr(self, "result", call()), daemon=True)
        thread.start()
        thread.join(wait_s)


class Route:
    """A name's addresses, in turn. Those last found stay in use while look-ups fail."""

    def __init__(self, fusion: Address) -> None:
        self._name = fusion.host
        numeric = _look_up(self._name, socket.AI_NUMERICHOST)
        self._hosts = [] if isinstance(numeric, OSError) else numeric
        self._is_name = not self._hosts
        self._pending = Background(self._ask, _FIRST_ANSWER_S) if self._is_name else None
        self._again_s = 0.0
        self._failure: OSError | None = None

    @property
    def host(self) -> str | None:
        return self._hosts[0] if self._hosts else None

    @property
    def has_others(self) -> bool:
        return len(self._hosts) > 1

    @property
    def trouble(self) -> str | None:
        if self._failure:
            return f"cannot look up {self._name} ({self._failure.strerror})"
        return None if self._hosts else f"the look-up of {self._name} has not been answered yet"

    def move_on(self) -> None:
        self._hosts = self._hosts[1:] + self._hosts[:1]

    def refresh(self) -> None:
        """Call this while there is no connection. At most one look-up is under way."""
        if self._pending is None:
            if self._is_name and time.monotonic() >= self._again_s:
                self._pending = Background(self._ask)
        elif (found := self._pending.result) is not None:
            self._pending, self._again_s = None, time.monotonic() + _LOOK_UP_EVERY_S
            if isinstance(found, OSError):
                self._failure = found
            else:
                self._failure = None
                self._hosts = [h for h in self._hosts if h in found] + [
                    h for h in found if h not in self._hosts
                ]

    def _ask(self) -> list[str] | OSError:
        return _look_up(self._name)


def _look_up(name: str, flags: int = 0) -> list[str] | OSError:
    """IPv4 comes first, as that is where fusion listens unless it is told otherwise."""
    try:
        found = socket.getaddrinfo(name.encode(), None, type=socket.SOCK_STREAM, flags=flags)
    except OSError as error:
        return error
    places = [place for *_, place in sorted(found, key=lambda entry: entry[0] != socket.AF_INET)]
    # A link-local address needs its interface, which comes apart from it.
    return list(dict.fromkeys(f"{p[0]}%{p[3]}" if len(p) == 4 and p[3] else str(p[0]) for p in places))


def greets(address: Address) -> bool:
    """Whether ZeroMQ itself answers there: it opens every connection with the byte 0xFF (RFC 23)."""
    try:
        with socket.create_connection((address.host, address.port), _GREETING_S) as connection:
            return connection.recv(1) == b"\xff"
    except OSError:
        return False
