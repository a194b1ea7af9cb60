"""One streaming reader for recorded sensor tables."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

from steinwatch_common.recording.options import ReadOptions

__all__ = ["ReadOptions", "Recording", "Row", "open_recording"]

Row = tuple[int, int | None, Sequence[int], Sequence[float]]


class Recording:
    def __init__(self, lines: Iterator[str], options: ReadOptions) -> None:
        first = next(lines)
        self._separator = next((mark for mark in ";," if mark in first), None)
        self._lines, self._first = lines, [first]
        names = first.strip().split(self._separator)
        try:
            names = [f"c{i + 1}" for i, _ in enumerate(map(float, names))]
        except ValueError:
            self._first = []
        self._timed = "time" in names[0]
        self._kept = [
            i
            for i, name in enumerate(names)
            if i >= self._timed and name not in options.ignore and name in (options.column or names)
        ]
        self.streams = [names[i] for i in self._kept]
        self.notes: list[str] = []
        self.long = False
        self.step_ns: int | None = 10**9 if self._timed else None
        self.reordered = False
        self.share_read = None
        self.clock = "date" if self._timed else None
        self.name, self.rows, self.total_rows, self.following, self.headed = (
            "file",
            0,
            None,
            False,
            not self._first,
        )

    def batches(self) -> Iterator[list[Row]]:
        rows = list(self)
        self.rows = len(rows)
        yield rows

    def __iter__(self) -> Iterator[Row]:
        columns = range(len(self.streams))
        for row, line in enumerate(line for part in (self._first, self._lines) for line in part):
            cells = line.strip().split(self._separator)
            time = datetime.fromisoformat(cells[0]).replace(tzinfo=UTC) if self._timed else None
            time_ns = round(time.timestamp() * 1e6) * 1000 if time else None
            yield row, time_ns, columns, [float(cells[i] or "nan") for i in self._kept]


@contextlib.contextmanager
def open_recording(
    source: str | Path, options: ReadOptions | None = None, **_: object
) -> Iterator[Recording]:
    with contextlib.nullcontext(sys.stdin) if str(source) == "-" else Path(source).open() as lines:
        yield Recording(iter(lines), options or ReadOptions())
