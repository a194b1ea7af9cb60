"""The few numbers that stand for a span of past ticks. The twin of native/spans.h.

A span is a window, or the ticks since a candidate change. Let S be its sum and x the new tick. Every
estimate here is a blend of S and the target, so its log-likelihood ratio needs only inner products.
`moments` has one column a span, and these rows:

    ENERGY   |S|^2
    COUNT    the number of readings in S
    AXES...  S along each axis of the target
"""

from dataclasses import dataclass

import numpy as np

from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.detectors.targets import Target
from steinwatch_fusion.detectors.tick import Tick

ENERGY, COUNT, AXES = 0, 1, 2


def moments_of(sums: Floats, counts: Floats, axes: Floats) -> Floats:
    """The moments from their definition. `sums` and `counts` have one row for each stream in `axes`."""
    return np.vstack([(sums * sums).sum(axis=0), counts.sum(axis=0), axes @ sums])


def extended(moments: Floats, cross: Floats, tick: Tick, target: Target) -> Floats:
    """The moments of S + x, given cross = S.x, since |S + x|^2 = |S|^2 + 2 S.x + |x|^2."""
    result: Floats = (
        moments + np.concatenate([[tick.x @ tick.x, tick.present], target.axes @ tick.x])[:, None]
    )
    result[ENERGY] += 2 * cross
    return result


@dataclass(frozen=True)
class Products:
    """Inner products, over the streams present, of the tick x, a span's mean m and its target t."""

    present: int
    rank: int
    samples: Floats  # readings for each stream, on average: the paper's w
    mx: Floats
    mm: Floats
    tx: Floats
    tt: Floats
    tm: Floats


def products(moments: Floats, cross: Floats, tick: Tick, target: Target) -> Products:
    """`moments` must cover only the streams present. An empty span estimates 0."""
    samples = moments[COUNT] / tick.present
    filled = samples > 0
    scale = np.divide(1, samples, out=np.zeros_like(samples), where=filled)
    along_m, along_x = moments[AXES:] * scale, target.axes @ tick.x
    if target.is_point:
        point = target.axes[0, ~tick.missing]
        rank, tx, tt, tm = 0, filled * along_x[0], filled * (point @ point), along_m[0]
    else:
        rows = tick.orthonormalizer(target)
        along_m, along_x = rows @ along_m, rows @ along_x
        tt = tm = (along_m * along_m).sum(axis=0)
        rank, tx = len(rows), along_x @ along_m
    return Products(tick.present, rank, samples, cross * scale, moments[ENERGY] * scale**2, tx, tt, tm)
