"""Rows in time order, in bounded memory, and the usual time between them."""

import contextlib
import itertools
import sqlite3
import statistics
from array import array
from collections.abc import Iterable, Iterator, Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording.batches import Batch, Row
from steinwatch_common.units import NS_PER_S

_BATCH_CELLS = 20_000
_STEPS_KEPT = 400
_RESET_NS = 366 * 86_400 * NS_PER_S  # a clock that has lost its battery starts again years ago
_ROUND_STEPS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 21_600, 86_400)


class Sorted:
    """SQLite sorts in a scratch file, which goes when it is closed."""

    def __init__(self, batches: Iterable[Batch], stack: contextlib.ExitStack) -> None:
        self._db = stack.enter_context(contextlib.closing(sqlite3.connect("", check_same_thread=False)))
        shapes: dict[Sequence[int], int] = {}
        with _room():
            self._db.execute("PRAGMA journal_mode = OFF")
            self._db.execute("CREATE TABLE rows (row INTEGER PRIMARY KEY, time, shape, cells)")
            for batch in batches:
                packed = [
                    (row, time_ns, shapes.setdefault(columns, len(shapes)), array("d", values).tobytes())
                    for row, time_ns, columns, values in batch
                ]
                self._db.executemany("INSERT INTO rows VALUES (?, ?, ?, ?)", packed)
        self._shapes = list(shapes)
        self._order = "time, row"

    def sort(self, newest_first: bool) -> None:
        """Rows that share a time stay in the order in which they were measured."""
        self._order = f"time, row {'DESC' if newest_first else 'ASC'}"
        with _room():
            self._db.execute(f"CREATE INDEX by_time ON rows ({self._order})")

    def batches(self) -> Iterator[list[Row]]:
        size = max(1, _BATCH_CELLS // (4 + max(map(len, self._shapes), default=0)))
        cursor = self._db.execute(f"SELECT * FROM rows ORDER BY {self._order}")
        while packed := cursor.fetchmany(size):
            yield [
                (row, time, self._shapes[shape], array("d", cells).tolist())
                for row, time, shape, cells in packed
            ]


@contextlib.contextmanager
def _room() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise SteinwatchError(
            f"cannot sort the rows: {error}; set TMPDIR to a folder with more room"
        ) from None


def has_misplaced_block(rows: Sequence[int], times_ns: Sequence[int | None]) -> bool:
    """Does the time of these sampled rows go back to a period that no earlier row was in?

    A clock that is set back repeats a period, and one that is reset leaves a gap of years.
    """
    timed = [(row, time_ns) for row, time_ns in zip(rows, times_ns, strict=True) if time_ns is not None]
    if any(b - a > _RESET_NS for a, b in itertools.pairwise(sorted(time_ns for _, time_ns in timed))):
        return False
    spans = [(a, b, (b - a) / (end - start)) for (start, a), (end, b) in itertools.pairwise(timed)]
    usual_ns = statistics.median([per_row for _, _, per_row in spans if per_row > 0] or [0])
    covered: list[tuple[int, int]] = []
    for a, b, per_row_ns in spans:
        if b < a and not any(start <= b <= end for start, end in covered):
            return True
        if per_row_ns <= 2 * usual_ns:
            covered.append((a, b))
    return False


def usual_step(rows: Iterable[Row], long: bool) -> int | None:
    """The median time between a stream's readings, for the median stream."""
    last: dict[int, int] = {}
    gaps: dict[int, list[int]] = {}
    for _, time_ns, columns, _ in rows:
        if time_ns is None or (long and not columns):
            continue
        key = columns[0] if long else 0
        if key in last and time_ns >= last[key] and len(gaps.setdefault(key, [])) < _STEPS_KEPT:
            gaps[key].append(time_ns - last[key])
        last[key] = time_ns
    medians = [statistics.median_low(filter(None, found)) for found in gaps.values() if any(found)]
    if not medians:
        return None
    step = statistics.median_low(medians)
    if not long and gaps[0].count(0) > len(gaps[0]) / 5:  # rows come faster than the clock
        ticks = [k for k, gap in enumerate(gaps[0]) if gap]
        rows_per_tick = (ticks[-1] - ticks[0]) / (len(ticks) - 1) if ticks[1:] else len(gaps[0])
        step = round(step / rows_per_tick)
    return _rounded(max(1, step))


def _rounded(step_ns: int) -> int:
    """A logger that means 10 s manages 10.02."""
    decades = (digit * 10**power for power in range(3, 9) for digit in (1, 2, 5))
    for even in (*decades, *(seconds * NS_PER_S for seconds in _ROUND_STEPS_S)):
        if abs(step_ns - even) <= 0.03 * even:
            return int(even)
    return step_ns
