"""Saved state as bytes: msgpack with one extension type for NumPy arrays. It can hold no code."""

from typing import Any

import msgpack
import numpy as np

from steinwatch_common.errors import SteinwatchError

State = dict[str, Any]
"""Nested dicts with text keys, lists, text, bytes, numbers, None and numeric arrays."""

_ARRAY = 1


def pack_state(state: State) -> bytes:
    packed: bytes = msgpack.packb(state, default=_pack_numpy)
    return packed


def unpack_state(data: bytes) -> State:
    try:
        state = msgpack.unpackb(data, ext_hook=_unpack_array)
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
