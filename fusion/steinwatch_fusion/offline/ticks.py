"""A recording's rows, as blocks of ticks."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import Recording, Row
from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_fusion.align import Aligner

# Bounds a block of a long table, in which few rows can make many ticks of many streams.
_MOST_CELLS = 500_000
_SHORTEST_TICK_S, _LONGEST_TICK_S = 1e-6, 1e9


@dataclass(frozen=True)
class Block:
    ticks: NDArray[np.int64]
    values: NDArray[np.float64]  # as many columns as the recording had streams by then
    times_s: NDArray[np.float64] | None
    # Where ticks are not rows, one line for each row: its tick, its number, its first and last stream.
    sources: NDArray[np.int64] | None = None

    @property
    def row_ticks(self) -> NDArray[np.int64]:
        """The tick of each row."""
        return self.ticks if self.sources is None else self.sources[:, 0]

    def widened(self, streams: int) -> NDArray[np.float64]:
        """The values, with no readings for the streams that came later."""
        extra = streams - self.values.shape[1]
        return np.pad(self.values, ((0, 0), (0, extra)), constant_values=np.nan) if extra else self.values


class Ticks:
    """Chooses the tick, and gives the blocks.

    Each row of a wide table is a tick, unless `tick_s` is given and the rows have times. Then, and in
    a long table, ticks are spans of time, filled by the aligner that the daemon uses.
    """

    def __init__(self, recording: Recording, tick_s: float | None) -> None:
        if tick_s is not None and not _SHORTEST_TICK_S <= tick_s <= _LONGEST_TICK_S:
            raise SteinwatchError(f"a tick of {tick_s:g} s cannot be used; give --tick from 1us to 30y")
        self.recording = recording
        timed = recording.clock in ("date", "elapsed")
        self.aligned = recording.long or (timed and tick_s is not None)
        self.tick_s = tick_s
        self._tick_ns = recording.step_ns or NS_PER_S
        self._late_rows = 0
        if timed and tick_s is not None:
            self._tick_ns = round(tick_s * NS_PER_S)
        elif timed and recording.step_ns:
            self.tick_s = recording.step_ns / NS_PER_S
            if self.aligned:
                recording.notes.append(
                    f"a tick is {format_duration(self.tick_s)}, the usual time between readings of one "
                    "stream (--tick changes it)"
                )

    def __iter__(self) -> Iterator[Block]:
        return self._by_time() if self.aligned else self._by_row()

    def _by_row(self) -> Iterator[Block]:
        done = 0
        for batch in self.recording.batches():
            rows, times_ns, columns, readings = zip(*batch, strict=True)
            values = np.full((len(batch), len(self.recording.streams)), np.nan)
            if columns.count(columns[0]) == len(columns):
                flat = np.fromiter(itertools.chain.from_iterable(readings), np.float64)
                values[:, list(columns[0])] = flat.reshape(len(batch), -1)
            else:
                for into, places, reading in zip(values, columns, readings, strict=True):
                    into[list(places)] = reading
            times_s = np.array(times_ns, np.float64) / NS_PER_S if self.recording.clock == "date" else None
            if not self.recording.reordered:
                yield Block(np.array(rows, np.int64), values, times_s)
                continue
            ticks = np.arange(done, done := done + len(batch))
            yield Block(ticks, values, times_s, np.column_stack([ticks, rows, 0 * ticks, 0 * ticks]))

    def _by_time(self) -> Iterator[Block]:
        aligner = Aligner(self._tick_ns)
        held: list[tuple[int, int, int, int]] = []
        # A pipe cannot be sorted, so a tick stays open for one more, for the rows of slower nodes.
        lateness = int(self.recording.following and self.recording.long)
        for batch in self.recording.batches():
            most = max(1, _MOST_CELLS // max(1, len(self.recording.streams)))
            for first in range(0, len(batch), most):
                self._add(batch[first : first + most], aligner, held, lateness)
                if held:
                    yield from self._close(aligner, held, max(held)[0] - lateness)
        if held:
            yield from self._close(aligner, held, max(held)[0] + 1)
        if self._late_rows:
            self.recording.notes.append(f"{self._late_rows:,} rows in all came too late for their tick")

    def _add(
        self, rows: list[Row], aligner: Aligner, held: list[tuple[int, int, int, int]], lateness: int
    ) -> None:
        # Lateness is judged row by row, so that it does not depend on how the pipe was cut into reads.
        newest = max(held)[0] if held else -math.inf
        for row, time_ns, columns, values in rows:
            assert time_ns is not None
            tick = time_ns // self._tick_ns
            if tick > newest:
                newest = tick
            elif tick < newest - lateness:
                self._too_late(row)
                continue
            if columns:
                aligner.add(time_ns, columns, values)
                held.append((tick, row, columns[0], columns[-1]))

    def _too_late(self, row: int) -> None:
        self._late_rows += 1
        advice = "a pipe cannot be sorted, so save it as a file, or give a longer --tick"
        if self._late_rows == 1:
            self.recording.notes.append(f"row {row} came too late for its tick and is left out; {advice}")
        if self._late_rows > max(100, row // 10):
            raise SteinwatchError(f"{self.recording.name} is not in time order at row {row}; {advice}")

    def _close(self, aligner: Aligner, held: list[tuple[int, int, int, int]], before: int) -> Iterator[Block]:
        sources = sorted(source for source in held if source[0] < before)
        if sources:
            held[:] = [source for source in held if source[0] >= before]
            ticks, values = aligner.close_before(before, len(self.recording.streams))
            dated = self.recording.clock == "date"
            times_s = np.array([t * self._tick_ns / NS_PER_S for t in ticks.tolist()]) if dated else None
            yield Block(ticks, values, times_s, np.array(sources, np.int64))
