"""The run length of CuSum with a known shift. It depends on the norm alone, and needs no simulation."""

import math
from functools import cache, lru_cache
from statistics import NormalDist

import numpy as np

from steinwatch_fusion.detectors.arrays import Floats

_SMALL_SHIFT = 0.7  # below it, Siegmund's approximation is good to 1%
OVERSHOOT = 2 * 0.5826  # of a Gaussian random walk, at both barriers, in standard deviations


@lru_cache(maxsize=256)
def cusum_threshold(norm: float, arl: float) -> float:
    # A threshold of 0 or less makes each tick a test of its own.
    alone = -norm * NormalDist().inv_cdf(1 / arl) - norm**2 / 2
    if alone <= 0:
        return alone
    low, high = 0.0, min(math.log(arl), norm * math.sqrt(arl))
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if cusum_arl(norm, middle) < arl else (low, middle)
    return high


def cusum_arl(norm: float, threshold: float) -> float:
    if norm < _SMALL_SHIFT:
        b = threshold + OVERSHOOT * norm
        # (e^b - b - 1) / (|theta|^2 / 2)
        return 2 * (math.expm1(b) - b) / norm**2 if b > 1e-4 else (b / norm) ** 2
    # Page (1954): the mean length of a climb from 0, over the chance that it ends above the threshold.
    height = threshold / norm
    nodes, weights = _quadrature()
    ends = (nodes + 1) * height / 2
    starts = np.append(ends, 0.0)
    step = np.exp(-((ends - starts[:, None] + norm / 2) ** 2) / 2) * weights * height / math.sqrt(8 * math.pi)
    escape = [math.erfc((height - start + norm / 2) / math.sqrt(2)) / 2 for start in starts]
    at_once = np.column_stack([np.ones(len(starts)), escape])
    length, chance = at_once[-1] + step[-1] @ np.linalg.solve(np.eye(len(ends)) - step[:-1], at_once[:-1])
    return float(length / chance)


@cache
def _quadrature() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(96)
