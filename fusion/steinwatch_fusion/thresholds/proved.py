"""Thresholds for which the mean time to a false alarm is at least the budget, by theorem."""

import math
from collections.abc import Sequence

from steinwatch_fusion.detectors import DetectorSpec


def proved_thresholds(specs: Sequence[DetectorSpec], arl: float) -> tuple[float, ...]:
    """Each detector gets an equal share of the budget, and each of its windows an equal share of that.

    An SRRS statistic R, or the like sum that lies above a CuSum, has E[R_n] = n. So the sum of them all
    has E[T] = E[sum at T] / their number >= e^b / their number. GLR is no martingale and only gives
    P(T <= n) <= n p, whence E[T] >= 1 / 2p: with it in the bank, every share is halved.
    """
    share = arl * len(specs) * (2 if any(spec.kind.is_chi_square for spec in specs) else 1)
    return tuple(_threshold(spec, share) for spec in specs)


def _threshold(spec: DetectorSpec, arl: float) -> float:
    every_window = spec.uses_window and spec.options.get("parallel", True)
    y = math.log(arl * (spec.window if every_window else 1))
    if spec.kind.is_chi_square:
        # Laurent and Massart (2000): P(chi2_K / 2 >= K / 2 + sqrt(K y) + y) <= e^-y
        return spec.streams / 2 + math.sqrt(spec.streams * y) + y
    return y
