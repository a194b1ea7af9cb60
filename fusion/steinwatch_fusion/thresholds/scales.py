"""A scale y(b) for each kind of threshold b, on which log ARL - y changes slowly with the budget and with K.

That remainder is what the table interpolates. For most detectors y = b. For those whose statistic grows
with K, y is minus the logarithm of the chance that one tick's evidence exceeds b.
"""

import math
from dataclasses import dataclass

import numpy as np

from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.thresholds.null_models import NullModel

# log R is 0 before any evidence, and rounding hides a smaller excess than this.
_LEAST_LOG_R = 1e-12


@dataclass(frozen=True)
class Scale:
    """y against the evidence, from points between which it is linear and beyond which its slope is 1."""

    evidence: Floats
    rarity: Floats
    least: float = 0.0  # a windowed statistic is 0 until the window has filled, so no threshold is lower
    counts_newest: bool = False  # R = 1 + exp(evidence), as the newest candidate always weighs 1

    def rarity_of(self, threshold: float) -> float:
        u = math.log(math.expm1(threshold)) if self.counts_newest else threshold
        return _along(u, self.evidence, self.rarity)

    def threshold_of(self, rarity: float) -> float:
        u = _along(rarity, self.rarity, self.evidence)
        return max(float(np.logaddexp(0, u)) if self.counts_newest else u, self.least)


def scale_of(model: NullModel, streams: int) -> Scale:
    model, streams = model.alone(streams)
    if model.kind.is_chi_square:
        # chi2_K / 2 has the cumulant function -K/2 log(1 - s).
        s = np.append(0, 1 / (1 + np.geomspace(1e4, 1e-3, 1000)))
        return Scale(*_saddlepoint(s, streams, 1 - s, -np.ones_like(s), 0.0))
    if not model.kind.error_grows_with_streams:
        return Scale(np.zeros(1), np.zeros(1), -math.inf if model.kind.knows_shift else 0.0)
    # The evidence for the mean of w ticks has the cumulant function -K/2 log(1 + (s - s^2) / w).
    w = model.window if model.kind.uses_window else 1
    s = np.linspace(0, 1, 1000)
    points = _saddlepoint(s, streams, 1 + (s - s * s) / w, (1 - 2 * s) / w, -2 / w)
    return Scale(*points) if model.kind.uses_window else Scale(*points, _LEAST_LOG_R, True)


def _saddlepoint(s: Floats, streams: int, f: Floats, slope: Floats, bend: float) -> tuple[Floats, Floats]:
    """Levels and their rarity, for the cumulant function -K/2 log f(s), given f and two derivatives."""
    level = -streams / 2 * slope / f
    variance = streams / 2 * ((slope / f) ** 2 - bend / f)
    return level, s * level + streams / 2 * np.log(f) + np.log1p(s * np.sqrt(2 * np.pi * variance))


def _along(x: float, xs: Floats, ys: Floats) -> float:
    return float(np.interp(x, xs, ys) + x - np.clip(x, xs[0], xs[-1]))
