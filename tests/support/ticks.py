"""Seeded ticks for the detectors' tests."""

import numpy as np


def noisy_ticks(count, streams, *, shift=0.0, lost=0.0, seed=0):
    """The shift starts halfway. No tick loses all its readings."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((count, streams))
    X[count // 2 :] += shift
    missing = rng.random(X.shape) < lost
    missing[missing.all(axis=1), 0] = False
    return np.where(missing, np.nan, X)
