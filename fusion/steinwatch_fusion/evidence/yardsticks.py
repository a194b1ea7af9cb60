"""How rare a value is, judged by the peaks of equal parts of the whole past.

    rarity = log(rows in a part) + 8 log(1 + (value - yardstick) / (8 tail)) - share - log(streams)

The yardstick is the peak that one part in eight passes, so a wild day or two cost nothing. The tail comes
from how far that lies from the centre, and from the lower peaks. When the parts are used up, neighbours are
merged: the memory is flat, and forgets no season.
"""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import zeroed
from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.learned import LONG_SPAN
from steinwatch_fusion.baseline.periods import Periods
from steinwatch_fusion.baseline.quantiles import quantiles
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.table import Table
from steinwatch_fusion.evidence.twin import COUNT, LEAST, MOST, NOTHING, TOTAL
from steinwatch_fusion.state.columns import PerStream

NEVER_RARE = -1e3
Averaged = int | slice | list[int]  # places in the table
ALL = slice(None)

_PARTS, _LEAST_PARTS = 24, 6
_SPANS_A_PART, _LEAST_ROWS = 2, 16
_YARDSTICK, _LOWER_PEAK = 0.87, 0.25  # quantiles of the peaks
_OF_REACH, _OF_SPREAD = 0.08, 0.15  # what the tail takes of the yardstick, and of its lead over that peak
_OF_BOUNDED_SPREAD = 0.1  # a bounded view cannot go far beyond a high yardstick, and takes only this
_FEW_SPANS = 12  # with a past of so many spans, the tail is doubled
# A few hours of a stream that wanders show little of its day, and a few days little of its weather. So until
# this age its tails are wider, by a power between that of noise's range, 0, and a random walk's, 1/2.
_YOUTH_DAYS, _YOUTH_POWER = 10, 1 / 4
_SLOW = (0.4, 0.8)  # the band of a mean of 16 readings over that of single ones: from noise to wandering
_TRENDING = (0.5, 1.2)  # von Neumann's ratio: from wandering to noise
_SHRINKAGE = 0.3  # of the way to the group's median
_CHANCE_PEAK = 8.0  # the yardstick that an exact view may have by chance, however short its parts
_CHANCE_SPREAD = 2.0  # and its lead over the lower peak
_CHANCE_LEAD = 3.0  # of the sum of those two over the lower peak
_MISFIT_POWER = 3.0  # the first power undoes the misfit; the rest is for the heavy tails that come with it
_NOW_AND_THEN = 2.5  # the most that a stream's rare misfits, which may be faults, count against the others
_LOWEST_TAKEN = 0.7  # of an earlier format's range
_FIRST_DAY = 20_000  # days count from here, so that single precision tells minutes apart for decades
_ROUNDING = 1.1  # by which a part that is taken over may fall short of its length
_MONTH_DAYS = 30
_SPANS_FELT = 2  # after a marked period, in which an average still shows it
_CELLS_AT_ONCE = 1024  # whose parts fit in the cache
_SIDES = np.array([[-1], [1]])


