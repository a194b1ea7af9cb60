"""The best weights for a stream's simple forecasts (Bates and Granger's combination of forecasts).

The weights add up to one, so each usual model is a small subset: white noise is the level alone, a
random walk the last reading, AR(1) those two, and a drifting level under noise one moving average.
"""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.facts import DUST, ROUNDOFF
from steinwatch_fusion.baseline.records import FORECASTS, LEVEL, PAIRS, ROWS_A_WEIGHT, Floats, Mask

# One entry a forecast: four lags, then the averages from fast to slow, then the level.
# The slower a forecast, the longer it keeps a change in view, so a faster one must be better by this
# much log-likelihood, doubled, to be chosen first.
_HANDICAP = np.array([12, 12, 12, 12, 12, 12, 4, 4, 0])
# The squared t statistic that a forecast needs to join. The slow ones need much, since a random
# walk seems to return to them far more often than Student's law says (Dickey and Fuller).
_EVIDENCE = np.array([4, 4, 4, 4, 10, 10, 7, 8, 10])
_SLOWEST = np.arange(FORECASTS) >= LEVEL - 1

# A weight is expected to be about 1 / sqrt(_PRIOR). Two slow averages that have hardly differed so far
# would otherwise get huge weights of opposite signs.
_PRIOR = 12.0
_INTRICATE = 1.5  # a pull that shows only beside other weights is less to be believed than a plain AR(1)'s

_SQUARE = np.zeros((FORECASTS, FORECASTS), np.intp)
_SQUARE[PAIRS] = _SQUARE[PAIRS[::-1]] = np.arange(len(PAIRS[0]))


def combine(products: Floats, counts: Floats, coarse: Mask) -> tuple[Floats, Floats, Floats]:
    """For each row of summed error products: weights, error variance, and the pull of the slowest
    forecasts as a t statistic.

    A `coarse` stream gets none of the slowest forecasts. Rounding that is wider than the noise leaves
    its long-run mean uncertain by a fraction of a step, however many readings there are.
    """
    barred = coarse[:, None] & _SLOWEST
    squares = products[:, _SQUARE.diagonal()]
    # Searching from the slow end settles ties, as in a constant stream, for the slowest.
    first = LEVEL - np.where(barred, np.inf, squares * (1 + _HANDICAP / counts[:, None]))[:, ::-1].argmin(
        axis=1
    )
    unit = np.maximum(squares[np.arange(len(counts)), first], np.finfo(float).tiny)[:, None]
    gram = products.clip(-unit / ROUNDOFF, unit / ROUNDOFF) / unit
    weights, left, doubt = _select(gram[:, _SQUARE], first, counts, barred)
    homing = weights[:, _SLOWEST].sum(axis=1) / np.sqrt(left * doubt / counts + ROUNDOFF)
    homing /= 1 + _INTRICATE * np.abs(weights[:, 1 : LEVEL - 1]).sum(axis=1)
    return weights, left * unit[:, 0] / counts, homing


def _select(
    gram: Floats, first: NDArray[np.intp], counts: Floats, barred: Mask
) -> tuple[Floats, Floats, Floats]:
    """Regress the first forecast's error on its differences from the others', one at a time."""
    streams, identity = np.arange(len(counts)), np.eye(FORECASTS)
    with_first = gram[streams, first]
    left = with_first[streams, first]
    covariances = left[:, None] - with_first
    gram = (
        gram - with_first[:, None, :] + covariances[:, :, None] + identity * (_PRIOR / counts)[:, None, None]
    )
    spreads = np.einsum("kjj->kj", gram).copy()
    smallest = DUST * (np.abs(spreads) + 1)
    weights = identity[first]
    taken: list[tuple[Floats, Floats]] = []
    for size in range(2, FORECASTS + 1):
        gains = np.where((spreads > smallest) & ~barred, covariances**2 / np.maximum(spreads, smallest), 0.0)
        evidence = (
            gains * (counts - ROWS_A_WEIGHT * size)[:, None] / np.maximum(left[:, None] - gains, ROUNDOFF)
        )
        best = (gains / _EVIDENCE).argmax(axis=1)
        if size == 2:
            # For an AR(1), a slow average does nearly as well as the level, but forgets a change.
            bar = np.maximum(evidence[streams, best] - _HANDICAP[best], _EVIDENCE[LEVEL])
            best[(best >= LEVEL - 2) & (evidence[:, LEVEL] > bar)] = LEVEL
        joins = (evidence[streams, best] > _EVIDENCE[best]) & (gains[streams, best] < 2)
        if not joins.any():
            break
        # Gram-Schmidt: the newcomer less what those already taken explain, scaled to unit length.
        direction, overlaps = identity[best] - identity[first], gram[streams, best]
        for earlier, its_overlaps in taken:
            share = its_overlaps[streams, best, None]
            direction, overlaps = direction - share * earlier, overlaps - share * its_overlaps
        scale = (joins / np.sqrt(np.maximum(spreads, smallest)[streams, best]))[:, None]
        taken.append((direction * scale, overlaps * scale))
        coefficient = covariances[streams, best, None] * scale
        weights += coefficient * taken[-1][0]
        covariances -= coefficient * taken[-1][1]
        spreads -= taken[-1][1] ** 2
        left = left - coefficient[:, 0] ** 2
    return (
        weights,
        np.maximum(left, 0.0),
        sum((step[:, _SLOWEST].sum(axis=1) ** 2 for step, _ in taken), np.zeros(len(left))),
    )
