"""All that a run has read and traced, tick by tick. A long one goes to a scratch file."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.monitor.trace import Trace
from steinwatch_fusion.offline.ticks import Block

_MOST_IN_MEMORY = 2**25


class Stretch(NamedTuple):
    """N ticks. The arrays are N x K, with as many streams as there were by then; see `Trace`."""

    places: Floats  # N: Unix times, or the ticks where there are no dates
    values: Floats
    expected: Floats
    low: Floats
    high: Floats
    rarities: Floats

    @classmethod
    def of(cls, block: Block, trace: Trace) -> "Stretch":
        return cls(block.places, trace.values, trace.expected, trace.low, trace.high, trace.rarities)

    def cut(self, start: float, end: float) -> "Stretch":
        rows = (self.places >= start) & (self.places <= end)
        return Stretch(*(field[rows] for field in self))

    def only(self, columns: Sequence[int]) -> "Stretch":
        more = ((0, 0), (0, max(max(columns) + 1 - self.values.shape[1], 0)))
        return Stretch(
            self.places, *(np.pad(each, more, constant_values=np.nan)[:, columns] for each in self[1:])
        )

    def scores(self) -> Floats:
        """N: the highest rarity of any stream."""
        return np.asarray(np.fmax.reduce(self.rarities, axis=1))


class Course:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
        self._index: list[tuple[int, float, float]] = []  # each block's place in the file, and its span
        self._first_rows: list[Floats] = []  # of each block's expected values and band

    def add(self, block: Block, trace: Trace) -> None:
        self._index.append((self._file.seek(0, 2), float(block.places.min()), float(block.places.max())))
        self._first_rows.append(np.array([trace.expected[0], trace.low[0], trace.high[0]]))
        for part in (Stretch.of(block, trace), block):
            pickle.dump(part, self._file, pickle.HIGHEST_PROTOCOL)

    @property
    def span(self) -> tuple[float, float]:
        return min(first for _, first, _ in self._index), max(last for *_, last in self._index)

    def stretches(self, start: float = -np.inf, end: float = np.inf) -> Iterator[Stretch]:
        """A trace has a reading's band one row later, and here the two stand in one row."""
        for number, (offset, first, last) in enumerate(self._index):
            if first <= end and start <= last:
                self._file.seek(offset)
                stretch: Stretch = pickle.load(self._file)
                for place, field in enumerate((stretch.expected, stretch.low, stretch.high)):
                    next_first = self._first_rows[number + 1 : number + 2]
                    following = [rows[place, : field.shape[1]] for rows in next_first]
                    field[:] = np.vstack([field[1:], following or field[-1:]])
                if len((stretch := stretch.cut(start, end)).places):
                    yield stretch

    def blocks(self) -> Iterator[Block]:
        """As they were read."""
        for offset, _, _ in self._index:
            self._file.seek(offset)
            yield [pickle.load(self._file) for _ in range(2)][1]

    def __del__(self) -> None:
        self._file.close()

    def __getstate__(self) -> Any:
        self._file.seek(0)
        return self._index, self._first_rows, self._file.read()

    def __setstate__(self, state: Any) -> None:
        Course.__init__(self)
        self._index, self._first_rows, data = state
        self._file.write(data)
