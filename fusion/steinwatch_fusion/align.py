"""Readings in any order, gathered into ticks by event time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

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
        self._open: dict[int, tuple[list[int], list[float]]] = {}

    def add(self, time_ns: int, columns: Sequence[int], values: Sequence[float]) -> bool:
        """Put one value in each of `columns`. Return False if their tick has already closed."""
        tick = time_ns // self.tick_ns
        if self.first_open is not None and tick < self.first_open:
            return False
        if (held := self._open.get(tick)) is None:
            held = self._open[tick] = ([], [])
        held[0].extend(columns)
        held[1].extend(values)
        self.held_readings += len(values)
        return True

    def close_before(self, tick: int, streams: int) -> Ticks:
        """Close every tick before `tick`. Return their numbers, and their values as N x `streams`."""
        closing = sorted(number for number in self._open if number < tick)
        rows = np.empty((len(closing), streams))
        for row, number in zip(rows, closing, strict=True):
            held = self._open.pop(number)
            self.held_readings -= len(held[1])
            columns, values = np.array(held[0], np.intp), np.array(held[1], np.float64)
            finite = np.isfinite(values)
            columns, values = columns[finite], values[finite]
            counts = np.bincount(columns, minlength=streams)
            # Dividing before summing keeps the mean of finite values finite.
            row[:] = np.bincount(columns, values / counts[columns], minlength=streams)
            row[counts == 0] = np.nan
        self.first_open = tick if self.first_open is None else max(tick, self.first_open)
        return np.array(closing, np.int64), rows
