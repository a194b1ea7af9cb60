"""A recording's rows, as blocks of ticks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import Recording, Row
from steinwatch_common.recording.batches import Batch, RegularRows
from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_fusion.intake.align import Aligner
from steinwatch_fusion.intake.per_tick import PerTick
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.offline.numbers import read_numbers
from steinwatch_fusion.settings.marks import Mark, resolved
from steinwatch_fusion.settings.streams import NO_TABLES, StreamTables

# Bounds a block of a long table, in which few rows can make many ticks of many streams.
_MOST_CELLS = 500_000
_LEAST_CELLS, _LEAST_ROWS = 100_000, 512  # unless the rows are live, or that passes the most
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

    @property
    def places(self) -> NDArray[np.float64]:
        """The Unix times, or the ticks where there are no dates."""
        return self.ticks.astype(np.float64) if self.times_s is None else self.times_s

    def widened(self, streams: int) -> NDArray[np.float64]:
        """The values, with no readings for the streams that came later."""
        extra = streams - self.values.shape[1]
        return np.pad(self.values, ((0, 0), (0, extra)), constant_values=np.nan) if extra else self.values


class Places(NamedTuple):
    """What a mark can refer to in a recording."""

    name: str
    streams: Sequence[str]
    dated: bool
    by_row: bool  # its ticks are its rows

    def checked(self, marks: Sequence[Mark], settings: MonitorSettings) -> list[Mark]:
        if any(mark.dated != self.dated for mark in marks):
            has, give = (
                ("dates, and a mark has row numbers", "times")
                if self.dated
                else ("no dates, and a mark has", "rows")
            )
            raise SteinwatchError(f"{self.name} has {has}; give the mark's start and end as {give}")
        if marks and not (self.dated or self.by_row):
            raise SteinwatchError(f"the rows of {self.name} are sorted or gathered, so marks need dates")
        return resolved(marks, self.streams, settings.groups_of)


def check_tick(tick_s: float | None) -> None:
    if tick_s is not None and not _SHORTEST_TICK_S <= tick_s <= _LONGEST_TICK_S:
        raise SteinwatchError(f"a tick of {tick_s:g} s cannot be used; give --tick from 1us to 30y")


class Ticks:
    """Chooses the tick, and gives the blocks.

    Each row of a wide table is a tick, unless `tick_s` is given and the rows have times. Then, and in
    a long table, ticks are spans of time, filled by the aligner that the daemon uses.
    """

    def __init__(self, recording: Recording, tick_s: float | None, tables: StreamTables = NO_TABLES) -> None:
        check_tick(tick_s)
        self.recording, self.per_tick = recording, PerTick(tables, recording.streams)
        timed = recording.clock in ("date", "elapsed")
        self.aligned = recording.long or (timed and tick_s is not None)
        self.tick_s = tick_s
        self._tick_ns = recording.step_ns or NS_PER_S
        if timed and tick_s is not None:
            self._tick_ns = round(tick_s * NS_PER_S)
        elif timed and recording.step_ns:
            self.tick_s = recording.step_ns / NS_PER_S
            if self.aligned:
                recording.notes.append(
                    f"a tick is {format_duration(self.tick_s)}, the usual time between readings of one "
                    "stream (--tick changes it)"
                )

    def places(self) -> Places:
        recording = self.recording
        by_row = not (self.aligned or recording.reordered)
        return Places(recording.name, recording.streams, recording.clock == "date", by_row)

    def __iter__(self) -> Iterator[Block]:
        blocks = self._by_time() if self.aligned else self._by_row()
        return blocks if self.recording.following else _enlarged(blocks)

    def _by_row(self) -> Iterator[Block]:
        done = 0
        for batch in self.recording.batches(read_numbers):
            rows, times_ns, values = as_arrays(batch, len(self.recording.streams))
            values = self.per_tick.of_single(values)
            times_s = np.array(times_ns, np.float64) / NS_PER_S if self.recording.clock == "date" else None
            if not self.recording.reordered:
                yield Block(rows, values, times_s)
                continue
            ticks = np.arange(done, done := done + len(batch))
            yield Block(ticks, values, times_s, np.column_stack([ticks, rows, 0 * ticks, 0 * ticks]))

    def _by_time(self) -> Iterator[Block]:
        gatherer = _Gatherer(self.recording, Aligner(self._tick_ns, self.per_tick))
        for batch in map(list, self.recording.batches()):
            most = max(1, _MOST_CELLS // max(1, len(self.recording.streams)))
            for first in range(0, len(batch), most):
                yield from gatherer.add(batch[first : first + most])
        yield from gatherer.finish()


class _Gatherer:
    """Feeds the aligner, closes ticks as time passes them, and remembers each tick's rows."""

    def __init__(self, recording: Recording, aligner: Aligner) -> None:
        self._recording, self._aligner = recording, aligner
        # A pipe cannot be sorted, so a tick stays open for one more, for the rows of slower nodes.
        self._lateness = int(recording.following and recording.long)
        self._held: list[tuple[int, int, int, int]] = []
        self._newest = self._closed_before = -(2**63)
        self._late_rows = 0

    def add(self, rows: list[Row]) -> Iterator[Block]:
        # Lateness is judged row by row, so that it does not depend on how a pipe was cut into reads.
        for row, time_ns, columns, values in rows:
            assert time_ns is not None
            tick = time_ns // self._aligner.tick_ns
            if tick < self._newest - self._lateness:
                self._too_late(row)
            elif columns:
                self._newest = max(tick, self._newest)
                self._aligner.add(time_ns, columns, values)
                self._held.append((tick, row, columns[0], columns[-1]))
        return self._close(self._newest - self._lateness)

    def finish(self) -> Iterator[Block]:
        if self._late_rows > 1:
            self._recording.notes.append(f"{self._late_rows:,} rows in all came too late for their tick")
        return self._close(self._newest + 1)

    def _too_late(self, row: int) -> None:
        self._late_rows += 1
        advice = "a pipe cannot be sorted, so save it as a file, or give a longer --tick"
        if self._late_rows == 1:
            self._recording.notes.append(f"row {row} came too late for its tick and is left out; {advice}")
        if self._late_rows > max(100, row // 10):
            raise SteinwatchError(f"{self._recording.name} is not in time order at row {row}; {advice}")

    def _close(self, before: int) -> Iterator[Block]:
        if before <= self._closed_before:
            return
        self._closed_before = before
        if sources := sorted(source for source in self._held if source[0] < before):
            self._held = [source for source in self._held if source[0] >= before]
            ticks, values = self._aligner.close_before(before, len(self._recording.streams))
            times_s = np.array([tick * self._aligner.tick_ns / NS_PER_S for tick in ticks.tolist()])
            dated = self._recording.clock == "date"
            yield Block(ticks, values, times_s if dated else None, np.array(sources, np.int64))


def _enlarged(blocks: Iterator[Block]) -> Iterator[Block]:
    """The same ticks in fewer blocks, since each costs the monitor as much as a thousand readings or more."""
    held: list[Block] = []
    cells = 0
    try:
        for block in blocks:
            streams = block.values.shape[1]
            enough = cells >= min(max(_LEAST_CELLS, _LEAST_ROWS * streams), _MOST_CELLS)
            if held and (enough or streams != held[0].values.shape[1]):
                yield _joined(held)
                held, cells = [], 0
            held.append(block)
            cells += block.values.size
    except Exception:
        if held:  # the rows before a bad one are still watched
            yield _joined(held)
        raise
    if held:
        yield _joined(held)


def _joined(blocks: list[Block]) -> Block:
    fields = zip(*(vars(block).values() for block in blocks), strict=True)
    joined: list[Any] = [None if parts[0] is None else np.concatenate(parts) for parts in fields]
    return Block(*joined)


def as_arrays(
    batch: Batch, streams: int
) -> tuple[NDArray[np.int64], Sequence[int | None], NDArray[np.float64]]:
    values = np.full((len(batch), streams), np.nan)
    if isinstance(batch, RegularRows):
        values[:, list(batch.columns)] = np.asarray(batch.values, np.float64).reshape(len(batch), -1)
        return np.arange(batch.rows.start, batch.rows.stop), batch.times_ns, values
    rows, times_ns, columns, readings = zip(*batch, strict=True)
    if columns.count(columns[0]) == len(columns):
        values[:, list(columns[0])] = readings
    else:  # a column had its first reading
        for into, places, reading in zip(values, columns, readings, strict=True):
            into[list(places)] = reading
    return np.array(rows, np.int64), times_ns, values
