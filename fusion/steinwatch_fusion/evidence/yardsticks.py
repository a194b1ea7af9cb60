"""How rare a value is, judged by the peaks of equal parts of the whole past.

    rarity = log(rows in a part) + n log(1 + (value - yardstick) / (n tail)) - share - log(streams)

The yardstick is the peak that one of the n parts in eight passes, so a wild day or two cost nothing. The
tail comes from how far that lies from the centre, and from the lower peaks. When the parts are used up,
neighbours are merged: the memory is flat, and forgets no season.
"""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.quantiles import quantiles
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.table import Table
from steinwatch_fusion.evidence.twin import COUNT, LEAST, MOST, NOTHING, TOTAL
from steinwatch_fusion.state.columns import PerStream

_PARTS, _LEAST_PARTS = 24, 6
_MOST_TRUSTED = 16  # parts; more say no more of the tail, as a machine's past is no sample of its future
_SPANS_A_PART, _LEAST_ROWS = 2, 16
_YARDSTICK, _LOWER_PEAK = 0.87, 0.25  # quantiles of the peaks
_OF_REACH, _OF_SPREAD = 0.08, 0.15  # what the tail takes of each
_MISFIT, _CHANCE_PEAK, _OWN = 2.0, 0.0, 0.5
_SHRINKAGE = 0.3
_WS,_SHAPE=0.1,8.0
_BW, _DROP = 0.0, 0.0
_LEAST_PEAK, _HP, _LEAST_SHAPE = 6, 1.5, 2.5
_OF_WANDER, _YOUTH_DAYS, _YOUTH_POWER = 0.05, 10, 0.5
_SIDES = np.array([[-1], [1]])
NEVER_RARE = -1e3


