"""Quantiles along the first axis that leave NaN out. NumPy's own loop over the columns, and warn."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats


def quantiles(x: Floats, *shares: float) -> Floats:
    """Interpolated, one for each share. NaN where there is no number."""
    last = np.maximum((~np.isnan(x)).sum(axis=0) - 1, 0)
    places, ordered = np.multiply.outer(shares, last), np.sort(x, axis=0)
    low, high = (np.take_along_axis(ordered, step(places).astype(np.intp), 0) for step in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (places % 1))


def median(x: Floats, least: int = 1) -> Floats:
    """NaN where there are fewer than `least` numbers."""
    return np.where((~np.isnan(x)).sum(axis=0) >= least, quantiles(x, 0.5)[0], np.nan)