class Yardsticks(PerStream):
    """Each array is V x K, after any further axes."""

    parts: NDArray[np.float32]  # P x 3: the least, the most and the mean of each part that is whole
    days: NDArray[np.float32]  # P + 1 x 2: on which the least and the most were learned; last, the current's
    filled: NDArray[np.int64]
    length: Floats  # the rows that make a part whole
    current: Floats  # 4: the record of the part that is not
    rows: Floats  # in the whole parts
    ends: Floats  # 2: the low yardstick and the high one. NaN until there are parts enough, as are the next
    tails: Floats  # 2
    centre: Floats
    bars: Floats  # 2: a peak beyond these is a known fault's
    silent: Floats  # the rows before which it is never rare
    lender: NDArray[
        np.int64
    ]  # a slower average with a longer past, whose yardstick holds if it is wider; or -1

    def __init__(self, table: Table) -> None:
        averages = len(table.rows)
        unknown = np.full((2, averages), np.nan)
        super().__init__(
            parts=np.full((_PARTS, 3, averages), np.nan, np.float32),
            days=np.full((_PARTS + 1, 2, averages), np.nan, np.float32),
            silent=np.zeros(averages),
            lender=np.full(averages, -1),
            filled=np.zeros(averages, np.int64),
            length=np.maximum(_SPANS_A_PART * table.span[:, 0], _LEAST_ROWS),
            current=np.tile(NOTHING[:, None], averages),
            rows=np.zeros(averages),
            ends=unknown,
            tails=unknown,
            centre=unknown[0],
            bars=np.tile(_SIDES * np.inf, averages),
        )
        self._table, self.periods = table, Periods()

    def learn(self, record: Floats, chosen: Mask, day: Floats | float) -> None:
        """Add these streams' record to the current part. However long it is, it fills only that one."""
        current = self.current
        peaked = chosen & np.array([record[LEAST] < current[LEAST], record[MOST] > current[MOST]])
        np.copyto(current[:TOTAL], record[:TOTAL], where=peaked)
        np.copyto(self.days[-1], day - _FIRST_DAY, where=peaked)
        np.add(current[TOTAL:], record[TOTAL:], out=current[TOTAL:], where=chosen)
        if (whole := current[COUNT] >= self.length).any():
            self._close(*np.nonzero(whole))

    def records(self) -> tuple[Floats, Floats]:
        """P + 1 x 4 x V x K: each part as a record, and the current one. And P + 1 x 2: their peaks' days."""
        rows = np.broadcast_to(self.rows / np.maximum(self.filled, 1), self.parts[:, 0].shape)
        whole = np.stack([self.parts[:, 0], self.parts[:, 1], self.parts[:, 2] * rows, rows], axis=1)
        whole = np.where(np.isnan(self.parts[:, :1]), NOTHING[:, None, None], whole)
        return np.concatenate([whole, [self.current]]), self.days.astype(np.float64) + _FIRST_DAY

    def span(self) -> Floats:
        """The first and the last day of any peak, with room for their rounding."""
        days, slack = self.days.ravel(), np.spacing(np.float32(_FIRST_DAY))
        return np.asarray(
            np.add([np.fmin.reduce(days) - slack, np.fmax.reduce(days) + slack], _FIRST_DAY, dtype=float)
        )

    def join(
        self, records: Floats, days: Floats, length: Floats, cells: Mask, span: tuple[float, float]
    ) -> None:
        """These averages learn other `records`, in place of their own parts from that `span` of days."""
        own, own_days = self.records()
        replaced = ((own_days >= span[0]) & (own_days <= span[1])).all(axis=1, keepdims=True)
        own, length = np.where(replaced, NOTHING[:, None, None], own), np.maximum(length, self.length)
        for name, blank in self._blanks.items():
            np.copyto(getattr(self, name), blank, where=cells)
        self.length[cells] = length[cells] / _ROUNDING
        for record, day in zip([*records, *own], [*days, *own_days], strict=True):
            self.learn(record, cells, day)

    def take_over(self, average: int, centre: Floats, ends: Floats, rows: Floats) -> None:
        """Only the highest peak is known, so the others are taken to come close to it."""
        k = np.flatnonzero(
            np.isfinite(ends + centre).all(axis=0) & (rows >= _LEAST_PARTS * self.length[average])
        )
        peaks = (
            centre[k] + np.linspace(_LOWEST_TAKEN, 1, _PARTS // 2)[::-1, None, None] * (ends - centre)[:, k]
        )
        self.parts[: _PARTS // 2, :2, average, k], self.parts[: _PARTS // 2, 2, average, k] = peaks, centre[k]
        self.filled[average, k], self.rows[average, k] = _PARTS // 2, rows[k]
        self.length[average, k] = rows[k] / (_PARTS // 2)
        self._measure(np.full(len(k), average), k)

    def bar(self, column: int, bars: Floats) -> None:
        self.bars[..., column] = bars
        averages = np.arange(len(self.filled))
        self._measure(averages, np.full(len(averages), column))

    def widths(self, own: Averaged = ALL) -> Floats:
        """From the low yardstick to the high one, and a tail beyond each."""
        return np.asarray(self.ends[1, own] - self.ends[0, own] + self.tails[:, own].sum(axis=0) + DUST)

    def packed(self, offsets: Floats, resolution: Floats, judged: Mask) -> Floats:
        """As `twin.rarity` takes them. What cannot be judged yet is never rare, unless its signal says so."""
        table, streams, heard = self._table, max(judged.sum(), 1), self.rows >= self.silent
        known, packed = ~np.isnan(self.centre) & judged & heard, np.empty((5, *self.rows.shape))
        ends, tails, base = packed[:2], packed[2:4], packed[4]
        length = np.log(np.maximum(self.rows, 1) / np.maximum(self.filled, 1))
        np.subtract(length, table.share + ~table.sudden * np.log(streams), out=base)
        np.add(self.ends, offsets, out=ends)
        np.add(self._widened_tails(), resolution, out=tails)
        if (self.lender >= 0).any():
            self._borrow(packed)
        for view, own in table.of_view.items():
            if view.bounded:
                pull = self._pull(own, known[own])
                ends[:, own] += _SIDES[..., None] * pull[0]
                tails[:, own] += pull[1]
            if view.exact:
                misfit = self._misfit(own, length[own], streams)
                ends[1, own], tails[1, own], base[own] = 0, misfit**_MISFIT_POWER, -view.share
            if view.rises_only:
                ends[0, own] = -1 / DUST**3
        np.divide(1, np.fmax(tails, DUST, out=tails), out=tails)
        np.copyto(packed, 0, where=~known)
        np.copyto(base, np.where(table.sudden & heard, -NEVER_RARE, NEVER_RARE), where=~known)
        return packed

    def _pull(self, own: slice, known: Mask) -> Floats:
        """On yardstick and tail. As James and Stein shrink means: a group's peaks say more than one's."""
        sizes = np.where(known, [self.ends[1, own] - self.centre[own], self.tails[1, own]], np.nan)
        return np.asarray(_SHRINKAGE * (quantiles(sizes.transpose(2, 0, 1), 0.5)[0, ..., None] - sizes))

    def _misfit(self, own: slice, length: Floats, streams: int) -> Floats:
        """An exact view's peaks should be about as rare as a part is long. By what factor are they rarer?"""
        yardstick, spread = self.ends[1, own], self.tails[1, own]
        by_chance = np.maximum(length + 2 / np.sqrt(streams), _CHANCE_PEAK) + _CHANCE_SPREAD
        # Its lower peaks say whether that is always so.
        always = np.fmax((yardstick - spread) / (by_chance - _CHANCE_LEAD) - 1, 0)
        alone = np.fmax((yardstick + spread) / by_chance - 1, always)
        # One bank serves all, so a stream spoils it for the others too: a little, unless it always misfits.
        shared = np.minimum(alone, _NOW_AND_THEN + always).sum(axis=1, keepdims=True) / streams
        return np.asarray(1 + (alone + shared) / 2)

    def _borrow(self, packed: Floats) -> None:
        """The wider is the one that lets more pass before a value is as rare as once a month."""
        table, at, (low, high, *tails, base) = self._table, (self.lender, np.arange(self.streams)), packed
        beyond = table.shape * np.expm1(np.maximum(np.log(_MONTH_DAYS * table.day) - base, 0) / table.shape)
        widths = high - low + beyond * sum(tails)
        np.copyto(packed, packed[:, *at], where=(self.lender >= 0) & (widths[at] > widths))

    def _widened_tails(self) -> Floats:
        """For a short past. Those of noise and of a short cycle stay as they are."""
        table = self._table
        single, mean = (table.places.get(("level", scale), 0) for scale in (1, 16))
        if not (slow := np.interp(zeroed(self.widths(mean) / self.widths(single)), _SLOW, [0, 1])).any():
            return self.tails
        # Von Neumann's ratio of the parts' means is 2 if they are independent, and near 0 for a trend.
        means = self.parts[:, 2, single].astype(np.float64)
        steps, away = (
            np.fmax(each**2, 0).sum(axis=0) for each in (means[1:] - means[:-1], means - self.centre[single])
        )
        wanders = slow * np.interp(steps / (away + DUST), _TRENDING, [1, 0])
        short = np.maximum(_YOUTH_DAYS * table.day * ~table.sudden / np.maximum(self.rows, 1), 1)
        return np.asarray(self.tails * short ** (_YOUTH_POWER * wanders)) if wanders.any() else self.tails

    def _close(self, v: NDArray[np.intp], k: NDArray[np.intp]) -> None:
        least, most, total, count = self.current[:, v, k]
        self.parts[self.filled[v, k], :, v, k] = np.column_stack([least, most, total / count])
        self.days[self.filled[v, k], :, v, k] = self.days[-1, :, v, k]
        self.current[:, v, k] = NOTHING[:, None]
        self.filled[v, k] += 1
        self.rows[v, k] += count
        if (full := self.filled[v, k] == _PARTS).any():
            self._merge(v[full], k[full])
        for start in range(0, len(v), _CELLS_AT_ONCE):
            self._measure(v[start:][:_CELLS_AT_ONCE], k[start:][:_CELLS_AT_ONCE])

    def _merge(self, v: NDArray[np.intp], k: NDArray[np.intp]) -> None:
        pairs, days = (
            each[:_PARTS, :, v, k].reshape(_PARTS // 2, 2, -1, len(v)) for each in (self.parts, self.days)
        )
        further = (_SIDES * pairs[:, :, :2]).argmax(axis=1, keepdims=True)
        peaks, days = (np.take_along_axis(each[:, :, :2], further, 1)[:, 0] for each in (pairs, days))
        merged = np.concatenate([peaks, pairs[:, :, 2:].mean(axis=1)], axis=1)
        self.parts[:, :, v, k] = np.concatenate([merged, merged * np.nan])
        self.days[:_PARTS, :, v, k] = np.concatenate([days, days * np.nan])
        self.filled[v, k] = _PARTS // 2
        self.length[v, k] = self.rows[v, k] / (_PARTS // 2)

    def _measure(self, v: NDArray[np.intp], k: NDArray[np.intp]) -> None:
        table = self._table
        ready = (self.filled[v, k] >= _LEAST_PARTS) & (self.rows[v, k] >= table.least_rows[v])
        if not ready.any():
            return
        v, k = v[ready], k[ready]
        most = int((filled := self.filled[v, k]).max())
        parts = self.parts[:most].reshape(most, 3, -1).take(v * self.streams + k, axis=2).astype(np.float64)
        np.copyto(parts, np.nan, where=np.arange(1, most + 1)[:, None, None] <= table.early[v] * filled)
        (centre,), (height,) = quantiles(parts[:, 2], 0.5), quantiles(parts[:, 1] - parts[:, 0], 0.5)
        peaks = _SIDES * (parts[:, :2] - centre)
        if np.isfinite(bars := self.bars[:, v, k]).any():
            peaks[_SIDES * parts[:, :2] > _SIDES * bars] = np.nan
        if self.periods:
            felt = (_SPANS_FELT * table.span[v, 0] + LONG_SPAN) / table.day
            marked = self.periods.faulty(self.days[:most, :, v, k] + np.float64(_FIRST_DAY), k.tolist(), felt)
            # With too few peaks left, a stream is better judged by all of them.
            peaks[marked & ((~marked & ~np.isnan(peaks)).sum(axis=0) >= _LEAST_PARTS // 2)] = np.nan
        yardstick, lower = zeroed(quantiles(peaks, _YARDSTICK, _LOWER_PEAK))
        if (alike := table.symmetric[v]).any():  # twice the peaks make a steadier yardstick
            both = quantiles(peaks[..., alike].reshape(-1, alike.sum()), _YARDSTICK, _LOWER_PEAK)
            own = yardstick[:, alike] * ~table.bounded[v][alike]  # what it often does on one side is common
            yardstick[:, alike], lower[:, alike] = np.fmax(own, both[0]), zeroed(both[1])

        # A stream that has only ever left its centre on one side may yet do so a little on the other.
        reach, spread = np.maximum(yardstick, height / 4), yardstick - lower
        tails = np.where(
            table.bounded[v], _OF_BOUNDED_SPREAD * spread, _OF_REACH * reach + _OF_SPREAD * spread
        )
        tails *= 1 + _FEW_SPANS * table.span[v, 0] / self.rows[v, k] * ~table.bounded[v]
        tails = np.where(table.exact[v], spread, tails)
        self.ends[:, v, k], self.tails[:, v, k], self.centre[v, k] = (
            centre + _SIDES * yardstick,
            tails,
            centre,
        )
