"""Page's CuSum test for a shift that is known: the delay that no other test can beat for that shift."""

import math

import numpy as np

from steinwatch_fusion.detectors.base import Statistic
from steinwatch_fusion.detectors.kernel import Test
from steinwatch_fusion.detectors.spec import DetectorSpec
from steinwatch_fusion.detectors.targets import Target
from steinwatch_fusion.detectors.tick import Tick


class Cusum(Statistic):
    """Without a `shift`, it looks for an equal rise of norm 1 in all streams.

    >>> from steinwatch_fusion import make_detector
    >>> make_detector("cusum", streams=2, shift=[2, 0]).run([[0, 5], [2, 5], [2, 5]])
    array([-2.,  2.,  4.])
    """

    @staticmethod
    def _target_of(spec: DetectorSpec) -> Target:
        shift = spec.options.get("shift", 1 / math.sqrt(spec.streams))
        return Target(np.full((1, spec.streams), shift), is_point=True)

    def _shapes(self, ticks: int) -> dict[str, tuple[int, ...]]:
        return {"climbs": (1,)}

    def _test(self) -> Test:
        return Test.CUSUM

    def _step(self, tick: Tick) -> float:
        shift = np.where(tick.missing, 0, self._target.axes[0])
        last, climbs = float(self._arrays["head"][1]), self._arrays["climbs"]
        climbs[0] = climbs[0] + 1 if last > 0 else 1
        # W_n = max(W_{n-1}, 0) + theta.x - |theta|^2 / 2
        return max(last, 0) + float(shift @ (tick.x - shift / 2))

    def _change_age(self) -> int:
        return int(self._arrays["climbs"][0])

    def _admit(self, first_new: int) -> None:
        """Nothing is kept by stream."""
