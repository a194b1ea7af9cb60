"""Saved state as bytes: msgpack with one extension type for NumPy arrays. It can hold no code."""

import contextlib
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError

State = dict[str, Any]
"""Nested dicts with text keys, lists, text, bytes, numbers, None and numeric arrays."""

_ARRAY = 1
_IN_BLOCKS = "in blocks of rows, with the shape"
_REPEATED = "repeated along the last axis"  # as commit 11fc281 wrote a whole array
_SMALL_BYTES, _PIECE_BYTES = 2**14, 2**20
_BORROWING = ContextVar("borrowing", default=False)


@dataclass(frozen=True)
class LazyList:
    """For `pack_in_parts`: a list whose items are made one at a time."""

    length: int
    items: Iterable[Any]


@dataclass(frozen=True)
class Packed:
    """For `pack_in_parts`: a value that was packed beforehand."""

    pieces: list[bytes]

    @classmethod
    def of(cls, value: object) -> "Packed":
        return cls(list(_pieces(value, _PIECE_BYTES)))


@contextlib.contextmanager
def borrowing() -> Iterator[None]:
    """A state that is taken inside may hold its owner's arrays, so pack it before they change."""
    token = _BORROWING.set(True)
    try:
        yield
    finally:
        _BORROWING.reset(token)


def for_state(array: NDArray[Any]) -> NDArray[Any]:
    return array if _BORROWING.get() else array.copy()


def pack_state(state: State) -> bytes:
    packed: bytes = msgpack.packb(state, default=_pack_numpy)
    return packed


def pack_in_parts(state: State, part_bytes: int) -> Iterator[bytes]:
    """What `unpack_parts` reads, in parts of about this size, without ever holding a copy of the whole."""
    part = bytearray()
    for piece in _pieces(state, part_bytes):
        part += piece
        if len(part) >= part_bytes:
            yield bytes(part)
            part.clear()
    yield bytes(part)


def _pieces(value: Any, most: int) -> Iterator[bytes]:
    if isinstance(value, dict):
        yield msgpack.Packer().pack_map_header(len(value))
        for key, item in value.items():
            yield msgpack.packb(key)
            yield from _pieces(item, most)
    elif isinstance(value, list) and value and isinstance(value[0], dict | np.ndarray):
        yield from _pieces(LazyList(len(value), value), most)
    elif isinstance(value, LazyList):
        yield msgpack.Packer().pack_array_header(value.length)
        for item in value.items:
            yield from _pieces(item, most)
    elif isinstance(value, Packed):
        yield from value.pieces
    elif isinstance(value, np.ndarray) and value.nbytes > min(most, _SMALL_BYTES) and value.ndim > 1:
        rows = value.reshape(-1, value.shape[-1])
        starts = range(0, len(rows), step := max(most // rows[0].nbytes, 1))
        blocks = (_without_repeats(rows[start : start + step]) for start in starts)
        yield from _pieces({_IN_BLOCKS: value.shape, "blocks": LazyList(len(starts), blocks)}, most)
    else:
        yield pack_state(value)


def _without_repeats(rows: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """What has yet to be learned is the same for all streams, and may be half of a state."""
    bits = rows.view(f"u{rows.itemsize}")
    varies = (bits != bits[:, :1]).any(axis=1)
    return rows[:, :1], varies, rows[varies]


def _expanded(found: State) -> object:
    if isinstance(column := found.get(_REPEATED), np.ndarray):
        return column.repeat(found["times"], -1)
    if not isinstance(shape := found.get(_IN_BLOCKS), list):
        return found
    firsts, varies, others = zip(*found["blocks"], strict=True)
    rows = np.concatenate(firsts).repeat(shape[-1], -1)
    rows[np.concatenate(varies)] = np.concatenate(others)
    return rows.reshape(shape)


def unpack_parts(parts: Iterable[bytes | memoryview]) -> State | None:
    """Only for the program's own files, since a few bytes may stand for a large array."""
    data = bytearray()
    for part in parts:
        data += part
    return _unpacked(data, object_hook=_expanded) if data else None


def unpack_state(data: bytes) -> State:
    return _unpacked(data)


def _unpacked(data: bytes | bytearray, **hooks: Any) -> State:
    try:
        state = msgpack.unpackb(data, ext_hook=_unpack_array, **hooks)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise SteinwatchError(f"the saved state is damaged ({error})") from None
    if not isinstance(state, dict):
        raise SteinwatchError("the saved state is damaged (it is not a map)")
    return state


def _pack_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return msgpack.ExtType(_ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))
    raise TypeError(f"cannot save a {type(value).__name__}")


def _unpack_array(code: int, data: bytes) -> object:
    dtype, shape, raw = msgpack.unpackb(data)
    if code != _ARRAY or np.dtype(dtype).kind not in "biuf":
        raise ValueError("unknown array type")
    return np.frombuffer(raw, dtype).reshape(shape).copy()
