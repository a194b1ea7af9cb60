"""One Modbus connection or serial line, through pymodbus. All sources that name it share it."""

import logging
import os
import select
import socket
import termios
import threading
import time
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from steinwatch_common.address import Address
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.registers import BIT_TABLES, FUNCTIONS, Request
from steinwatch_edge.sources.uart import open_port

if TYPE_CHECKING:
    from pymodbus.client import ModbusSerialClient, ModbusTcpClient
    from pymodbus.pdu import ModbusPDU

# A serial reply does not say which request it answers. So a unit that has not answered is left alone for
# this many timeouts, and what it sends meanwhile is discarded. That also frees the line for the others.
REST_TIMEOUTS = 5

_EXCEPTIONS = {
    1: "illegal function; check whether it is holding, input, coil or discrete",
    2: "illegal address; addresses count from 0, so a manual's 40001 is holding = 0",
    3: "illegal value; check the address and type",
    4: "device failure",
    5: "still working on an earlier request",
    6: "device busy",
    10: "the gateway has no path to it; check unit_id",
    11: "no answer behind the gateway; check unit_id and the wiring",
}
_OF_THE_DEVICE, _OF_A_GATEWAY = (5, 6), (10, 11)  # makers use any other for an address or a length
_SOON_S = 0.2  # after a reply, when a meter may still be deaf


class Uart(NamedTuple):
    port: Path
    baud: int
    framing: str

    def __str__(self) -> str:
        return str(self.port)


class Tcp(NamedTuple):
    address: Address
    rtu: bool  # whether it carries a serial line's frames, as a transparent converter does

    def __str__(self) -> str:
        return str(self.address)


class LineDown(Fault):
    """No unit can be asked."""


class NoAnswer(Fault):
    pass


class BadAddress(Fault):
    """An exception reply that one address of the request may have caused."""


