"""What the streams' past errors foretell of their present ones, as when one sensor follows another."""

from itertools import pairwise

import numpy as np

from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.records import Floats

# The past is summed over the lags 1, 2, 3 to 5 and 6 to 20.
LAG_EDGES = (0, 1, 2, 5, 20)
RANGES = len(LAG_EDGES) - 1
PAST = LAG_EDGES[-1]
_MOST_LINKS = 8  # into one stream, which bounds the search
_COLLINEAR = 1e-3  # a link that adds less than this share of its variance to those taken is one of them


def lag_sums(series: Floats) -> Floats:
    """For each row after the first PAST, the sums of the rows before it: rows x RANGES x columns."""
    totals = np.zeros((len(series) + 1, series.shape[1]))
    np.cumsum(series, axis=0, out=totals[1:])
    sums = np.empty((len(series) - PAST, RANGES, series.shape[1]))
    for j, (near, far) in enumerate(pairwise(LAG_EDGES)):
        np.subtract(totals[PAST - near : -1 - near], totals[PAST - far : -1 - far], out=sums[:, j])
    return sums


def sparse_links(past: Floats, now: Floats) -> Floats:
    """Regress each column of `now` on the few columns of `past` that beat all that chance would offer."""
    weights = np.zeros((past.shape[1], now.shape[1]))
    moments, totals, spreads = past.T @ now, (now**2).sum(axis=0), np.einsum("nj,nj->j", past, past) + 1
    bar = 2 * np.log(weights.size) / len(now)
    linked = np.flatnonzero((moments**2 / spreads[:, None]).max(axis=0) > bar * totals)
    if len(linked):
        gram = past.T @ past + np.eye(len(spreads))
        for column in linked:
            chosen = _select(gram, moments[:, column], totals[column], bar)
            weights[chosen, column] = np.linalg.solve(gram[np.ix_(chosen, chosen)], moments[chosen, column])
    return weights


def _select(gram: Floats, moments: Floats, left: float, bar: float) -> list[int]:
    chosen: list[int] = []
    spreads, taken = gram.diagonal().copy(), np.zeros((_MOST_LINKS, len(gram)))
    for overlaps in taken:
        gains = moments**2 / np.maximum(spreads, _COLLINEAR * gram.diagonal())
        best = int(gains.argmax())
        if gains[best] <= bar * left or spreads[best] < _COLLINEAR * gram[best, best]:
            break
        # Duplicates share a link, or it would go to whichever came first.
        chosen += [j for j in np.flatnonzero(gains >= gains[best] * (1 - DUST)).tolist() if j not in chosen]
        overlaps[:] = (gram[best] - taken[:, best] @ taken) / np.sqrt(spreads[best])
        moments = moments - overlaps * moments[best] / overlaps[best]
        spreads, left = spreads - overlaps**2, left - gains[best]
    return chosen


def own_past(past: Floats, now: Floats) -> tuple[Floats, Floats]:
    """Each column's weights on its own lag sums (RANGES x columns), and the share of variance left.

    A slow common cause under each sensor's own noise is too faint to show in any one pair of streams.
    """
    each, target = np.ascontiguousarray(past.transpose(2, 1, 0)), now.T[:, :, None]
    moments = each @ target
    weights = np.linalg.solve(each @ each.transpose(0, 2, 1) + np.eye(RANGES), moments)[:, :, 0]
    explained = (weights * moments[:, :, 0]).sum(axis=1) / ((now**2).sum(axis=0) + 1)
    evidence = explained * len(now)
    shrink = np.where(evidence > RANGES * np.log(len(now)), 1 - RANGES / np.maximum(evidence, 1), 0)
    return (weights * shrink[:, None]).T, 1 - explained * shrink
