"""Rows in time order, in bounded memory, and the usual time between them."""

import contextlib
import sqlite3
import statistics
from array import array
from collections.abc import Iterable, Iterator, Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording.batches import Batch, Row
from steinwatch_common.units import NS_PER_S

_BATCH_CELLS = 20_000
_STEPS_KEPT = 400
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
