"""How much correlation is left among many streams, where only a few common factors are taken out."""

import numpy as np

from steinwatch_fusion.baseline.components import MOST_RELATED
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.baseline.smoother import smoothed
from steinwatch_fusion.state.columns import Chosen, PerStream
from steinwatch_fusion.state.snapshot import State

_MEMORY = 128  # rows, which give the factor to within an eighth
_CLEAR = 1.5  # four standard errors above 1


class Overlap(PerStream):
    """For independent streams, the product of two successive rows has a variance of K.

    What it has beyond that is the factor by which the bank counts the same evidence over again.
    """

    last: Floats
    saved = ("_measured", "factor")

    def __init__(self) -> None:
        super().__init__(last=0.0)
        self._measured = np.ones((1, 1))
        self.factor = 1.0  # for the thresholds

    def record(self, scores: Floats) -> None:
        if self.streams <= MOST_RELATED:
            return
        rows = np.vstack([self.last, np.nan_to_num(scores)])
        products, self.last = rows[1:] * rows[:-1], rows[-1].copy()
        independent = (products**2).sum(axis=1)
        ratios = products.sum(axis=1) ** 2 / np.where(independent > 0, independent, np.nan)
        self._measured = smoothed(ratios[:, None], self._measured, _MEMORY)[:, -1]

    def review(self) -> None:
        """The factor stays as it is until it is clearly another."""
        found = float(self._measured[0, 0])
        if not 1 / _CLEAR**2 < found / self.factor < (_CLEAR if self.factor == 1 else 1):
            self.factor = round(found * _CLEAR**0.5, 1) if found > _CLEAR else 1.0

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        self._measured, self.factor = state["measured"].copy(), state["factor"]
