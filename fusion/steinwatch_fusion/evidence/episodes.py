"""What is kept out of the yardsticks, so that a fault costs no sensitivity. It knows no budget.

An episode begins when a view of a stream is grossly rare: beyond once in ten years. Nothing of that stream is
learned until it ends, in one of three ways.

    what happens                                     what follows
    the quickest view that was gross is back         the slower ones go back to their values from before
    it has lasted a day, and four of its scales      the band moves to the new level
    a stream whose band has moved is at the old one  the band moves back
"""

import math

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.averages import Averages
from steinwatch_fusion.evidence.table import Table
from steinwatch_fusion.evidence.twin import COUNT, TOTAL
from steinwatch_fusion.evidence.view import RATIO
from steinwatch_fusion.evidence.yardsticks import Yardsticks
from steinwatch_fusion.state.columns import PerStream

_GROSS_DAYS = 3650
BACK = 4.0  # below gross, in rarity, for a view to be back
_QUIET_ROWS = 32  # for which it must be
_LEAST_LASTING = 200  # rows


class Episodes(PerStream):
    began: Floats  # the row, or NaN
    began_day: Floats
    last_out: Floats  # the row
    quickest: Floats  # the span of the quickest average that has been gross
    halfway: Mask  # to lasting. The new level is measured from there on
    peaks: Floats  # V x K: the highest rarities
    offsets: Floats  # V x K: by which the band has moved
    measured: Floats  # V x K: the rows behind them
    telling: NDArray[np.int64]  # the average that tells the new level from the old one, or -1
    moved_row: Floats

    def __init__(self, table: Table, averages: Averages, yardsticks: Yardsticks) -> None:
        zeros = np.zeros(len(table.rows))
        super().__init__(
            **dict.fromkeys(("began_day", "last_out", "quickest", "moved_row"), 0.0),
            **dict.fromkeys(("peaks", "offsets", "measured"), zeros),
            began=np.nan,
            halfway=False,
            telling=-1,
        )
        self._table, self._averages, self._yardsticks = table, averages, yardsticks
        self.gross = math.log(_GROSS_DAYS * table.day)

    def open(self) -> Mask:
        return ~np.isnan(self.began)

    def of_bank(self) -> Mask:
        """The open ones in which the bank has been gross."""
        return np.asarray(self.open() & (self.peaks[0] > self.gross))

    def displaced(self) -> Mask:
        return self.telling >= 0

    def begin(self, row: int, day: float, among: Mask) -> None:
        if (new := (self._averages.rarities[0] > self.gross).any(axis=0) & among & ~self.open()).any():
            self.began[new], self.began_day[new], self.last_out[new] = row, day, row
            self.quickest[new], self.halfway[new], self.peaks[:, new] = np.inf, False, -np.inf
            self._averages.rarities[1][:, new] = self._averages.rarities[0][:, new]

    def follow(self, row: int) -> tuple[Mask, Mask]:
        """Take in the rows since the last check. Return the streams that are back, and those that stay."""
        open_, highest, span = self.open(), self._averages.rarities[1], self._table.span
        self.peaks = np.where(open_, np.maximum(self.peaks, highest), self.peaks)
        self.quickest = np.where(self.peaks > self.gross, span, np.inf).min(axis=0)
        self.last_out[open_ & ((highest > self.gross - BACK) & (span <= self.quickest)).any(axis=0)] = row
        lasted = (row - self.began) / self._lasting()
        if (passing := (lasted >= 0.5) & ~self.halfway).any():
            self.halfway |= passing
            self._averages.record[TOTAL:, :, passing] = 0
        back = open_ & (row - self.last_out >= _QUIET_ROWS)
        return back, (lasted >= 1) & (self.last_out == row)

    def end(self, chosen: Mask, learned: Mask | np.bool_ = np.False_) -> None:
        """No slow average remembers what these streams did, unless it was learned."""
        about = self._table.about
        took_part = ((about[:, None] == about) @ (self.peaks > self.gross - BACK)) | ~self.open()
        slower = self._table.span > np.where(self.open(), self.quickest, 0)
        self._averages.put(chosen & ~learned & took_part & slower, self._averages.before)
        self._close(chosen)

    def move_band(self, chosen: Mask, row: int) -> None:
        """Each view that is out on average gets a new centre, and keeps its width."""
        table, sticks, record = self._table, self._yardsticks, self._averages.record
        means = record[TOTAL] / np.where(record[COUNT] > 0, record[COUNT], np.nan)
        settled = chosen & ~table.sudden & (table.is_mean | (RATIO * table.span <= self._lasting()))
        out = settled & ((means < sticks.ends[0] + self.offsets) | (means > sticks.ends[1] + self.offsets))
        signals = np.where(table.is_mean[:, 0], table.kernel_rows[:, 1], -1 - np.arange(len(out)))
        out = ((signals[:, None] == signals) @ (out & (self.peaks > self.gross - BACK))) & ~np.isnan(means)
        usual = self._usual()
        self.offsets[out], self.measured[out] = (means - usual)[out], record[COUNT][out]
        self._averages.put(chosen & (table.span > 1), np.where(out, means, usual + self.offsets))
        clearance = np.nan_to_num(np.abs(self.offsets) / sticks.widths())
        telling = np.where(clearance > 1, 1 + 1 / table.span, clearance).argmax(axis=0)
        self.telling[chosen] = np.where(clearance.any(axis=0), telling, -1)[chosen]
        self.moved_row[chosen] = row
        self._close(chosen)

    def refine_band(self, chosen: Mask) -> None:
        """The new level is the mean of all rows since the move."""
        record, centre = self._averages.record, self._yardsticks.centre
        cells = chosen & (self.offsets != 0) & ~np.isnan(centre)
        self.measured[cells] += record[COUNT][cells]
        errors = record[TOTAL] - record[COUNT] * (centre + self.offsets)
        self.offsets[cells] += errors[cells] / self.measured[cells]

    def way_left(self) -> Floats:
        """How far each stream is from its old level, where 1 is the band's move."""
        at = np.maximum(self.telling, 0), np.arange(self.streams)
        away = self._averages.values[at] - self._yardsticks.centre[at]
        return np.abs(np.divide(away, self.offsets[at], out=np.ones(self.streams), where=self.displaced()))

    def returned(self) -> Mask:
        """The streams whose band has moved, and which are within the old one and outside the new."""
        at = np.maximum(self.telling, 0), np.arange(self.streams)
        value, (low, high) = self._averages.values[at], self._yardsticks.ends[:, *at]
        moved = value - self.offsets[at]
        return np.asarray(
            self.displaced() & (value >= low) & (value <= high) & ((moved < low) | (moved > high))
        )

    def move_back(self, chosen: Mask) -> None:
        self._averages.put(chosen & (self._table.span > 1), self._usual())
        self.offsets[:, chosen], self.telling[chosen] = 0, -1
        self._close(chosen)

    def _usual(self) -> Floats:
        """The old band's centre. An average that is too young to have one has its latest usual value."""
        centre = self._yardsticks.centre
        return np.where(np.isnan(centre), self._averages.before - self.offsets, centre)

    def _lasting(self) -> Floats:
        return np.maximum(max(self._table.day, _LEAST_LASTING), RATIO * self.quickest)

    def _close(self, chosen: Mask) -> None:
        self.began[chosen] = np.nan
        self._averages.begin_record(chosen)
