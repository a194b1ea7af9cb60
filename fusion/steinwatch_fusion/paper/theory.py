"""What the paper predicts for WL-CuSum with one window: the estimate's error, and from it the delay."""

import math
from dataclasses import dataclass

import numpy as np

from steinwatch_fusion.detectors.arrays import Floats

_STANDARD = np.linspace(-7, 7, 201)


@dataclass(frozen=True)
class Change:
    """A shift theta as an estimator sees it. `rank` is that of the target, or None for maximum likelihood."""

    streams: int
    rank: int | None
    energy: float  # |theta|^2
    off_target: float = 0.0  # |theta - P theta|^2

    @property
    def information(self) -> float:
        return self.energy / 2

    def mse(self, window: int) -> float:
        """Of the positive-part James-Stein estimate from so many ticks, or else of their mean."""
        if self.rank is None or self.streams - self.rank <= 2:
            return self.streams / window
        return (self.rank + _positive_part_risk(self.streams - self.rank, window * self.off_target)) / window

    def drift(self, window: int) -> float:
        # I(theta hat) = I(theta) - MSE / 2
        return self.information - self.mse(window) / 2

    def bound(self, window: int, threshold: float) -> float:
        """Theorem 1: the worst-case delay is at most (b + (w + 1) I + 2) / drift."""
        drift = self.drift(window)
        return (threshold + (window + 1) * self.information + 2) / drift if drift > 0 else math.inf

    def approximation(self, window: int, threshold: float) -> float:
        """The delay is about w + b / drift."""
        drift = self.drift(window)
        return window + threshold / drift if drift > 0 else math.inf

    def best_window(self, threshold: float) -> int:
        """The one with the least approximate delay. That falls and then rises: a ternary search."""
        low, high = 1, math.ceil(self.approximation(math.ceil(2 * self.streams / self.energy), threshold))
        while high - low > 2:
            left, right = low + (high - low) // 3, high - (high - low) // 3
            if self.approximation(left, threshold) < self.approximation(right, threshold):
                high = right
            else:
                low = left
        return min(range(low, high + 1), key=lambda window: self.approximation(window, threshold))


def _positive_part_risk(dimensions: int, distance: float) -> float:
    """E |a Y - mu|^2 for Y ~ N(mu, I) with |mu|^2 = `distance`, and a = (1 - (p - 2) / |Y|^2)^+.

    A sum over a grid of Y's length along mu, which is normal, and across it, which is chi with p - 1 degrees.
    """
    centre = math.sqrt(dimensions - 1)
    across = np.linspace(max(centre - 5, 0), centre + 5, 401)[1:]
    along = (math.sqrt(distance) + _STANDARD)[:, None]
    chances = np.outer(
        _normalized(-(_STANDARD**2) / 2), _normalized((dimensions - 2) * np.log(across) - across**2 / 2)
    )
    a = np.maximum(1 - (dimensions - 2) / (along**2 + across**2), 0)
    return float((chances * ((a * along - math.sqrt(distance)) ** 2 + (a * across) ** 2)).sum())


def _normalized(log_density: Floats) -> Floats:
    density: Floats = np.exp(log_density - log_density.max())
    return density / float(density.sum())
