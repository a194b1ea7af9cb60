"""For how long a stream that often rests has been running, or resting: a pump that runs on, or a meter
that never stands still. The signal is the root of the rows, and is negative at rest.
"""

import numpy as np

from steinwatch_fusion.baseline.held import latest_rows
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.view import Average, Signals, Usual, View
from steinwatch_fusion.state.columns import PerStream

_AT_REST = 0.1  # of the way from its lowest level to its mean
_A_WHILE = 8  # rows, in which the bank can still find that it has stopped
_OFTEN = 0.2  # of the time; a stream that only wanders is so low far more seldom


class Duration(View):
    name, share, about, least_tail = "duration", 3.0, "duration", 0.1
    rest: Floats  # the level up to which it rests
    rows: Floats  # that it has been running; or resting, as a negative number
    counts: Floats  # 2 x K: its rows at rest, and in all
    rests: Mask

    def __init__(self) -> None:
        PerStream.__init__(self, rest=np.nan, rows=0.0, counts=[0.0, 0.0], rests=False)

    def averages(self, day: float) -> list[Average]:
        return [Average(1, span=16)]

    def signal(self, signals: Signals, day: float) -> Floats:
        resting, running = signals.levels <= self.rest, signals.levels > self.rest
        self.counts += [resting.sum(axis=0), (resting | running).sum(axis=0)]
        signal = np.full(resting.shape, np.nan)
        if (own := self.rests).any():
            ran, rested = (
                _run_lengths(state[:, own], np.maximum(sign * self.rows[own], 0))
                for sign, state in ((1, running), (-1, resting))
            )
            signal[:, own], self.rows[own] = np.sqrt(ran) - np.sqrt(rested), ran[-1] - rested[-1]
        return signal

    def has_rested(self, levels: Floats) -> Mask:
        """Of the rows that `signal` gets next."""
        return self.rests & (_run_lengths(levels <= self.rest, np.maximum(-self.rows, 0)) > _A_WHILE)

    def review(self, usual: Usual) -> None:
        self.rest = usual.lowest + _AT_REST * (usual.mean - usual.lowest)
        self.rests = self.counts[0] > _OFTEN * self.counts[1]


def _run_lengths(state: Mask, before: Floats) -> Floats:
    ended = latest_rows(~state)
    return np.asarray(np.arange(len(state))[:, None] - np.where(ended >= 0, ended, -1 - before), float)
