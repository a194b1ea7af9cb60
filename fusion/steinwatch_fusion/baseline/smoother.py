"""Exponential moving averages: m <- m + (x - m) / s, at several scales s."""

import numpy as np

from steinwatch_fusion.baseline.kernel import load_kernel
from steinwatch_fusion.baseline.records import Floats


class Smoother:
    """A NaN changes nothing."""

    def __init__(self, *scales: float) -> None:
        self._scales, self._kernel = np.array(scales, float), load_kernel()

    def __call__(self, x: Floats, before: Floats) -> Floats:
        """S x N x K, of N x K values, going on from S x K."""
        averages = np.empty((len(before), *x.shape))
        self._kernel.smooth(np.ascontiguousarray(before), self._scales, np.ascontiguousarray(x), averages)
        return averages
