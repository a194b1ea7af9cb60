"""What the rest of its group says that a stream should read.

That covers on and off, load, set points and weather with no notion of any of them. The fit is made on an
even sample of the past, and judges only later rows.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Readings, each_row
from steinwatch_fusion.baseline.components import MOST_RELATED
from steinwatch_fusion.baseline.held import Levels, carried_forward, latest_rows
from steinwatch_fusion.baseline.later import LARGE_FIT, Later
from steinwatch_fusion.baseline.records import FIT_ROWS, Floats, Mask
from steinwatch_fusion.baseline.regression import Fit, fit_relations, in_keeping
from steinwatch_fusion.baseline.ring import Ring
from steinwatch_fusion.baseline.views import Smoother
from steinwatch_fusion.state.columns import Chosen, PerStream
from steinwatch_fusion.state.snapshot import State

_AVERAGES = (8.0, 32.0)  # rows, for a stream that follows another with a lag
_CELL = len(_AVERAGES) + 2  # of the sample: a level, its averages, and whether it was seen
_SAMPLE_ROWS = 4096  # enough for the bends of thirty streams
_REFIT = 1 / 8  # of the sample is new at each fit; less would hardly change it
_JOINING = 1 / 4  # the share of the sample that a stream must have been there for, to explain others
_REGULAR = 1 / 2  # and the share of those rows in which it must have been read
_GUESSED = 9.0  # times its variance: the error of a guess lasts, where noise would average out
_GOLDEN = (5**0.5 - 1) / 2  # its multiples pick rows evenly, and in step with no machine's period


class Residuals(NamedTuple):
    """N x K each, in the units of the levels."""

    errors: Floats  # over the noise shape; NaN where nothing is expected
    expected: Floats
    shape: Floats
    filled: Floats  # the levels, with guesses for absent members
    seen: Mask
    averages: Floats  # N x 2 x K, with guesses for the dropped
    own_averages: Floats
    settled: Floats  # N: rows since the last gap


class Relations(PerStream):
    averages: Floats
    held_error: Floats
    since: Floats  # the first row that may be learned from

    def __init__(self, memory: float) -> None:
        super().__init__(averages=[np.nan] * 2, held_error=np.nan, since=np.inf)
        self.fit: Fit | None = None
        self._coming: Later[Fit | None] | None = None
        self._memory, self._smooth = memory, Smoother(*_AVERAGES)
        self._sample, self._rows = Ring(np.float32), Ring()  # the cells, and their rows' numbers
        self._rows.resize(_SAMPLE_ROWS, 1)
        self._stride, self._fresh, self._settled = 1, 0, 0.0

    def add(self, streams: int) -> None:
        super().add(streams)
        if self.streams > MOST_RELATED:
            self.fit, self._coming, self._sample = None, None, Ring(np.float32)
            return
        self._sample.resize(_SAMPLE_ROWS, _CELL * self.streams)
        if self.fit:
            self.fit = _widened(self.fit, streams)

    def run(self, rows: Readings, levels: Levels, dropped: Mask, interval: float) -> Residuals | None:
        """The `dropped` streams explain no others. The state does not change until `record`."""
        if not 1 < self.streams <= MOST_RELATED:
            return None
        fit, seen, filled = self.fit, levels.fresh & ~dropped, levels.levels.copy()
        errors, expected, shape = np.full((3, *filled.shape), np.nan)
        # The averages take three times their length to forget a gap.
        gap = latest_rows(rows.steps[:, None] > _AVERAGES[0] * interval)[:, 0]
        settled = np.arange(len(gap), dtype=float) - np.where(gap >= 0, gap, -1 - self._settled)
        if fit:
            standard = fit.standardized(filled)
            doubt = _guess(standard, ~seen[:, fit.members], fit)
            guessed = fit.means + fit.scales * standard
            filled[:, fit.members] = np.where(seen[:, fit.members], filled[:, fit.members], guessed)
        # A dropped stream's own averages go on, so that they are right when it is back.
        own = self._smooth(np.where(dropped & levels.fresh, levels.levels, filled), self.averages)
        averages = own
        if fit:
            slow = np.nan_to_num(fit.standardized(own))
            if (absent := dropped[fit.members]).any():
                slow = slow.reshape(-1, len(absent)).copy()
                _guess(slow, np.broadcast_to(absent, slow.shape), fit)
                slow, averages = slow.reshape(len(own), -1, len(absent)), own.copy()
                averages[:, :, fit.members[absent]] = (fit.means + fit.scales * slow)[:, :, absent]
            expected, shape = fit.foretell(standard, slow)
            shape *= np.sqrt(1 + _GUESSED * doubt / fit.noise**2)
            usable = fit.related & (settled >= 3 * _AVERAGES[-1])[:, None]
            expected[~usable] = np.nan
            errors = carried_forward(
                np.where(levels.fresh, (levels.levels - expected) / shape, np.nan), self.held_error
            )
            errors[~usable | np.isnan(levels.levels)] = np.nan
        return Residuals(errors, expected, shape, filled, seen, averages, own, settled)

    def record(self, run: Residuals, levels: Levels, first_row: int, rows: int, taught: Mask) -> None:
        """Keep the first rows of the last `run`. The `taught` streams are learned even while dropped."""
        self.averages, self.held_error = run.own_averages[rows - 1].copy(), run.errors[rows - 1].copy()
        self._settled = float(run.settled[rows - 1])
        numbers = first_row + np.arange(rows)
        seen = run.seen[:rows] | (levels.fresh[:rows] & taught)
        if np.isinf(self.since).any():
            self.since = np.minimum(self.since, np.where(seen.any(axis=0), numbers[seen.argmax(0)], np.inf))
        if (picked := np.flatnonzero(_is_picked(numbers, self._stride) & seen.any(axis=1))).size:
            filled = np.where(seen[picked], levels.levels[picked], run.filled[picked])
            averages = np.where(seen[picked, None], run.own_averages[picked], run.averages[picked])
            cells = np.stack([filled, *averages.swapaxes(0, 1), seen[picked]], axis=2)
            self._sample.extend(cells.reshape(len(picked), -1))
            self._rows.extend(numbers[picked, None])
            self._fresh += len(picked)

    def review(self, now: bool = False) -> None:
        """Take up the fit that was under way, and begin another if that is due."""
        if coming := self._coming:
            fit, self._coming = coming.result(), None
            self.fit = fit and _widened(fit, self.streams - len(fit.related))
        due = self._fresh >= _REFIT * len(self._sample) or now
        if not due or len(self._sample) < FIT_ROWS or self.streams > MOST_RELATED:
            return
        self._fresh = 0
        cells, numbers = self._cells()
        work = partial(_refit, cells, numbers, self.since.copy(), self.fit)
        self._thin()
        if now or len(cells) * self.streams < LARGE_FIT:
            self.fit = work()
        else:
            self._coming = Later(work)

    def unsettle(self) -> None:
        """The averages hold readings that meant nothing."""
        self._settled = 0

    def effects(self, levels: Floats, rows: float = np.inf) -> Floats:
        """K x K: what a rise of one in a row's stream does to each column's error, after so many rows."""
        assert self.fit
        fit, effects = self.fit, np.eye(self.streams)
        weights = fit.by_member()
        slopes = np.ones(weights.shape[:2])
        if len(fit.bends):
            slopes[1:3] = 1 - (1 - 1 / np.array(_AVERAGES)[:, None]) ** rows
            slopes[3:] = fit.standardized(levels) > fit.bends
        effects[fit.members] -= (weights * slopes[:, :, None]).sum(axis=0) / fit.scales[:, None]
        return effects

    def influences(self, column: int) -> Floats:
        """How much each stream has to say in what is expected of this one."""
        found = np.zeros(self.streams)
        if (fit := self.fit) and fit.related[column]:
            found[fit.members] = fit.means
            slopes = self.effects(found)[fit.members, column] * (fit.members != column)
            found[fit.members] = np.abs(slopes) * fit.scales
        return found

    def correlations(self, column: int) -> Floats:
        """Of this stream's level with each stream's; 0 where that is not known."""
        found = np.zeros(self.streams)
        if self.fit and column in self.fit.members:
            found[self.fit.members] = np.linalg.solve(self.fit.precision, self.fit.members == column)
        return found

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        """Put the saved sample in place of these streams' own. `review` must follow."""
        saved = state["sample"]["rows"]
        if self.streams > MOST_RELATED or not saved.size:
            return
        cells, numbers = self._cells()
        old = np.full((len(saved), self.streams, _CELL), np.nan, np.float32)
        if (numbers < 0).sum() == len(saved):  # other streams of the same baseline came first
            old = cells[: len(saved)]
        old[:, columns] = saved.reshape(len(saved), -1, _CELL)[:, saved_columns]
        own = numbers[:, 0] >= 0
        # The saved rows come before row 0.
        self._fill(np.vstack([old, cells[own]]), np.vstack([np.arange(-len(old), 0)[:, None], numbers[own]]))
        known = state["rows"]["rows"] >= state["since"][saved_columns]
        self.since[columns] = np.where(known.any(axis=0), known.argmax(axis=0) - len(old), np.inf)
        self._stride = max(self._stride, state["stride"])

    def state(self) -> State:
        coming = [self._coming.result()] if self._coming else []
        return {
            **super().state(),
            "fit": self.fit and self.fit._asdict(),
            "coming": [fit and fit._asdict() for fit in coming],
            "sample": self._sample.state(),
            "rows": self._rows.state(),
            "stride": self._stride,
            "fresh": self._fresh,
            "settled": self._settled,
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.fit = Fit(**state["fit"]) if state["fit"] else None
        coming = [Fit(**fit) if fit else None for fit in state.get("coming", ())]
        self._coming = Later(coming.pop) if coming else None
        self._sample.restore(state["sample"])
        self._rows.restore(state["rows"])
        self._stride, self._fresh, self._settled = state["stride"], state["fresh"], state["settled"]

    def _cells(self) -> tuple[NDArray[np.float32], Floats]:
        rows = len(self._sample)
        return self._sample.latest(rows).reshape(rows, self.streams, _CELL), self._rows.latest(rows)

    def _fill(self, cells: NDArray[np.float32], numbers: Floats) -> None:
        self._sample.restore(
            {"capacity": _SAMPLE_ROWS, "rows": cells.reshape(len(cells), _CELL * self.streams)}
        )
        self._rows.restore({"capacity": _SAMPLE_ROWS, "rows": numbers})

    def _thin(self) -> None:
        """Keep every other row of a sample that is nearly full, until it reaches over the whole memory."""
        if len(self._sample) > (1 - _REFIT) * _SAMPLE_ROWS and self._stride * _SAMPLE_ROWS < self._memory:
            cells, numbers = self._cells()
            self._stride *= 2
            kept = np.where(
                numbers[:, 0] < 0, np.arange(len(numbers)) % 2, _is_picked(numbers[:, 0], self._stride)
            )
            self._fill(cells[kept > 0], numbers[kept > 0])


def _refit(cells: NDArray[np.float32], numbers: Floats, since: Floats, before: Fit | None) -> Fit | None:
    seen = (cells[:, :, 3] == 1) & (numbers >= since)
    present = (numbers >= since).mean(axis=0) >= _JOINING
    shared = numbers[:, 0] >= since[present].max(initial=0)
    if not shared.all():
        cells, seen = cells[shared], seen[shared]
    regular = present & (seen.sum(axis=0) >= _REGULAR * len(seen))
    averages: NDArray[Any] = cells[:, :, 1:3].swapaxes(1, 2)  # widened only if they are used
    sample = cells[:, :, 0].astype(np.float64), averages, seen
    fit = fit_relations(*sample, regular)
    return in_keeping(fit, before, *sample) if fit and before else fit


def _is_picked(rows: NDArray[np.int64] | Floats, stride: int) -> Mask:
    return np.asarray(rows * _GOLDEN % 1 * stride < 1)


def _guess(standard: Floats, absent: Mask, fit: Fit) -> Floats:
    """Give absent members their mean given the others. Return the variance that this adds to each error.

    With the precision Q, that is z_a = -Q_aa^-1 Q_ao z_o, and its covariance is Q_aa^-1.
    """
    doubt = np.zeros((len(standard), len(fit.related)))
    counts = absent.sum(axis=1)
    if not counts.any():
        return doubt
    standard[absent] = 0
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        patterns, which = np.unique(
            np.nonzero(absent[rows])[1].reshape(-1, count), axis=0, return_inverse=True
        )
        covariances = np.linalg.inv(fit.precision[patterns[:, :, None], patterns[:, None, :]])
        variances = np.einsum("pjj->pj", covariances)[:, None]
        doubt[rows] = (variances @ (fit.by_member() ** 2).sum(axis=0)[patterns])[which.ravel(), 0]
        places = patterns[which.ravel()]
        pull = np.take_along_axis(each_row(standard[rows], fit.precision), places, 1)
        standard[rows[:, None], places] = -(covariances[which.ravel()] @ pull[:, :, None])[:, :, 0]
    return doubt


def _widened(fit: Fit, streams: int) -> Fit:
    if not streams:
        return fit

    def padded(array: Floats, value: float) -> Floats:
        return np.concatenate([array, np.full((*array.shape[:-1], streams), value)], axis=-1)

    return fit._replace(
        related=np.pad(fit.related, (0, streams)),
        weights=padded(fit.weights, 0),
        farthest=padded(fit.farthest, 1),
        noise=padded(fit.noise, 1),
        span=np.stack([padded(fit.span[0], 0), padded(fit.span[1], 1)]),
        shape=padded(fit.shape, 1),
    )
