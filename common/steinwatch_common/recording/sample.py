"""Rows from all through a table, and what each column holds in them."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import naming
from steinwatch_common.recording.batches import Record, Records
from steinwatch_common.recording.dates import stamp_kind
from steinwatch_common.recording.faults import Faults
from steinwatch_common.recording.numbers import Missing, decimal_mark, read_number
from steinwatch_common.recording.table import AnyTable

_CELLS, _FEWEST_ROWS, _MOST_ROWS = 20_000, 32, 1_000
_BURST = 8  # neighbouring rows, which show whether a column counts
_CELLS_TYPED = 60


class Column:
    def __init__(self, index: int, name: str, named: bool, cells: Sequence[str], missing: Missing) -> None:
        self.index, self.name, self.named, self.cells = index, name, named, cells
        self.words = naming.words(name) if named else []
        self.plain = naming.plain(name)
        self.numbers = _numbers(cells, missing)
        self.present = [n for n in self.numbers if n is not None]
        others = [c for c, n in zip(cells, self.numbers, strict=True) if n is None and c not in missing]
        self.kind = self._kind(others)

    def _kind(self, others: list[str]) -> str:
        """`empty`, `number`, `text`, or a kind of stamp."""
        if len(self.present) >= len(others):
            return "number" if self.present else "empty"
        kinds = Counter(map(stamp_kind, others[:: max(1, len(others) // _CELLS_TYPED)]))
        if kinds[None] < kinds.total() / 2:
            return next(kind for kind in ("datetime", "date", "clock") if kinds[kind])
        # A sensor that failed for most of the recording repeats a word or two.
        return "number" if len(set(self.present)) > len(set(others)) else "text"

    @functools.cached_property
    def whole(self) -> bool:
        return self.kind == "number" and all(number.is_integer() for number in self.present)

    @functools.cached_property
    def distinct(self) -> int:
        return len(set(self.cells) - {""})


def _numbers(cells: Sequence[str], missing: Missing) -> list[float | None]:
    """Good enough to tell what a column is. The decimal mark is settled later."""
    numbers: list[float | None]
    try:
        numbers = list(map(float, cells))
    except ValueError:
        commas = max(cell.count(",") for cell in cells)
        millions = any(decimal_mark(cell) == "," for cell in cells if cell.count(".") > 1)
        mark = "," if commas == 1 or millions else "."
        known = {cell: read_number(cell, mark) for cell in set(cells)}
        numbers = [known[cell] for cell in cells]
    if "_" in "".join(cells):  # float() reads 1_000
        numbers = [None if "_" in cell else n for cell, n in zip(cells, numbers, strict=True)]
    return [n if n is not None and math.isfinite(n) and n not in missing.numbers else None for n in numbers]


class Sample:
    """The first rows, bursts of rows spread evenly over the rest, and the last row."""

    def __init__(self, table: AnyTable, missing: Missing, progress: Callable[[int], None]) -> None:
        size = min(_MOST_ROWS, max(_FEWEST_ROWS, _CELLS // len(table.names)))
        kept, self.total_rows = _thin(table.batches(Faults(table.source.name)), size, progress)
        kept = [(row, record) for row, record in kept if record[1]]
        if not kept:
            raise SteinwatchError(f"no row of {table.source.name} fits its header; check --separator")
        width = len(table.names)
        del kept[max(2 * _FEWEST_ROWS, 100 * _CELLS // width) : -1]  # if later rows brought many names
        self._pairs: dict[tuple[object, ...], list[tuple[int, int]]] = {}
        self.above = table.header.above
        self.positions = [row for row, _ in kept]
        self.lines = [line for _, (line, _) in kept]
        self.rows = [[*map(str.strip, cells), *[""] * (width - len(cells))] for _, (_, cells) in kept]
        written = table.header.names
        self.columns = [
            Column(k, name, k >= len(written) or bool(written[k]), cells, missing)
            for k, (name, cells) in enumerate(zip(table.names, zip(*self.rows, strict=True), strict=True))
        ]
        for column in self.columns:
            table.source.check_decoded(column.name)
            if len(undecoded := [cell for cell in column.cells if "\ufffd" in cell]) > len(kept) / 2:
                table.source.check_decoded(undecoded[0])

    def groups(self, ids: Sequence[Column]) -> list[list[int]]:
        """The places in the sample of each id's rows."""
        if not ids:
            return [list(range(len(self.rows)))]
        found: dict[tuple[str, ...], list[int]] = {}
        for place, key in enumerate(zip(*(column.cells for column in ids), strict=True)):
            found.setdefault(key, []).append(place)
        return list(found.values())

    def pairs(self, ids: Sequence[Column], *, neighbours: bool = False) -> list[tuple[int, int]]:
        """Each place with the next of the same id; for `neighbours`, only where no row was skipped."""
        if (key := (neighbours, *ids)) not in self._pairs:
            found = [pair for group in self.groups(ids) for pair in itertools.pairwise(group)]
            rows = self.positions
            self._pairs[key] = [(a, b) for a, b in found if not neighbours or rows[b] - rows[a] == b - a]
        return self._pairs[key]


def steps(values: Sequence[float | None], pairs: Iterable[tuple[int, int]]) -> list[float]:
    ends = ((values[a], values[b]) for a, b in pairs)
    return [after - before for before, after in ends if before is not None and after is not None]


def _thin(
    batches: Iterable[Records], size: int, progress: Callable[[int], None]
) -> tuple[list[tuple[int, Record]], int]:
    kept: list[tuple[int, Record]] = []
    total, stride = 0, _BURST
    last: list[tuple[int, Record]] = []
    for batch in batches:
        rows = range(total, total + len(batch))
        kept += [(row, batch[row - total]) for row in rows if row % stride < _BURST or row < size]
        total += len(batch)
        while len(kept) > 2 * size:
            stride *= 2
            kept = [(row, one) for row, one in kept if row % stride < _BURST or row < size]
        last = [(total - 1, batch[-1])]
        progress(total)
    return kept + [one for one in last if one[0] > kept[-1][0]], total
