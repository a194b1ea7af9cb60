"""Registers and coils of Modbus devices, over TCP or a serial line (RTU)."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.names import check_sensor_name
from steinwatch_edge.sources.base import Fault, Polled, Readings
from steinwatch_edge.sources.modbus_line import BadAddress, Line, LineDown, NoAnswer, Uart, line_to
from steinwatch_edge.sources.registers import Order, Request, Value, plan
from steinwatch_edge.sources.uart import check_port

# Some devices meet an unknown address with silence, and asking each time would cost their other values.
_SKIPPED_FOR_TIMEOUTS = 60


@dataclass(frozen=True, kw_only=True)
class Modbus(Polled):
    kind = "modbus"

    values: dict[str, Value]
    host: str | None = None
    port: Path | None = None
    baud: int = 9600
    framing: str = "8N1"
    unit_id: int = 1
    order: Order = "ABCD"
    timeout_s: float = 1.0  # for each request

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.host is None) == (self.port is None):
            raise SteinwatchError('give either host = "HOST:502" for TCP, or port = "/dev/ttyUSB0" for RTU')
        check_port(self.baud, self.framing)
        if not self.framing.startswith("8"):
            raise SteinwatchError(
                f"framing cannot be {self.framing!r}; RTU has 8 data bits, as in 8N1 or 8E1"
            )
        if not self.values:
            raise SteinwatchError("values is empty; add one such as flow = { holding = 100 }")
        for name in self.values:
            check_sensor_name(name)
        # On a serial line 0 is a broadcast, which nobody answers.
        ids = range(1, 248) if self.port else range(256)
        for request in plan(self.values, self.unit_id):
            if request.unit_id not in ids:
                raise SteinwatchError(f"unit_id cannot be {request.unit_id}; give {ids[0]} to {ids[-1]}")
        require_extra("modbus", "a Modbus source", "pymodbus", "serial")
        self._poll.line.most_busy_s += 2 * self.timeout_s * len(self.values)

    @cached_property
    def _poll(self) -> "_Poll":
        place = Uart(self.port, self.baud, self.framing) if self.port else _address(self.host or "")
        return _Poll(line_to(place), plan(self.values, self.unit_id), self.order, self.timeout_s)

    def queueing_s(self) -> float:
        return self._poll.line.most_busy_s

    def read(self) -> Readings:
        readings = self._poll.read()
        return {name: readings[name] for name in self.values}


class _Poll:
    """A source's requests, as far as its devices have turned out to take them."""

    def __init__(self, line: Line, requests: list[Request], order: Order, timeout_s: float) -> None:
        self.line = line
        self._requests, self._order, self._timeout_s = requests, order, timeout_s
        self._unanswered: dict[Request, tuple[float, Fault]] = {}  # not to be asked before that time

    def read(self) -> Readings:
        readings: dict[str, float | Fault] = {}
        answering: set[int] = set()
        down = None
        # What timed out goes last, so that it cannot hide the other values of its unit.
        waiting = sorted(self._requests, key=lambda request: self._unanswered.get(request, (0.0,))[0])
        with self.line.turn:
            while waiting:
                request = waiting.pop(0)
                outcome = down or self._ask(request, request.unit_id in answering)
                if isinstance(outcome, BadAddress) and (halves := request.halves()):
                    self._requests = [each for each in self._requests if each is not request] + halves
                    waiting = halves + waiting
                elif isinstance(outcome, Fault):
                    down = outcome if isinstance(outcome, LineDown) else None
                    readings |= dict.fromkeys(request.values, outcome)
                else:
                    answering.add(request.unit_id)
                    readings |= request.decode(outcome, self._order)
        return readings

    def _ask(self, request: Request, unit_answers: bool) -> list[int] | Fault:
        before = self._unanswered.get(request)
        if before and time.monotonic() < before[0]:
            return before[1]
        try:
            contents = self.line.ask(request, self._timeout_s)
        except NoAnswer as fault:
            if not (before and unit_answers):
                self._unanswered[request] = time.monotonic(), fault
                return fault
            ignored = BadAddress(f"unit {request.unit_id} ignores {request}; check the address")
            self._unanswered[request] = time.monotonic() + _SKIPPED_FOR_TIMEOUTS * self._timeout_s, ignored
            return ignored
        except Fault as fault:
            return fault
        self._unanswered.pop(request, None)
        return contents


def _address(host: str) -> Address:
    if "://" in host:
        raise SteinwatchError(f"host cannot be {host!r}; write HOST or HOST:PORT")
    return Address.parse(host if ":" in host.rpartition("]")[2] else f"{host}:502")
