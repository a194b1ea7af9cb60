"""Exponential moving averages: m <- m + (x - m) / s, at several scales s."""

import numpy as np

from steinwatch_fusion.baseline.kernel import kernel
from steinwatch_fusion.baseline.records import Floats


def smoothed(x: Floats, before: Floats, *scales: float) -> Floats:
    """S x N x K, of N x K values, going on from S x K. A NaN changes nothing."""
    averages = np.empty((len(before), *x.shape))
    kernel().smooth(np.ascontiguousarray(before), np.array(scales, float), np.ascontiguousarray(x), averages)
    return averages
