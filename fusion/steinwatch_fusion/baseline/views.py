"""Views of a signal: its moving averages, and those of its swings, at scales from the tick to about a day.

    mean at scale s     m_s <- m_s + (x - m_s) / s,                 s = 1, 4, 16, ...
    swing at b and s    w   <- w + (|m_b - m_4b| - w) / s,          s = 16b, 64b, 256b

A ramp is a step in a slow mean. More or less noise shows in the swings at b = 1, and an oscillation or a
machine's rhythm in those at the b nearest its period.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.kernel import load_kernel
from steinwatch_fusion.baseline.records import NO_RECORD, Floats, Mask
from steinwatch_fusion.state.columns import PerStream

RATIO = 4.0  # between scales, so that any fault's length is within a factor of two of one
_SWING_AVERAGES = (2, 3, 4)  # powers of that: over a few swings, and over many


class ViewTable(NamedTuple):
    """One entry a view. The means come first, from the fastest."""

    scales: Floats
    sources: Floats  # of a swing, the place of the mean m_b; of a mean, -1

    @classmethod
    def up_to(cls, longest: float, swings: bool = True) -> "ViewTable":
        """With the power of 4 nearest to `longest` as the slowest scale."""
        top = round(np.log(longest) / np.log(RATIO))
        views = [(RATIO**power, -1.0) for power in range(top + 1)]
        if swings:
            views += [(RATIO ** (b + n), b) for b in range(top) for n in _SWING_AVERAGES if b + n <= top]
        return cls(*np.array(views).T.copy())

    @property
    def swings(self) -> Mask:
        return self.sources >= 0


class Views(PerStream):
    """The views' values, V x K, and what they have done since their record was last taken."""

    count: Floats
    values: Floats
    record: Floats  # 5 x V x K: see NO_RECORD
    out_at: Floats  # the latest row at which a view was beyond its limits

    def __init__(self, table: ViewTable) -> None:
        views = len(table.scales)
        super().__init__(
            count=0.0,
            values=np.zeros(views),
            record=np.tile(NO_RECORD[:, None], views),
            out_at=np.full(views, -np.inf),
        )
        self.table = table
        self._kernel = load_kernel()
        self._before: list[Floats] = []

    def run(self, x: Floats, first_row: int, limits: Floats, armed: NDArray[np.bool_]) -> tuple[int, bool]:
        """Take rows, NaN where there is no value, until a view of an armed stream is beyond its limits.

        Return how many were taken, and whether the last was such a row.
        """
        arrays = [self.count, self.values, self.record, self.out_at]
        if len(x) > 1:
            self._before = [array.copy() for array in arrays]
        stop = self._kernel.track(*arrays, *self.table, limits, armed, np.ascontiguousarray(x), first_row)
        return (len(x), False) if stop < 0 else (stop + 1, True)

    def undo(self) -> None:
        """Take back the last `run`, which had more than one row."""
        self.count, self.values, self.record, self.out_at = self._before


class Smoother:
    """Moving averages at S scales. A NaN changes nothing."""

    def __init__(self, *scales: float) -> None:
        self._scales, self._kernel = np.array(scales, float), load_kernel()

    def __call__(self, x: Floats, before: Floats) -> Floats:
        """N x S x K, of N x K values, going on from S x K."""
        averages = np.empty((len(x), *before.shape))
        self._kernel.smooth(np.ascontiguousarray(before), self._scales, np.ascontiguousarray(x), averages)
        return averages
