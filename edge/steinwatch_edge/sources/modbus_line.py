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
    6: "device busy",
    10: "the gateway has no path to it; check unit_id",
    11: "no answer behind the gateway; check unit_id and the wiring",
}
_OF_AN_ADDRESS = (2, 3, 4)


class Uart(NamedTuple):
    port: Path
    baud: int
    framing: str

    def __str__(self) -> str:
        return str(self.port)


class LineDown(Fault):
    """No unit can be asked."""


class NoAnswer(Fault):
    pass


class BadAddress(Fault):
    """An exception reply that one address of the request may have caused."""


class Line:
    def __init__(self, place: Address | Uart) -> None:
        self.turn = threading.Lock()
        self.most_busy_s = 0.0  # if every request of every source timed out
        self._place = place
        self._client: ModbusSerialClient | ModbusTcpClient | None = None
        self._rests_until_s: dict[int, float] = {}  # by unit

    def __del__(self) -> None:
        self._close()

    def ask(self, request: Request, timeout_s: float) -> list[int]:
        """The registers or bits. Hold `turn`."""
        from pymodbus.exceptions import ConnectionException, ModbusException

        unit, advice = request.unit_id, "check unit_id, the wiring and timeout"
        silence = f"unit {unit} at {self._place} does not answer; {advice}"
        if time.monotonic() < self._rests_until_s.get(unit, 0.0):
            raise Fault(silence)
        try:
            reply = self._exchange(request, timeout_s)
        except (ConnectionException, OSError, termios.error):
            self._close()
            raise LineDown(f"{self._place} was disconnected") from None
        except ModbusException:
            self._rests_until_s[unit] = time.monotonic() + REST_TIMEOUTS * timeout_s
            if isinstance(self._place, Address):
                self._close()  # it may be dead, or hold half a reply
            raise NoAnswer(silence) from None
        return _contents(reply, request)

    def _exchange(self, request: Request, timeout_s: float) -> "ModbusPDU":
        client = self._connected(timeout_s)
        client.comm_params.timeout_connect = client.transaction.comm_params.timeout_connect = timeout_s
        read = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[request.table]
        if isinstance(self._place, Uart):
            # Frames are told apart by a silence of 3.5 characters, and of at least 1.75 ms.
            time.sleep(max(3.5 * 11 / self._place.baud, 0.00175))
        return read(request.address, count=request.count, device_id=request.unit_id)

    def _connected(self, timeout_s: float) -> "ModbusSerialClient | ModbusTcpClient":
        """Opened here, because pymodbus would only log why it could not."""
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient

        place = self._place
        if self._client and isinstance(self._client.socket, socket.socket) and _has_news(self._client.socket):
            self._close()  # devices hang up on an idle connection, and that need not cost a reading
        if self._client and self._client.socket:
            return self._client
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # faults are logged once, not at every poll
        try:
            if isinstance(place, Uart):
                self._client = serial = ModbusSerialClient(str(place), baudrate=place.baud, retries=0)
                serial.socket = open_port(*place, timeout_s)
            else:
                self._client = tcp = ModbusTcpClient(place.host, port=place.port, retries=0)
                tcp.socket = socket.create_connection((place.host, place.port), timeout_s)
        except Fault as fault:
            raise LineDown(fault.problem) from None
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise LineDown(f"cannot reach {place}: {cause}; check host and the network") from None
        return self._client

    def _close(self) -> None:
        client, self._client = self._client, None
        if client and client.socket:
            client.socket.close()


_lines: weakref.WeakValueDictionary[object, Line] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def line_to(place: Address | Uart) -> Line:
    key = place._replace(port=Path(os.path.realpath(place.port))) if isinstance(place, Uart) else place
    with _lock:
        return _lines.setdefault(key, Line(place))


def _has_news(connection: socket.socket) -> bool:
    return bool(select.select([connection], [], [], 0)[0])


def _contents(reply: "ModbusPDU", request: Request) -> list[int]:
    unit = f"unit {request.unit_id}"
    if reply.function_code == FUNCTIONS[request.table] | 0x80:
        code = reply.exception_code
        kind = BadAddress if code in _OF_AN_ADDRESS else Fault
        raise kind(
            f"{unit} refuses {request} with exception {code}: {_EXCEPTIONS.get(code, 'see its manual')}"
        )
    bits = request.table in BIT_TABLES
    contents = list(map(int, reply.bits if bits else reply.registers))
    expected = -(-request.count // 8) * 8 if bits else request.count
    if reply.function_code != FUNCTIONS[request.table] or len(contents) != expected:
        raise Fault(f"{unit} gave an answer that does not fit {request}; check that nothing else asks it")
    return contents
