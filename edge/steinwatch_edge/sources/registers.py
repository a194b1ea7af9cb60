"""Where a Modbus value lies, how its bytes are read, and which values can share a request."""

import dataclasses
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.sources.base import State

# The order on the wire of a 32-bit value's bytes, A being the most significant.
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
BIT_TABLES = ("coil", "discrete")

_FORMATS = {
    **{"int16": ">h", "int32": ">i", "int64": ">q", "float32": ">f"},
    **{"uint16": ">H", "uint32": ">I", "uint64": ">Q", "float64": ">d"},
}
_MOST_BITS, _MOST_REGISTERS = 2000, 125  # in one request (Modbus application protocol, sections 6.1 to 6.4)


@dataclass(frozen=True, kw_only=True)
class Value:
    """One of the four tables has the address, counted from 0 as on the wire."""

    holding: int | None = None
    input: int | None = None
    coil: int | None = None
    discrete: int | None = None
    type: Type | None = None
    bit: int | None = None
    order: Order | None = None
    unit_id: int | None = None
    exponent: int | None = None  # the address, in the same table, of a power of ten to multiply by

    def __post_init__(self) -> None:
        if sum(getattr(self, table) is not None for table in FUNCTIONS) != 1:
            raise SteinwatchError("give the address as one of holding, input, coil and discrete")
        if self.table in BIT_TABLES and (self.type, self.bit, self.order) != (None, None, None):
            raise SteinwatchError(f"a {self.table} is one bit; remove type, bit and order")
        if not 0 <= self.address <= 65_536 - self.size:
            raise SteinwatchError(
                f"{self.table} cannot be {self.address}; give the address on the wire, from 0 to "
                f"{65_536 - self.size}, where a manual's 400001 is holding = 0"
            )
        if self.exponent is not None:
            if self.table in BIT_TABLES or self.bit is not None:
                raise SteinwatchError("a bit has no exponent; remove it")
            if not 0 <= self.exponent < 65_536 or 0 <= self.exponent - self.address < self.size:
                raise SteinwatchError(
                    "exponent is the address of another register; for a fixed factor, use scale"
                )
        if self.bit is not None and ("float" in str(self.type) or not 0 <= self.bit < 16 * self.size):
            raise SteinwatchError(f"bit needs an integer type, and a number from 0 to {16 * self.size - 1}")

    @property
    def table(self) -> str:
        return next(table for table in FUNCTIONS if getattr(self, table) is not None)

    @property
    def address(self) -> int:
        return int(getattr(self, self.table))

    @property
    def size(self) -> int:
        return struct.calcsize(self._format) // 2

    @property
    def _format(self) -> str:
        return _FORMATS[self.type or "uint16"]

    @property
    def usual_codes(self) -> tuple[float, ...]:
        """What meters and inverters give for no value: the ends of a signed type, and all ones otherwise."""
        if self.table in BIT_TABLES or self.bit is not None or "float" in str(self.type):
            return ()
        half = 1 << 16 * self.size - 1
        return (float(-half), float(half - 1)) if self._format[1].islower() else (float(2 * half - 1),)

    def is_among(self, number: float, codes: Sequence[float]) -> bool:
        """A manual gives -32768 as 0x8000, and a float32 with more digits than it holds."""
        if self.type == "float32":
            return any(math.isclose(number, code, rel_tol=1e-7) for code in codes)
        return number in codes or (number < 0 and number in self.usual_codes and -number in codes)

    def decode(self, words: Sequence[int], usual_order: Order) -> float:
        if self.table in BIT_TABLES:
            return State(words[0])
        order = self.order or usual_order
        ordered = words[::-1] if order in ("CDAB", "DCBA") else words
        data = b"".join(
            word.to_bytes(2, "little" if order in ("BADC", "DCBA") else "big") for word in ordered
        )
        (number,) = struct.unpack(self._format, data)
        return float(number) if self.bit is None else State(number >> self.bit & 1)


@dataclass(eq=False)
class Request:
    unit_id: int
    table: str
    address: int
    count: int
    values: dict[str, Value]

    def __str__(self) -> str:
        last = f" to {self.address + self.count - 1}" if self.count > 1 else ""
        return f"{self.table} {self.address}{last}"

    def decode(self, value: Value, words: Sequence[int], order: Order) -> float:
        return value.decode(words[value.address - self.address :][: value.size], order)

    def covers(self, value: Value) -> bool:
        return 0 <= value.address - self.address < self.count

    def halves(self) -> list["Request"]:
        """Of one value, the request without its exponent. Nothing, if it cannot be made smaller."""
        places = sorted({(value.address, value.size) for value in self.values.values()})
        if len(places) == 1:
            bare = plan(self.values, self.unit_id, with_exponents=False)
            return bare if bare[0].count < self.count else []
        middle = places[len(places) // 2]
        first = {name: v for name, v in self.values.items() if (v.address, v.size) < middle}
        second = {name: v for name, v in self.values.items() if name not in first}
        return plan(first, self.unit_id) + plan(second, self.unit_id)


def plan(values: Mapping[str, Value], usual_unit_id: int, *, with_exponents: bool = True) -> list[Request]:
    """Join values that touch. Many devices refuse an address that they lack, so no gap is read.

    The exception is that between a value and its exponent, which may change together.
    """
    singles = (_single(name, value, usual_unit_id, with_exponents) for name, value in values.items())
    requests: list[Request] = []
    for request in sorted(singles, key=lambda r: (r.unit_id, r.table, r.address)):
        if requests and (joined := _joined(requests[-1], request)):
            requests[-1] = joined
        else:
            requests.append(request)
    return requests


def _single(name: str, value: Value, usual_unit_id: int, with_exponent: bool) -> Request:
    start, end = value.address, value.address + value.size
    if (
        with_exponent
        and value.exponent is not None
        and abs(value.exponent - start) < _MOST_REGISTERS - value.size
    ):
        start, end = min(start, value.exponent), max(end, value.exponent + 1)
    unit_id = usual_unit_id if value.unit_id is None else value.unit_id
    return Request(unit_id, value.table, start, end - start, {name: value})


def _joined(first: Request, second: Request) -> Request | None:
    count = max(first.count, second.address + second.count - first.address)
    if (
        (first.unit_id, first.table) != (second.unit_id, second.table)
        or second.address > first.address + first.count
        or count > (_MOST_BITS if first.table in BIT_TABLES else _MOST_REGISTERS)
    ):
        return None
    return dataclasses.replace(first, count=count, values=first.values | second.values)
