"""How a stream's readings in one tick become one value: their mean, or what its `per_tick` says."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.intake.hidden import HiddenMovement
from steinwatch_fusion.settings.streams import NO_TABLES, StreamTables

Places = NDArray[np.intp]

_LARGEST_SQUARED = 1e150


def _rms(cells: Places, values: Floats, counts: Places) -> Floats:
    squares = values.clip(-_LARGEST_SQUARED, _LARGEST_SQUARED) ** 2
    return np.sqrt(np.bincount(cells, squares / counts[cells], len(counts)))


def _max(cells: Places, values: Floats, counts: Places) -> Floats:
    np.maximum.at(greatest := np.full(len(counts), -np.inf), cells, values)
    return greatest


def _last(cells: Places, values: Floats, counts: Places) -> Floats:
    np.maximum.at(places := np.zeros(len(counts), np.intp), cells, np.arange(len(cells)))
    return values[places]


# Each takes every reading's cell and value, and each cell's number of readings.
_RULES: dict[str, Callable[[Places, Floats, Places], NDArray[np.generic]]] = {
    "max": _max,
    "min": lambda cells, values, counts: -_max(cells, -values, counts),
    "rms": _rms,
    "sum": lambda cells, values, counts: np.bincount(cells, values, len(counts)),
    "last": _last,
}


class PerTick:
    """`streams` names the columns, and may grow. Columns beyond it take the mean."""

    def __init__(self, tables: StreamTables = NO_TABLES, streams: Sequence[str] = ()) -> None:
        self._tables, self._streams = tables, streams
        self._stated = {table.per_tick or "mean" for table in tables.tables}
        self._rules = np.zeros(0, "U6")  # by column; empty where none is stated
        self.needs_times = "last" in self._stated
        self.hidden = HiddenMovement(streams)

    def reduce(self, ticks: NDArray[np.int64], cells: Places, values: Floats, width: int) -> Floats:
        """A row for each tick, NaN where nothing was read. A reading's cell is its row * width + column."""
        if not (finite := np.isfinite(values)).all():
            cells, values = cells[finite], values[finite]
        counts = np.bincount(cells, minlength=len(ticks) * width)
        # Dividing before summing keeps the mean of finite values finite.
        table = np.where(counts > 0, np.bincount(cells, values / counts[cells], len(counts)), np.nan)
        rules = self._rules_of(width)
        self.hidden.take(ticks, cells, values, counts, table, rules)
        for name in self._stated & _RULES.keys():
            if (own := (rules == name)[cells % width]).any():
                table[cells[own]] = _RULES[name](cells[own], values[own], counts)[cells[own]]
        return table.reshape(len(ticks), width)

    def of_single(self, values: Floats) -> Floats:
        """Where each row is a tick. Of the rules, only `rms` changes a single reading."""
        if "rms" not in self._stated:
            return values
        return np.where(self._rules_of(values.shape[1]) == "rms", np.abs(values), values)

    def _rules_of(self, width: int) -> NDArray[np.str_]:
        if (known := len(self._rules)) < width:
            stated = map(self._tables, self._streams[known:width])
            rules = ["ignore" if each.ignore else each.per_tick or "" for each in stated]
            self._rules = np.append(self._rules, rules + ["mean"] * (width - known - len(rules)))
        return self._rules[:width]
