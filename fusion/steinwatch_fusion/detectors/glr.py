"""The window-limited generalized likelihood ratio test: fit the shift and its time after the fact."""

import numpy as np

from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.detectors.kernel import Test
from steinwatch_fusion.detectors.spans import COUNT, ENERGY
from steinwatch_fusion.detectors.tick import Tick
from steinwatch_fusion.detectors.windows import WindowedDetector


class Glr(WindowedDetector):
    """The largest |S_w|^2 / 2w over the windows w from 1 to W (section II-B of the paper).

    >>> from steinwatch_fusion import make_detector
    >>> make_detector("glr", streams=2).run([[1, 1], [1, 1]])
    array([1., 2.])
    """

    def _test(self) -> Test:
        return Test.GLR

    def _step(self, tick: Tick) -> float:
        self._push(tick, self._cross(tick))
        return float(self._ratios(self._ticks + 1).max())

    def _ratios(self, ticks: int) -> Floats:
        moments = self._arrays["moments"][:, 1 : ticks + 1]
        w = np.arange(1, moments.shape[1] + 1)
        # The threshold counts on 1 from each reading's square, so a missing reading is credited with that.
        ratios: Floats = (moments[ENERGY] + (w * self.streams - moments[COUNT])) / (2 * w)
        return ratios

    def _change_age(self) -> int:
        return int(self._ratios(max(self._ticks, 1)).argmax()) + 1
