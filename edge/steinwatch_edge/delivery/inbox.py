"""Where the sources' threads leave their readings for the agent's thread."""

import contextlib
import functools
import math
import socket
import threading
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple, get_args

from steinwatch_common import instant, limits
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import Kind, check_sensor_name, check_unit
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.delivery.descriptions import Description
from steinwatch_edge.delivery.spool import Row

_MOST_READINGS = 5_000
# A name of 128 four-byte characters and its value take under 530 bytes, so such a row fits a message.
_READINGS_PER_ROW = limits.MESSAGE_BYTES // 530


_checked_name = functools.lru_cache(maxsize=4096)(check_sensor_name)


class News(NamedTuple):
    rows: list[Row]
    problems: dict[str, str]
    described: dict[str, Description]
    quiet_until_ns: int  # no further row will be stamped before this steady time
    now: instant.Instant
    ticket: int | None  # if somebody waits for the rows so far to be stored: what to give `stored`


class Inbox:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._rows: list[Row] = []
        self._readings = 0
        self._problems: dict[str, str] = {}
        self._described: dict[str, Description] = {}
        self._recordings_wait = False
        self._closed = self._rung = False
        self._quiet_until_ns = 0
        self._tickets = self._stored = 0
        self._bell, self._button = socket.socketpair()
        self._bell.setblocking(False)
        self._button.setblocking(False)

    def fileno(self) -> int:
        """Readable when there is news."""
        return self._bell.fileno()

    def wake(self) -> None:
        with contextlib.suppress(OSError):  # already ringing, or closed
            self._button.send(b"!")
        self._rung = True

    def put(self, values: Mapping[str, float | None], time_ns: int | None, quiet_s: float) -> None:
        if time_ns is not None and not (isinstance(time_ns, int) and abs(time_ns) <= limits.TIME_NS):
            raise SteinwatchError(f"{time_ns!r} is not a time; give whole nanoseconds between 1824 and 2116")
        items = [(_checked_name(name), _number(name, value)) for name, value in values.items()]
        recorded = time_ns is not None
        with self._changed:
            while not self._closed and (
                self._readings > _MOST_READINGS or (recorded and self._recordings_wait)
            ):
                self._changed.wait()
            if self._closed:
                return
            if not self._rows:
                self.wake()
            # Stamping under the lock means that `take` returns every row older than its instant.
            stamp = instant.now().steady_ns if time_ns is None else time_ns
            for start in range(0, len(items), _READINGS_PER_ROW):
                self._rows.append(Row(stamp, recorded, dict(items[start : start + _READINGS_PER_ROW])))
            self._readings += len(items)
            self._quiet_until_ns = 0 if recorded else stamp + int(quiet_s * NS_PER_S)

    def wait_until_stored(self, timeout_s: float) -> bool:
        with self._changed:
            if self._closed:  # `put` may have dropped rows
                return False
            self._tickets = ticket = self._tickets + 1
            self.wake()
            return self._changed.wait_for(lambda: self._stored >= ticket, timeout_s)

    def stored(self, ticket: int) -> None:
        with self._changed:
            self._stored = ticket
            self._changed.notify_all()

    def report(self, sensor: str, problem: str | None) -> None:
        sensor = _clip(sensor)
        with self._changed:
            if problem is None:
                changed = self._problems.pop(sensor, None) is not None
            else:
                changed = sensor not in self._problems
                self._problems[sensor] = _clip(problem)
        if changed:
            self.wake()

    def describe(self, sensor: str, unit: str | None, kind: Kind | None) -> None:
        check_unit(unit or "")
        if kind is not None and kind not in get_args(Kind):
            raise SteinwatchError(f"{kind!r:.40} is no kind; choose from {', '.join(get_args(Kind))}")
        with self._changed:
            self._described[_checked_name(sensor)] = {k: v for k, v in (("unit", unit), ("kind", kind)) if v}

    def take(self, recordings_wait: bool) -> News:
        """Empty the inbox. With `recordings_wait`, rows with a time of their own are held back."""
        if self._rung:
            self._rung = False
            with contextlib.suppress(BlockingIOError):
                self._bell.recv(4096)
        with self._changed:
            rows, self._rows, self._readings = self._rows, [], 0
            described, self._described = self._described, {}
            self._recordings_wait = recordings_wait
            self._changed.notify_all()
            ticket = self._tickets if self._tickets > self._stored else None
            return News(rows, dict(self._problems), described, self._quiet_until_ns, instant.now(), ticket)

    def refuse_more(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def close(self) -> None:
        self.refuse_more()
        self._bell.close()
        self._button.close()


def _number(name: str, value: object) -> float | None:
    if type(value) is float:
        return value if math.isfinite(value) else None
    if value is None:
        return None
    if isinstance(value, Real):
        with contextlib.suppress(OverflowError):
            return _number(name, float(value))
    raise SteinwatchError(f"the value of {name!r} is {value!r:.40}; give a number, or None for missing")


def _clip(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()[: limits.PROBLEM_CHARACTERS]
