"""What passes between the reader's stages. A regular stretch of a file stays in flat lists, for speed."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from steinwatch_common.recording.cells import SPACES, split

# A line's number, and a cell for each name; or no cells, if they cannot be matched to the names.
Record = tuple[int, list[str]]
# A row's number from 0, its time, the places of its streams, and a value for each.
Row = tuple[int, int | None, Sequence[int], Sequence[float]]


@dataclass(frozen=True)
class RegularLines:
    """Lines that each have one cell for each name. They are split only when asked."""

    lines: list[tuple[int, str]]
    text: str  # the lines, joined by the separator
    separator: str

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Record:
        number, line = self.lines[index]
        return number, split(line, self.separator)

    def __iter__(self) -> Iterator[Record]:
        return ((number, split(line, self.separator)) for number, line in self.lines)

    def first_cells(self, columns: int) -> list[str]:
        """Of lines without quotes."""
        splitter = None if self.separator == SPACES else self.separator
        return [cell for _, line in self.lines for cell in line.split(splitter, columns)[:columns]]

    def cells(self) -> list[str]:
        if '"' in self.text:
            return [cell for _, cells in self for cell in cells]
        return self.text.split(None if self.separator == SPACES else self.separator)


@dataclass(frozen=True)
class RegularRows:
    """Consecutive rows of the same streams, in time order."""

    rows: range
    times_ns: Sequence[int | None]
    columns: Sequence[int]
    values: Sequence[float]  # row after row

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        width = len(self.columns)
        values = (self.values[start : start + width] for start in range(0, len(self.values), width))
        return zip(self.rows, self.times_ns, itertools.repeat(self.columns), values)


Records = list[Record] | RegularLines
Batch = list[Row] | RegularRows
# A quicker way to the numbers in these places of the lines, row after row, for a program that has NumPy.
# It gives None unless all are plain numbers, and none is infinite or one of the given codes.
ReadNumbers = Callable[[RegularLines, Sequence[int], Collection[float]], Sequence[float] | None]
