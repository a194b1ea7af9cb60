"""Readings in any order, gathered into ticks by event time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.packed import VALUE_BYTES, pack_columns, pack_values
from steinwatch_fusion.intake.per_tick import PerTick

Ticks = tuple[NDArray[np.int64], NDArray[np.float64]]


class Aligner:
    """Tick n covers the times from n * tick_ns up to (n + 1) * tick_ns.

    A stream's value in a tick is made of its finite readings there by `per_tick`, or is NaN if it has none.
    A tick in which nothing was read is left out. The caller decides when ticks close.
    """

    def __init__(self, tick_ns: int, per_tick: PerTick | None = None) -> None:
        self.tick_ns, self._per_tick = tick_ns, per_tick or PerTick()
        self.first_open: int | None = None
        self.held_readings = 0
        self.open: dict[int, tuple[bytearray, bytearray]] = {}  # columns and values
        self._times: dict[int, bytearray] = {}  # of each reading, if `per_tick` needs them

    def add(self, time_ns: int, columns: Sequence[int], values: Sequence[float]) -> bool:
        """Put one value in each of `columns`. Return False if their tick has already closed."""
        return self.add_packed(time_ns, pack_columns(columns), pack_values(values))

    def add_packed(self, time_ns: int, columns: bytes, values: bytes) -> bool:
        tick, readings = time_ns // self.tick_ns, len(values) // VALUE_BYTES
        if self.first_open is not None and tick < self.first_open:
            return False
        if (held := self.open.get(tick)) is None:
            held = self.open[tick] = (bytearray(), bytearray())
        held[0].extend(columns)
        held[1].extend(values)
        if self._per_tick.needs_times:
            self._times.setdefault(tick, bytearray()).extend(
                (time_ns % self.tick_ns).to_bytes(8, "little") * readings
            )
        self.held_readings += readings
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
        if self._per_tick.needs_times:
            order = np.frombuffer(b"".join(map(self._times.pop, closing)), "<u8").argsort(kind="stable")
            cells, values = cells[order], values[order]
        self.first_open = tick if self.first_open is None else max(tick, self.first_open)
        ticks = np.array(closing, np.int64)
        return ticks, self._per_tick.reduce(ticks, cells, values, streams)
