"""Packed rows, the one message of docs/protocol.md that is not msgpack.

The journal and the open ticks hold values in the same bytes, so fusion converts none on their way.
"""

import functools
import struct
from collections.abc import Collection
from typing import NamedTuple, final

from steinwatch_common import limits
from steinwatch_common.refused import Refused

VALUE_BYTES = 8
COLUMN_BYTES = 4
MARK = b"\xc1"  # the one byte that starts no msgpack value

# The mark, flags, bytes of the sender's name, sensors, layout, seq and passed_ns.
_HEAD = struct.Struct("<cBHIQQq")
_TIME = struct.Struct("<q")
_HEAD_BYTES, _TIME_BYTES = _HEAD.size, _TIME.size
_SYNCED, _PASSED = 1, 2
_LEAST, _MOST = -limits.TIME_NS, limits.TIME_NS


@final
class Packed(NamedTuple):
    node: str
    boot: str
    seq: int
    rows: list[tuple[int, bytes]]  # at least one, each with its time and `pack_values`
    synced: bool = False
    passed_ns: int | None = None
    layout: int = 0  # the seq of the row that declared the sensors


def encode_packed(message: Packed) -> bytes:
    node, boot, seq, rows, synced, passed_ns, layout = message
    sender, sensors = f"{node}/{boot}".encode(), len(rows[0][1]) // VALUE_BYTES
    flags = _SYNCED * synced | _PASSED * (passed_ns is not None)
    head = _HEAD.pack(MARK, flags, len(sender), sensors, layout, seq, passed_ns or 0)
    return b"".join([head, sender, *(_TIME.pack(time_ns) + values for time_ns, values in rows)])


def decode_packed(frame: bytes) -> Packed:
    """Any eight bytes are a number or a missing reading, so values need no check."""
    try:
        _, flags, sender_bytes, sensors, layout, seq, passed_ns = _HEAD.unpack_from(frame)
    except struct.error:
        raise Refused("malformed", f"packed rows need a head of {_HEAD_BYTES} bytes") from None
    if flags > _SYNCED | _PASSED or layout > _MOST or seq > _MOST or not _LEAST <= passed_ns <= _MOST:
        raise Refused("malformed", "the flags, layout, seq or passed_ns of packed rows are out of range")
    if passed_ns and not flags & _PASSED:
        raise Refused("malformed", "packed rows have a passed_ns, but not its flag")
    at, size, row_bytes = _HEAD_BYTES + sender_bytes, len(frame), _TIME_BYTES + VALUE_BYTES * sensors
    node, boot = _sender(frame[_HEAD_BYTES:at])
    count, rest = divmod(size - at, row_bytes)
    if rest or not (0 < count <= limits.ROWS_PER_MESSAGE and 0 < sensors <= limits.READINGS_PER_ROW):
        raise Refused(
            "malformed",
            f"packed rows must be 1 to {limits.ROWS_PER_MESSAGE} whole rows of 1 to "
            f"{limits.READINGS_PER_ROW} sensors, not {size - at} bytes for {sensors} sensors",
        )
    rows = []
    while at < size:
        (time_ns,) = _TIME.unpack_from(frame, at)
        if not _LEAST <= time_ns <= _MOST:
            raise Refused("malformed", f"a row's time cannot be {time_ns}")
        rows.append((time_ns, frame[at + _TIME_BYTES : (at := at + row_bytes)]))
    fields = node, boot, seq, rows, flags & _SYNCED != 0, passed_ns if flags & _PASSED else None, layout
    return tuple.__new__(Packed, fields)  # at half the cost of Packed(...)


@functools.lru_cache(maxsize=2**14)
def _sender(name: bytes) -> tuple[str, str]:
    try:
        node, _, boot = name.decode().partition("/")
    except UnicodeDecodeError:
        node = boot = ""
    if not (0 < len(node) <= limits.NODE_NAME_CHARACTERS and 0 < len(boot) <= limits.BOOT_CHARACTERS):
        raise Refused("malformed", f"packed rows must name their sender as node/boot, not {name!r:.60}")
    return node, boot


def pack_values(values: Collection[float]) -> bytes:
    return struct.pack(f"<{len(values)}d", *values)


def pack_columns(columns: Collection[int]) -> bytes:
    return struct.pack(f"<{len(columns)}I", *columns)


def unpack_values(packed: bytes | memoryview) -> tuple[float, ...]:
    return struct.unpack(f"<{len(packed) // VALUE_BYTES}d", packed)


def unpack_columns(packed: bytes | memoryview) -> tuple[int, ...]:
    return struct.unpack(f"<{len(packed) // COLUMN_BYTES}I", packed)