class Yardsticks(PerStream):
    """Each array is V x K, after any further axes."""

    parts: NDArray[np.float32]  # P x 3: the least, the most and the mean of each part that is whole
    filled: NDArray[np.int64]
    length: Floats  # the rows that make a part whole
    current: Floats  # 4: the record of the part that is not
    rows: Floats  # in the whole parts
    ends: Floats  # 2: the low yardstick and the high one. NaN until there are parts enough, as are the next
    tails: Floats  # 2
    shapes: Floats  # 2: the n of the formula
    centre: Floats
    bars: Floats  # 2: a peak beyond these is a known fault's

    def __init__(self, table: Table) -> None:
        averages = len(table.rows)
        unknown = np.full((2, averages), np.nan)
        super().__init__(
            parts=np.full((_PARTS, 3, averages), np.nan, np.float32),
            filled=np.zeros(averages, np.int64),
            length=np.maximum(_SPANS_A_PART * table.span[:, 0], _LEAST_ROWS),
            current=np.tile(NOTHING[:, None], averages),
            rows=np.zeros(averages),
            ends=unknown,
            tails=unknown,
            shapes=np.ones((2, averages)),
            centre=unknown[0],
            bars=np.tile(_SIDES * np.inf, averages),
        )
        self._table = table

    def learn(self, record: Floats, chosen: Mask) -> None:
        """Add these streams' record to the current part. However long it is, it fills only that one."""
        current = self.current
        np.minimum(current[LEAST], record[LEAST], out=current[LEAST], where=chosen)
        np.maximum(current[MOST], record[MOST], out=current[MOST], where=chosen)
        np.add(current[TOTAL:], record[TOTAL:], out=current[TOTAL:], where=chosen)
        if (whole := current[COUNT] >= self.length).any():
            self._close(*np.nonzero(whole))

    def bar(self, column: int, bars: Floats) -> None:
        self.bars[..., column] = bars
        averages = np.arange(len(self.filled))
        self._measure(averages, np.full(len(averages), column))

    def widths(self) -> Floats:
        """From the low yardstick to the high one, and a tail beyond each."""
        return np.asarray(self.ends[1] - self.ends[0] + self.tails.sum(axis=0) + DUST)

    def packed(self, offsets: Floats, resolution: Floats, judged: Mask) -> Floats:
        """As `twin.rarity` takes them. An average that cannot be judged yet has only its calibration."""
        table, known = self._table, ~np.isnan(self.centre) & judged
        length = np.log(np.maximum(self.rows, 1) / np.maximum(self.filled, 1))
        # A calibrated view's peaks should be about as rare as a part is long. What they have more is misfit.
        misfit = _MISFIT * np.fmax(self.ends[1] - np.maximum(length, _LEAST_PEAK) - _CHANCE_PEAK, 0)
        misfit = _OWN * misfit + (1 - _OWN) * misfit.sum(axis=1, keepdims=True) / max(judged.sum(), 1)
        base = length - table.share - np.where(table.calibrated, misfit * table.misfits, np.log(max(judged.sum(), 1)))
        sizes = np.where(known, [self.ends[1] - self.centre, self.tails[1]], np.nan)[:, table.shrunk]
        pull = _SHRINKAGE * (quantiles(np.moveaxis(sizes, 2, 0), 0.5)[0, ..., None] - sizes)
        ends, tails = self.ends + offsets, self.tails + resolution
        ends[:, table.shrunk] += _SIDES[..., None] * pull[0]
        tails[:, table.shrunk] += pull[1]
        ends, rates = np.where(known, ends, 0), known / np.fmax(tails, DUST)
        ends[0] = np.where(table.rises_only & known, -1 / DUST**3, ends[0])
        base = np.where(known, base, np.where(table.calibrated, -NEVER_RARE, NEVER_RARE))
        return np.concatenate([ends, rates, [base], self.shapes])

    def _close(self, v: NDArray[np.intp], k: NDArray[np.intp]) -> None:
        least, most, total, count = self.current[:, v, k]
        self.parts[self.filled[v, k], :, v, k] = np.column_stack([least, most, total / count])
        self.current[:, v, k] = NOTHING[:, None]
        self.filled[v, k] += 1
        self.rows[v, k] += count
        if (full := self.filled[v, k] == _PARTS).any():
            self._merge(v[full], k[full])
        self._measure(v, k)

    def _merge(self, v: NDArray[np.intp], k: NDArray[np.intp]) -> None:
        pairs = self.parts[:, :, v, k].reshape(_PARTS // 2, 2, 3, -1)
        merged = np.stack([pairs[:, :, 0].min(axis=1), pairs[:, :, 1].max(axis=1), pairs[:, :, 2].mean(axis=1)], 1)
        self.parts[:, :, v, k] = np.concatenate([merged, merged * np.nan])
        self.filled[v, k] = _PARTS // 2
        self.length[v, k] = self.rows[v, k] / (_PARTS // 2)

    def _measure(self, v: NDArray[np.intp], k: NDArray[np.intp]) -> None:
        ready = (self.filled[v, k] >= _LEAST_PARTS) & (self.rows[v, k] >= self._table.least_rows[v, 0])
        v, k = v[ready], k[ready]
        parts = self.parts[:, :, v, k].astype(np.float64)
        parts = np.where((np.arange(_PARTS)[:, None] + 1 <= self._table.matures[v] * self.filled[v, k])[:, None], np.nan, parts)
        centre, height = quantiles(np.stack([parts[:, 2], parts[:, 1] - parts[:, 0]], axis=1), 0.5)[0]
        peaks = _SIDES * (parts[:, :2] - centre)
        peaks[_SIDES * parts[:, :2] > _SIDES * self.bars[:, v, k]] = np.nan
        yardstick, lower = np.nan_to_num(quantiles(peaks, _YARDSTICK, _LOWER_PEAK))
        if (alike := self._table.symmetric[v, 0]).any():  # twice the peaks make a steadier yardstick
            both = np.nan_to_num(quantiles(peaks[..., alike].reshape(-1, alike.sum()), _YARDSTICK, _LOWER_PEAK))
            yardstick[:, alike], lower[:, alike] = both
        # A stream that has only ever left its centre on one side may yet do so a little on the other.
        reach = np.maximum(yardstick, height / 4)
        self.tails[:, v, k] = np.where(self._table.shrunk[v], _WS * (yardstick - lower), _OF_REACH * reach + _OF_SPREAD * (yardstick - lower))
        self.shapes[:, v, k] = _SHAPE
        youth = (_YOUTH_DAYS * self._table.day / self.rows[v, k]) ** _YOUTH_POWER
        wander = np.diff(quantiles(parts[:, 2], 0.2, 0.8), axis=0) - height * np.sqrt(self._table.span[v, 0] / self.length[v, k])
        self.tails[:, v, k] += _OF_WANDER * youth * np.maximum(wander, 0) * np.where(self._table.calibrated[v, 0], _BW, 1)
        self.ends[:, v, k], self.centre[v, k] = centre + _SIDES * yardstick, centre
