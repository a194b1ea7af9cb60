"""Estimates of the shift, and the evidence that each finds in a tick. The twin of native/estimators.h.

The evidence for an estimate theta is the log-likelihood ratio  theta.x - |theta|^2 / 2.
"""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.detectors.spans import Products
from steinwatch_fusion.detectors.targets import Target

# A mean this close to its target is on it, where the James-Stein factor would divide by zero.
_ON_TARGET = 1e-12


class Kind(IntEnum):
    ML = 0
    LS = 1
    JS = 2
    JS_POSITIVE = 3
    RIDGE = 4
    SPARSE = 5


_JAMES_STEIN = (Kind.JS, Kind.JS_POSITIVE)


class Estimator(NamedTuple):
    """One row of the table that the kernel reads. The last three fields describe a prior on the shift."""

    kind: Kind
    share: float = 1.0  # of each new candidate's weight, in a mix
    inside: float = 0.0  # RIDGE: the expected squared norm inside the target
    outside: float = 0.0  # RIDGE: the same outside it. SPARSE: the same in all
    spread: float = 0.0  # SPARSE: K ** spread streams are expected to move


def estimate_shift(estimator: Estimator, target: Target, sums: Floats, samples: Floats) -> Floats:
    """Theta itself, from sums (..., K) of complete ticks. The tests do without it, by inner products."""
    streams = sums.shape[-1]
    if estimator.kind == Kind.SPARSE:
        return _sparse_estimate(estimator, sums, samples, samples, streams)
    m, axes = sums / samples, target.axes
    rank, t = (0, axes[0]) if target.is_point else (len(axes), m @ axes.T @ axes)
    if _too_few(estimator, streams, rank):
        rank, t = 0, 0 * t
    c, a = _blend_factors(estimator, samples, ((m - t) ** 2).sum(axis=-1, keepdims=True), streams, rank)
    theta: Floats = c * t + a * (m - t)
    return theta


def _too_few(estimator: Estimator, streams: int, rank: int) -> bool:
    """Shrinking needs d < K - 2. Without that, James-Stein takes zero as its target."""
    return estimator.kind in _JAMES_STEIN and rank >= streams - 2


def blend_evidence(estimator: Estimator, p: Products) -> Floats:
    """For theta = c t + a (m - t), with m the span's mean and t its target."""
    if _too_few(estimator, p.present, p.rank):
        p = replace(p, rank=0, tx=0 * p.tx, tt=0 * p.tt, tm=0 * p.tm)
    distance = p.mm - 2 * p.tm + p.tt  # |m - t|^2
    c, a = _blend_factors(estimator, p.samples, distance, p.present, p.rank)
    squared_norm = c * c * p.tt + 2 * c * a * (p.tm - p.tt) + a * a * distance
    return c * p.tx + a * (p.mx - p.tx) - squared_norm / 2


def _blend_factors(
    estimator: Estimator, samples: Floats, distance: Floats, streams: int, rank: int
) -> tuple[Floats | float, Floats | float]:
    """c and a, for a mean of `samples` ticks at the squared `distance` from a target of dimension `rank`."""
    if estimator.kind == Kind.RIDGE:
        return (
            _posterior_factor(samples, estimator.inside, rank),
            _posterior_factor(samples, estimator.outside, streams - rank),
        )
    if estimator.kind in _JAMES_STEIN and streams > 2:
        # a = 1 - (K - d - 2) / (w |m - t|^2)
        spread = samples * distance
        a = np.where(spread > _ON_TARGET, 1 - (streams - rank - 2) / np.maximum(spread, _ON_TARGET), 0)
        return 1.0, np.maximum(a, 0) if estimator.kind == Kind.JS_POSITIVE else a
    return 1.0, 0.0 if estimator.kind == Kind.LS else 1.0


def _posterior_factor(samples: Floats, squared_norm: float, dimensions: int) -> Floats:
    """Under the prior N(0, v) in each dimension, the posterior mean is the mean times w v / (w v + 1)."""
    information = samples * (squared_norm / max(dimensions, 1))
    return information / (information + 1)


def sparse_evidence(estimator: Estimator, sums: Floats, counts: Floats, x: Floats, samples: Floats) -> Floats:
    """`sums` and `counts` have a row for each stream present, and a column a span."""
    theta = _sparse_estimate(estimator, sums, counts, samples, len(x))
    evidence: Floats = (theta * (x[:, None] - theta / 2)).sum(axis=0)
    return evidence


def _sparse_estimate(
    estimator: Estimator, sums: Floats, counts: Floats, samples: Floats, streams: int
) -> Floats:
    """The posterior mean when each stream has a small chance of having moved, by N(0, v)."""
    moved = streams**estimator.spread
    variance = estimator.outside / moved
    odds_against = (streams / moved - 1) * np.sqrt(1 + samples * variance)
    if_moved = sums / (counts + 1 / variance)
    likelihood = _rough_exp(if_moved * sums / 2)
    theta: Floats = if_moved * likelihood / (likelihood + odds_against)
    return theta


def _rough_exp(u: Floats) -> Floats:
    """Three terms of exp(u / 16), squared four times. It shapes an estimate; no guarantee rests on it."""
    y = np.minimum(u / 16, 1000)
    return (1 + y * (1 + y / 2)) ** 16
