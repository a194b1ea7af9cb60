"""Arrays as the kernel wants them: float64, in one piece, and checked before anything changes."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_CACHE_LINE_BYTES = 64
_FLOAT64 = np.dtype(np.float64)


def as_floats(values: object, what: str) -> Floats:
    """Convert real numbers, and refuse what NumPy would convert by guessing, such as text or dates."""
    if type(values) is np.ndarray and values.dtype is _FLOAT64 and values.flags.carray:
        return values
    try:
        array = np.asarray(values)
        has_text = array.dtype == object and any(isinstance(value, str | bytes) for value in array.flat)
        if array.dtype.kind in "biufO" and not has_text:
            floats: Floats = np.require(_unmasked(values, array), np.float64, ["C", "A"])
            return floats
    except (TypeError, ValueError, OverflowError):
        pass
    raise SteinwatchError(f"{what} must be real numbers in rows of one length; convert it first")


def _unmasked(values: Any, array: NDArray[Any]) -> NDArray[Any]:
    """`asarray` drops a mask, and the values behind one are not readings."""
    rows = values if array.ndim > 1 and isinstance(values, list | tuple) else [values]
    if any(hasattr(row, "_mask") for row in rows):
        return np.where(np.ma.getmaskarray(np.ma.asarray(values)), np.nan, array)
    return array


def as_tick(x: object, streams: int) -> Floats:
    tick = as_floats(x, "a tick")
    if tick.shape != (streams,) and not (streams == 1 and tick.ndim == 0):
        raise SteinwatchError(
            f"a tick must have shape ({streams},), not {tick.shape}; give one value a stream, NaN if missing"
        )
    return tick.reshape(streams)


def as_ticks(X: object, streams: int) -> Floats:
    ticks = as_floats(X, "the ticks")
    if ticks.shape[1:] != (streams,) and ticks.shape != (0,):
        raise SteinwatchError(
            f"the ticks must have shape (N, {streams}), not {ticks.shape}; "
            "give one row a tick and one column a stream"
        )
    return ticks.reshape(-1, streams)


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line: a vector load that straddles two lines costs double."""
    size = math.prod(shape)
    try:
        block = np.zeros(size + _CACHE_LINE_BYTES // 8)
    except (MemoryError, ValueError):
        raise SteinwatchError(
            f"the detector needs {size * 8 / 1e9:.3g} GB, which is not there; "
            "use fewer streams, a shorter window or the bounded SRRS"
        ) from None
    skip = -block.ctypes.data % _CACHE_LINE_BYTES // 8
    return block[skip : skip + size].reshape(shape)