class Line:
    def __init__(self) -> None:
        self.turn = threading.Lock()
        self.most_busy_s = 0.0  # if every request of every source timed out
        self.pause_s = 0.0  # the longest that a source asks for
        self._client: ModbusSerialClient | ModbusTcpClient | None = None
        self._opened: Tcp | Uart | None = None  # devices on one port may differ in baud and framing
        self._resting: dict[int, tuple[float, str]] = {}  # by unit: until when, and why
        self._quiet_since_s = 0.0
        self._last_to_answer: int | None = None  # on this connection
        self._may_wake_slowly = True

    def __del__(self) -> None:
        self._close()

    def ask(self, place: Tcp | Uart, request: Request, timeout_s: float) -> list[int]:
        """The registers or bits. Hold `turn`."""
        from pymodbus.exceptions import ConnectionException, ModbusException

        unit, began_s = request.unit_id, time.monotonic()
        until_s, problem = self._resting.get(unit, (0.0, ""))
        if began_s < until_s:
            raise Fault(problem)
        failed_before = self._resting.pop(unit, None)
        hurried = self._last_to_answer == unit and began_s - self._quiet_since_s < _SOON_S
        try:
            reply = self._exchange(place, request, timeout_s)
        except (ConnectionException, OSError, termios.error):
            self._close()
            raise LineDown(f"{place} was disconnected") from None
        except ModbusException:
            advice = "check unit_id, the wiring and timeout"
            if isinstance(place, Tcp) and not place.rtu:
                advice += ', and whether a converter needs framing = "rtu"'
            if hurried:
                advice = f"it did just before, so try {self._longer_pause(0.1)}, or raise timeout"
            problem = f"unit {unit} at {place} does not answer; {advice}"
            self._resting[unit] = time.monotonic() + REST_TIMEOUTS * timeout_s, problem
            self._last_to_answer = None
            if isinstance(place, Tcp):
                self._close()  # it may be dead, or hold half a reply
            raise NoAnswer(problem) from None
        try:
            return _contents(reply, request)
        except NoAnswer as fault:
            # The gateway has held up the line while it waited. A single miss is no reason for a rest.
            rest_s = REST_TIMEOUTS * (time.monotonic() - began_s) if failed_before else 0.0
            self._resting[unit] = time.monotonic() + rest_s, fault.problem
            raise

    def _longer_pause(self, least_s: float) -> str:
        return f'pause = "{round(1000 * max(least_s, 2 * self.pause_s))}ms"'

    def _exchange(self, place: Tcp | Uart, request: Request, timeout_s: float) -> "ModbusPDU":
        from pymodbus.exceptions import ModbusIOException

        known = self._client
        client = self._connected(place, timeout_s)
        client.comm_params.timeout_connect = client.transaction.comm_params.timeout_connect = timeout_s
        try:
            return self._read(client, place, request)
        except ModbusIOException:
            # A second try is safe only where replies carry their requests' numbers.
            if client is known or not (isinstance(place, Tcp) and not place.rtu and self._may_wake_slowly):
                raise
        self._may_wake_slowly = False
        self._read(client, place, request)
        advice = f"try {self._longer_pause(timeout_s)}, or raise timeout"
        raise Fault(f"{place} does not answer at first, but does on a second try; {advice}")

    def _read(
        self, client: "ModbusSerialClient | ModbusTcpClient", place: Tcp | Uart, request: Request
    ) -> "ModbusPDU":
        read = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[request.table]
        # Frames are told apart by a silence of 3.5 characters, and of at least 1.75 ms.
        gap_s = max(3.5 * 11 / place.baud, 0.00175) if isinstance(place, Uart) else 0.0
        time.sleep(max(gap_s, self._quiet_since_s + self.pause_s - time.monotonic()))
        try:
            reply = read(request.address, count=request.count, device_id=request.unit_id)
        finally:
            self._quiet_since_s = time.monotonic()
        self._last_to_answer, self._may_wake_slowly = request.unit_id, True
        return reply

    def _connected(self, place: Tcp | Uart, timeout_s: float) -> "ModbusSerialClient | ModbusTcpClient":
        """Opened here, because pymodbus would only log why it could not."""
        from pymodbus import FramerType
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient

        if client := self._client:
            # Devices hang up on an idle connection, and that need not cost a reading.
            hung_up = isinstance(client.socket, socket.socket) and _has_news(client.socket)
            if client.socket and not hung_up and self._opened and place[1:] == self._opened[1:]:
                return client
            self._close()
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # faults are logged once, not at every poll
        try:
            if isinstance(place, Uart):
                self._client = serial = ModbusSerialClient(str(place), baudrate=place.baud, retries=0)
                serial.socket = open_port(*place, timeout_s)
            else:
                host, port = place.address.host, place.address.port
                framer = FramerType.RTU if place.rtu else FramerType.SOCKET
                self._client = tcp = ModbusTcpClient(host, port=port, framer=framer, retries=0)
                tcp.socket = socket.create_connection((host, port), timeout_s)
        except Fault as fault:
            raise LineDown(fault.problem) from None
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise LineDown(f"cannot reach {place}: {cause}; check host and the network") from None
        self._opened, self._quiet_since_s = place, time.monotonic()
        return self._client

    def _close(self) -> None:
        client, self._client, self._last_to_answer = self._client, None, None
        if client and client.socket:
            client.socket.close()


_lines: weakref.WeakValueDictionary[object, Line] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def line_to(place: Tcp | Uart) -> Line:
    with _lock:
        return _lines.setdefault(
            os.path.realpath(place.port) if isinstance(place, Uart) else place.address, Line()
        )


def _has_news(connection: socket.socket) -> bool:
    return bool(select.select([connection], [], [], 0)[0])


def _contents(reply: "ModbusPDU", request: Request) -> list[int]:
    unit = f"unit {request.unit_id}"
    if reply.function_code == FUNCTIONS[request.table] | 0x80:
        code = reply.exception_code
        kind = Fault if code in _OF_THE_DEVICE else NoAnswer if code in _OF_A_GATEWAY else BadAddress
        what = "" if kind is NoAnswer else f" {request}"  # it is said of the unit's other values too
        raise kind(f"{unit} refuses{what} with exception {code}: {_EXCEPTIONS.get(code, 'see its manual')}")
    bits = request.table in BIT_TABLES
    contents = list(map(int, reply.bits if bits else reply.registers))
    expected = -(-request.count // 8) * 8 if bits else request.count
    if reply.function_code != FUNCTIONS[request.table] or len(contents) != expected:
        raise Fault(f"{unit} gave an answer that does not fit {request}; check that nothing else asks it")
    return contents
