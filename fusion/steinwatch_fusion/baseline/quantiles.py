"""Quantiles along the first axis that leave NaN out."""

import numpy as np

from steinwatch_fusion.baseline.kernel import kernel
from steinwatch_fusion.baseline.records import Floats


def quantiles(x: Floats, *shares: float) -> Floats:
    """Interpolated, one for each share. NaN where there is no number."""
    found = np.empty((len(shares), *x.shape[1:]))
    kernel().quantiles(np.ascontiguousarray(x, np.float64), np.array(shares), found)
    return found


def median(x: Floats, least: int) -> Floats:
    """NaN where there are fewer than `least` numbers."""
    return np.where((~np.isnan(x)).sum(axis=0) >= least, quantiles(x, 0.5)[0], np.nan)
