"""The second stage: takes out what the streams' errors have in common.

The whitening is the symmetric one. Of all whitenings it changes each stream least, so a shift in a
few streams stays in a few, and it does not depend on their order.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import each_row
from steinwatch_fusion.baseline.components import Components, fit_components
from steinwatch_fusion.baseline.covariance import Spectrum
from steinwatch_fusion.baseline.lags import LAG_EDGES, PAST, lag_sums
from steinwatch_fusion.baseline.later import LARGE_FIT, Later
from steinwatch_fusion.baseline.predictors import GROWTH
from steinwatch_fusion.baseline.records import FEW_READINGS, FIT_ROWS, FOLLOW, MEMORY, Floats, Mask
from steinwatch_fusion.baseline.ring import Ring
from steinwatch_fusion.state.snapshot import State

_CELLS, _LEAST_ROWS = 2_000_000, 384  # of errors: 4 MB, but enough to find the factors of any group
_MOST_ROWS = int(MEMORY)
_GRID = 2**20  # on a binary grid all sums are exact, so they do not depend on where the rows were cut


class Decorrelator:
    def __init__(self) -> None:
        self.components = Components.none(0)
        self._coming: Later[Components] | None = None
        self._errors = Ring(np.float16)
        self._scores = np.zeros((PAST, 0))
        self._absent = np.zeros(0, bool)
        self._fresh = 0

    def add(self, streams: int) -> None:
        if coming := self._coming:
            self._use(coming.result())
        columns = len(self._absent) + streams
        self.components = self.components.spread_over(np.arange(columns) < len(self._absent))
        self._absent = np.pad(self._absent, (0, streams))
        self._errors.resize(max(min(_CELLS // columns, _MOST_ROWS), _LEAST_ROWS), columns)

    def pin(self, chosen: Mask, correlation: Floats) -> None:
        """Use this correlation among these streams, and none for the rest."""
        variances, axes = np.linalg.eigh(correlation)
        self._use(Components.of(Spectrum(np.ones(len(axes)), axes, variances)).spread_over(chosen))

    def adopt(self, columns: NDArray[np.intp], state: State, saved_columns: NDArray[np.intp]) -> None:
        """Put the saved errors in place of these streams' own."""
        own, saved = self._errors.state(), state["errors"]["rows"]
        lacking = max(len(saved) - len(own["rows"]), 0)
        rows = np.pad(own["rows"], ((lacking, 0), (0, 0)), constant_values=np.nan)
        rows[:, columns] = np.nan
        rows[len(rows) - len(saved) :, columns] = saved[:, saved_columns]
        self._errors.restore(own | {"rows": rows})
        self.fit()

    def run(self, errors: Floats) -> Floats:
        """Whitened rows, NaN where missing. The state does not change until `record`."""
        scales, axes, variances, readers, lag_weights, _ = self.components
        if readers.size:
            past = lag_sums(np.concatenate([self._scores, self._scores_of(errors)]))
            errors = errors - each_row(past.reshape(len(errors), -1), lag_weights.reshape(-1, len(scales)))
        y: Floats = errors / scales
        if not len(variances):
            return y
        missing = np.isnan(y)
        y[missing] = 0
        if missing.any():
            self._fill(y, missing)
        y += each_row(each_row(y, axes) * (variances**-0.5 - 1), axes.T)
        y[missing] = np.nan
        return y

    def record(self, errors: Floats) -> None:
        self._errors.extend(errors.clip(-FOLLOW, FOLLOW))
        self._fresh += len(errors)
        if self.components.readers.size:
            self._scores = np.concatenate([self._scores, self._scores_of(errors[-PAST:])])[-PAST:]

    def refresh(self, young: bool, absent: Mask, watching: bool) -> None:
        """Fit anew once a fair share of the rows is new; sooner if a stream is young, has left or is back."""
        if coming := self._coming:
            self._use(coming.result())
        rows = len(self._errors)
        due = min(rows // 3, FIT_ROWS) if young else rows // 2
        if rows == _MOST_ROWS and not young:
            due = rows if self.components.variances.size else 2 * rows
        if self.components.readers.size and (absent != self._absent).any():
            due = 0
        self._absent = absent
        if self._fresh < max(due, FEW_READINGS):
            return
        # The latest rows may hold a change that is yet to be found.
        work = self._fitting(min(FEW_READINGS * watching, int(GROWTH * rows)))
        if watching and due and not young and rows * len(absent) >= LARGE_FIT:
            self._coming = Later(work)
        else:
            self._use(work())

    def fit(self) -> None:
        self._use(self._fitting(0)())

    def forget(self, chosen: Mask) -> None:
        state = self._errors.state()
        state["rows"][:, chosen] = np.nan
        self._errors.restore(state)
        self.fit()

    def forgotten(self) -> Mask:
        """Streams gone for so long that their correlation with the others is no longer known."""
        return self._absent & ~self.components.members & bool(self.components.variances.size)

    def recent_errors(self) -> Floats:
        """0 where missing."""
        return np.nan_to_num(self._errors.latest(len(self._errors)).astype(np.float32), copy=False)

    def straying(self, chosen: Mask) -> Mask:
        """Those of these streams whose latest errors add up to a step."""
        found = np.zeros(len(chosen), bool)
        if chosen.any():
            sums = np.nancumsum(self._errors.latest(FIT_ROWS)[::-1, chosen], axis=0, dtype=np.float64)
            found[chosen] = (sums**2 > FOLLOW**2 * np.arange(1, len(sums) + 1)[:, None]).any(axis=0)
        return found

    def discard(self, rows: int, moved: Mask) -> None:
        """A shift in these latest rows would pass for correlation."""
        self._errors.erase(min(rows, int(GROWTH * len(self._errors))), moved)
        self._scores[:] = 0

    def carry(self, shifts: Floats) -> Floats:
        """What lasting shifts in the errors, one a column, become."""
        scales, axes, variances, readers, lag_weights, _ = self.components
        foretold = np.tensordot(np.diff(LAG_EDGES), lag_weights, 1).T @ (readers.T @ shifts)
        # The detectors act before the longest lags have filled, so only part of that is gone.
        y = (shifts - foretold / 2) / scales[:, None]
        return np.asarray(y + axes @ ((variances**-0.5 - 1)[:, None] * (axes.T @ y)))

    def state(self) -> State:
        return {
            "components": self.components._asdict(),
            "coming": self._coming and self._coming.result()._asdict(),
            "errors": self._errors.state(),
            "scores": self._scores.copy(),
            "absent": self._absent.copy(),
            "fresh": self._fresh,
        }

    def restore(self, state: State) -> None:
        self.components = Components(**state["components"])
        self._coming = Later(partial(Components, **state["coming"])) if state.get("coming") else None
        self._errors.restore(state["errors"])
        self._absent = state["absent"].copy()
        self._scores, self._fresh = state["scores"].copy(), state["fresh"]

    def _fitting(self, but_latest: int) -> Callable[[], Components]:
        errors: NDArray[Any] = self._errors.latest(rows := len(self._errors))[: rows - but_latest]
        absent, self._fresh = self._absent, 0
        return lambda: fit_components(errors.astype(np.float32), absent)

    def _use(self, components: Components) -> None:
        self.components, self._coming = components, None
        recent = self._scores_of(self._errors.latest(PAST))
        self._scores = np.pad(recent, ((PAST - len(recent), 0), (0, 0)))

    def _scores_of(self, errors: Floats) -> Floats:
        cut = np.where(np.isnan(errors), 0.0, errors.clip(-FOLLOW, FOLLOW))
        return np.asarray(np.round(each_row(cut, self.components.readers) * _GRID) / _GRID)

    def _fill(self, y: Floats, missing: Mask) -> None:
        """Give missing errors their mean given the others, which adds no evidence of its own.

        With the precision Q = I + A diag(c) A', that is y_m = -Q_mm^-1 Q_mo y_o, or by Woodbury's
        identity -A_m (I + diag(c) A_m' A_m)^-1 diag(c) A_o' y_o.
        """
        axes, variances = self.components.axes, self.components.variances
        rows = np.flatnonzero((missing & axes.any(axis=1)).any(axis=1))
        absent = missing[rows, :, None] * axes
        c = 1 / variances - 1
        system = np.eye(len(c)) + c[:, None] * (axes.T @ absent)
        y[rows] -= (absent @ np.linalg.solve(system, (c * each_row(y[rows], axes))[:, :, None]))[:, :, 0]
