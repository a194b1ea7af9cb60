"""The window-limited CuSum test: estimate the shift from the last w ticks, and sum the evidence."""

import numpy as np

from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.detectors.estimators import blend_evidence
from steinwatch_fusion.detectors.kernel import Test
from steinwatch_fusion.detectors.spans import products
from steinwatch_fusion.detectors.tick import Tick
from steinwatch_fusion.detectors.windows import WindowedDetector


class WlCusum(WindowedDetector):
    """The largest of the sums of all windows from 1 to W; with `parallel=False`, that of W alone.

    Section II-B of the paper. A sum is 0 until its window has filled.

    >>> from steinwatch_fusion import make_detector
    >>> make_detector("ml-wl-cusum", streams=2, window=1).run([[1, 1], [1, 1], [0, 0]])
    array([0., 1., 0.])
    """

    @property
    def window_sums(self) -> Floats:
        """For calibration: the sums, from window 1 up. The view is live until a restore."""
        return self._arrays["sums"]

    def _shapes(self, ticks: int) -> dict[str, tuple[int, ...]]:
        # `climbs` counts the ticks since each sum last started from 0.
        return {**super()._shapes(ticks), "sums": (self.spec.window,), "climbs": (self.spec.window,)}

    def _test(self) -> Test:
        return Test.PARALLEL_WL_CUSUM if self.spec.option("parallel") else Test.SINGLE_WL_CUSUM

    def _step(self, tick: Tick) -> float:
        cross, moments = self._cross(tick), self._arrays["moments"]
        if not tick.complete:
            moments = moments - self._window_moments(tick.missing)
        evidence = blend_evidence(self._estimators[0], products(moments, cross, tick, self._target))
        sums, climbs = self._arrays["sums"][: self._ticks], self._arrays["climbs"][: self._ticks]
        climbs[:] = np.where(sums > 0, climbs, 0) + 1
        # S_n = max(S_{n-1}, 0) + theta.x - |theta|^2 / 2
        sums[:] = np.maximum(sums, 0) + evidence[1 : len(sums) + 1]
        self._push(tick, cross)
        return float(self._arrays["sums"][self._leader()])

    def _leader(self) -> int:
        return int(self._arrays["sums"].argmax()) if self.spec.option("parallel") else self.spec.window - 1

    def _change_age(self) -> int:
        return int(self._arrays["climbs"][self._leader()]) + 1
