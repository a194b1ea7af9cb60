"""The best weights for a stream's simple forecasts (Bates and Granger's combination of forecasts).

The weights add up to one, so each usual model is a small subset: white noise is the level alone, a
random walk the last reading, AR(1) those two, and a drifting level under noise one moving average.
"""

import numpy as np

from steinwatch_fusion.baseline.records import FORECASTS, LEVEL, PAIRS, Floats

# The squared t statistic that a forecast needs to join. The level needs more: a random walk seems
# to return to its mean far more often than Student's law says (Dickey and Fuller).
_EVIDENCE = np.where(np.arange(FORECASTS) == LEVEL, 10.0, 6.0)
_MOST_FORECASTS = 6
# A weight is expected to be about 1 / sqrt(_PRIOR). Two slow averages that have hardly differed so far
# would otherwise get huge weights of opposite signs.
_PRIOR = 25.0

_SQUARE = np.zeros((FORECASTS, FORECASTS), np.intp)
_SQUARE[PAIRS] = _SQUARE[PAIRS[::-1]] = np.arange(len(PAIRS[0]))


def combine(products: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Weights and error variance for each row of summed error products, by forward selection."""
    streams = np.arange(len(counts))
    squares = products[:, _SQUARE.diagonal()]
    # The level keeps a change in view longest, so it stays until another is clearly better.
    handicap = np.where(np.arange(FORECASTS) == LEVEL, 1.0, 1.0 + 4.0 / counts[:, None])
    first = LEVEL - (squares * handicap)[:, ::-1].argmin(axis=1)
    unit = np.maximum(squares[streams, first], np.finfo(float).tiny)
    gram = products.clip(-1e15 * unit[:, None], 1e15 * unit[:, None]) / unit[:, None]
    weights, left = _select(gram[:, _SQUARE], first, counts)
    return weights, left * unit / counts


def _select(gram: Floats, first: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Regress the first forecast's error on its differences from the others', one at a time."""
    streams = np.arange(len(counts))
    with_first = gram[streams, first]
    left = with_first[streams, first]
    covariances = left[:, None] - with_first
    gram = gram - with_first[:, None, :] + covariances[:, :, None]
    gram += np.eye(FORECASTS) * (_PRIOR / counts)[:, None, None]
    spreads = np.einsum("kjj->kj", gram).copy()
    smallest = 1e-9 * (spreads + 1)
    weights = np.eye(FORECASTS)[first]
    taken: list[tuple[Floats, Floats]] = []
    for size in range(2, _MOST_FORECASTS + 1):
        gains = np.where(spreads > smallest, covariances**2 / np.maximum(spreads, smallest), 0.0)
        best = (gains / _EVIDENCE).argmax(axis=1)
        gain = gains[streams, best]
        joins = gain * (counts - 4 * size) > _EVIDENCE[best] * np.maximum(left - gain, 1e-12)
        if not joins.any():
            break
        # Gram-Schmidt: the newcomer less what those already taken explain, scaled to unit length.
        direction, overlaps = np.eye(FORECASTS)[best] - np.eye(FORECASTS)[first], gram[streams, best]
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
    return weights, np.maximum(left, 0.0)
