"""Readings in any order, gathered into ticks by event time."""

from collections.abc import Sequence
from itertools import chain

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
        held = [self._open.pop(number) for number in closing]
        sizes = [len(values) for _, values in held]
        self.held_readings -= sum(sizes)
        cells = np.fromiter(chain.from_iterable(columns for columns, _ in held), np.intp, sum(sizes))
        cells += np.repeat(np.arange(len(held)) * streams, sizes)
        values = np.fromiter(chain.from_iterable(values for _, values in held), np.float64, sum(sizes))
        finite = np.isfinite(values)
        cells, values = cells[finite], values[finite]
        counts = np.bincount(cells, minlength=len(held) * streams)
        # Dividing before summing keeps the mean of finite values finite.
        means = np.bincount(cells, values / counts[cells], minlength=counts.size)
        rows = np.where(counts > 0, means, np.nan).reshape(len(held), streams)
        self.first_open = tick if self.first_open is None else max(tick, self.first_open)
        return np.array(closing, np.int64), rows
