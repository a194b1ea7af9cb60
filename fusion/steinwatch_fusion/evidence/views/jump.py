"""Several streams that jump in one tick, each by far more than it usually does: an event, however short.

Such events come from switching and not from noise, so their rarity is counted in days. A jump to where the
streams often stay is most likely a start or a stop, and must be far larger than one that leaves their range.
It must also be larger than any start that they have made twice.
"""

import math

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.baseline.smoother import smoothed
from steinwatch_fusion.evidence.view import Signals, Usual, View
from steinwatch_fusion.state.columns import PerStream

TOGETHER = 3  # streams; two may be the channels of one faulty sensor
_LARGE = 0.02  # the share of a stream's errors that are larger than its usual jump
_NORMAL_JUMP = 2.3  # deviations, which is what that share means for normal noise
_ROWS_A_STEP = 500  # in which the usual jump may change by a factor of e
_LATELY, _OF_LATELY = 16, 5.0  # in a gusty spell, the usual jump is five times the mean of these rows
_WILD = 30.0  # deviations, at which an error is cut for that mean
_FAR, _FARTHEST = 2.0, 20.0  # usual jumps: one counts by its logarithm between these
_WITHIN_RANGE = 3.0  # is taken off the sum of those, unless a stream leaves its range
_MARGIN = 0.75  # of its range, by which a stream must leave it: that shows under two thirds of a brief move
_LEAST_DAYS, _STEEPNESS = 4.0, 4.0  # the wait for the least jump, and how its log grows with the sum


class Jump(View):
    # Its history only vetoes what is no larger than in many parts of the past.
    name, share, about, least_tail = "jump", -7.0, "forecast", 0.1
    rises_only = True
    usual: Floats
    lately: Floats  # 1 x K
    range: Floats  # 2 x K
    counts: Floats  # 2 x K, since the last review: its larger errors, and all
    starts: Floats  # 3 x K: its second largest jump within range, its largest, and that since the last review

    def __init__(self) -> None:
        PerStream.__init__(
            self, usual=_NORMAL_JUMP, lately=[0.0], range=[np.nan] * 2, counts=[0.0] * 2, starts=[0.0] * 3
        )

    def signal(self, signals: Signals, day: float) -> Floats:
        sizes = np.fmax(np.abs(signals.surprises), 0)
        self.counts += [(sizes > self.usual).sum(axis=0), (sizes > 0).sum(axis=0)]
        before, lately = self.lately, smoothed(np.minimum(sizes, _WILD), self.lately, _LATELY)[0]
        self.lately = lately[-1:].copy()
        if np.count_nonzero(sizes > _FAR * self.usual) < TOGETHER:  # as in nearly all rows
            return np.zeros(sizes.shape)
        usual = np.maximum(self.usual, _OF_LATELY * np.vstack([before, lately[:-1]]))
        logs = np.log((sizes / usual).clip(_FAR, _FARTHEST) / _FAR)
        leaves = (logs > 0) & ((signals.readings < self.range[0]) | (signals.readings > self.range[1]))
        total = np.sort(logs, axis=1)[:, : 1 - TOGETHER].sum(axis=1, keepdims=True) * (logs > 0)
        within = ~leaves.any(axis=1, keepdims=True)
        self.starts[2] = np.maximum(self.starts[2], (total * within).max(axis=0))
        total -= within * (_WITHIN_RANGE + self.starts[0])
        return np.where(total > 0, math.log(_LEAST_DAYS * day) + _STEEPNESS * total, 0.0)

    def review(self, usual: Usual) -> None:
        """The usual jump follows Robbins and Monro's recursion for a quantile."""
        larger, rows = self.counts
        step = np.minimum(larger / _LARGE - rows, 2 * rows) / _ROWS_A_STEP
        self.usual = np.maximum(self.usual * np.exp(step), _NORMAL_JUMP)
        self.range = usual.range + _MARGIN * (usual.range - usual.range[::-1])
        self.starts[:2] = np.sort(self.starts, axis=0)[1:]
        self.counts[:] = self.starts[2] = 0
