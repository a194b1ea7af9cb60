"""Registers and coils of Modbus devices, over TCP or a serial line (RTU), or as RTU over TCP."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.names import check_sensor_name
from steinwatch_edge.sources.base import Fault, Polled, Readings, listed
from steinwatch_edge.sources.modbus_line import Tcp, Uart, line_to
from steinwatch_edge.sources.modbus_poll import Poll, Raw
from steinwatch_edge.sources.notices import Notices
from steinwatch_edge.sources.registers import Order, Value, plan
from steinwatch_edge.sources.uart import check_port

log = logging.getLogger(__name__)

_EXPONENTS = range(-10, 11)  # as SunSpec allows
_NO_EXPONENT = -0x8000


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
    pause_s: float = 0.0  # after connecting, and between requests

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.host is None) == (self.port is None):
            raise SteinwatchError('give either host = "HOST:502" for TCP, or port = "/dev/ttyUSB0" for RTU')
        if self.framing != "rtu":
            check_port(self.baud, self.framing)
            if not self.framing.startswith("8"):
                raise SteinwatchError(
                    f"framing cannot be {self.framing!r}; RTU has 8 data bits, as in 8N1 or 8E1"
                )
        elif self.port:
            raise SteinwatchError(
                'a port always speaks RTU; give its framing, such as "8N1", or remove the key'
            )
        if not 0 <= self.pause_s <= 60:
            raise SteinwatchError("pause is out of range; give one up to 1min")
        if not self.values:
            raise SteinwatchError("values is empty; add one such as flow = { holding = 100 }")
        for name in self.values:
            check_sensor_name(name)
        # On a serial line 0 is a broadcast, which nobody answers.
        ids = range(1, 248) if self.port or self.framing == "rtu" else range(256)
        for request in plan(self.values, self.unit_id):
            if request.unit_id not in ids:
                raise SteinwatchError(f"unit_id cannot be {request.unit_id}; give {ids[0]} to {ids[-1]}")
        require_extra("modbus", "a Modbus source", "pymodbus", "serial")
        line = self._poll.line
        line.pause_s = max(line.pause_s, self.pause_s)
        line.most_busy_s += 3 * (self.timeout_s + line.pause_s) * len(self.values)

    @cached_property
    def _poll(self) -> Poll:
        place: Tcp | Uart
        if self.port:
            place = Uart(self.port, self.baud, self.framing)
        else:
            place = Tcp(_address(self.host or ""), self.framing == "rtu")
        return Poll(line_to(place), place, self.values, self.unit_id, self.order, self.timeout_s)

    def queueing_s(self) -> float:
        return self._poll.line.most_busy_s

    def read(self) -> Readings:
        found = self._poll.read()
        return {name: self._reading(name, found[name]) for name in self.values}

    def _reading(self, name: str, raw: Raw | Fault | None) -> float | Fault | None:
        if not isinstance(raw, Raw):
            return raw
        value, (number, exponent), codes = self.values[name], raw, self.no_value
        if isinstance(codes, dict):
            codes = codes.get(self.sensor(name), codes.get(name, ()))
        if value.is_among(number, listed(codes)) or exponent == _NO_EXPONENT:
            return None
        if number in value.usual_codes:
            # Sixteen bits may well be a converter's full scale, or a word of flags.
            if value.size > 1 or exponent is not None:
                self._warn(f"{name} is {number:.0f}, a usual code for no value, so it is left out")
                return None
            self._warn(f"{name} is {number:.0f}; if that is its code for no value, list it in no_value")
        if exponent is None:
            return number
        if exponent not in _EXPONENTS:
            return Fault("its exponent is not from -10 to 10; check that address", str(exponent))
        return number * 10.0**exponent if exponent >= 0 else number / 10.0**-exponent

    @cached_property
    def _warn(self) -> Notices:
        return Notices(log, self.label)


def _address(host: str) -> Address:
    if "://" in host:
        raise SteinwatchError(f"host cannot be {host!r}; write HOST or HOST:PORT")
    return Address.parse(host if ":" in host.rpartition("]")[2] else f"{host}:502")
