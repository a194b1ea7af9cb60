"""Several streams that jump in one tick, each by far more than it usually does: an event, however short."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Signals, Usual, View
from steinwatch_fusion.state.columns import PerStream

TOGETHER = 3  # streams; two may be the channels of one faulty sensor
_LARGE = 0.02  # the share of a stream's errors that are larger than its usual jump
_NORMAL_JUMP = 2.3  # deviations, which is what that share means for normal noise
_FAR = 1.5
_LARGEST = 10.0
_ROWS_A_STEP = 500  # in which the usual jump may change by a factor of e


class Jump(View):
    name, share, about, least_tail, rises_only = "jump", -3.0, "forecast", 0.05, True
    bounded = True
    usual: Floats
    counts: Floats  # 2 x K, since the last review: its larger errors, and all

    def __init__(self, day: float) -> None:
        PerStream.__init__(self, usual=_NORMAL_JUMP, counts=[0.0, 0.0])

    def signal(self, signals: Signals) -> Floats:
        """A stream's jump counts as far as enough others match it."""
        sizes = np.fmax(np.abs(signals.surprises) / self.usual, 0)
        self.counts += [(sizes > 1).sum(axis=0), (sizes > 0).sum(axis=0)]
        if self.streams < TOGETHER:
            return np.full(sizes.shape, np.nan)
        logs = np.log((sizes / _FAR).clip(1, _LARGEST))
        return np.sort(logs, axis=1)[:, : 1 - TOGETHER].sum(axis=1, keepdims=True) * (sizes > _FAR)

    def review(self, usual: Usual) -> None:
        """Robbins and Monro's recursion for a quantile."""
        larger, rows = self.counts
        self.usual = np.maximum(
            self.usual * np.exp(np.minimum(larger / _LARGE - rows, 2 * rows) / _ROWS_A_STEP), _NORMAL_JUMP
        )
        self.counts[:] = 0
