"""Readings in any order, gathered into ticks by event time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.packed import VALUE_BYTES, pack_columns, pack_values

Ticks = tuple[NDArray[np.int64], NDArray[np.float64]]


class Aligner:
    """Tick n covers the times from n * tick_ns up to (n + 1) * tick_ns.

    A stream's value in a tick is the mean of its finite readings there, or NaN if it has none. A tick
    in which nothing was read is left out. The caller decides when ticks close.
    """

    def __init__(self, tick_ns: int) -> None:
        self.tick_ns = tick_ns
        self.first_open: int | None = None
        self.held_readings = 0
        self.open: dict[int, tuple[bytearray, bytearray]] = {}  # columns and values

    def add(self, time_ns: int, columns: Sequence[int], values: Sequence[float]) -> bool:
        """Put one value in each of `columns`. Return False if their tick has already closed."""
        return self.add_packed(time_ns // self.tick_ns, pack_columns(columns), pack_values(values))

    def add_packed(self, tick: int, columns: bytes, values: bytes) -> bool:
        if self.first_open is not None and tick < self.first_open:
            return False
        if (held := self.open.get(tick)) is None:
            held = self.open[tick] = (bytearray(), bytearray())
        held[0].extend(columns)
        held[1].extend(values)
        self.held_readings += len(values) // VALUE_BYTES
        return True

    def close_before(self, tick: int, streams: int) -> Ticks:
        """Close every tick before `tick`. Return their numbers, and their values as N x `streams`."""
        closing = sorted(number for number in self.open if number < tick)
        held = [self.open.pop(number) for number in closing]
        sizes = [len(values) // VALUE_BYTES for _, values in held]
        self.held_readings -= sum(sizes)
        cells = np.frombuffer(b"".join(columns for columns, _ in held), "<u4").astype(np.intp)
        cells += np.repeat(np.arange(len(held)) * streams, sizes)
        values = np.frombuffer(b"".join(values for _, values in held), "<f8")
        rows = means_by_cell(cells, values, len(held) * streams).reshape(len(held), streams)
        self.first_open = tick if self.first_open is None else max(tick, self.first_open)
        return np.array(closing, np.int64), rows


def means_by_cell(cells: NDArray[np.intp], values: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    if not (finite := np.isfinite(values)).all():
        cells, values = cells[finite], values[finite]
    counts = np.bincount(cells, minlength=size)
    # Dividing before summing keeps the mean of finite values finite.
    return np.where(counts > 0, np.bincount(cells, values / counts[cells], minlength=size), np.nan)
