"""Robust regression of each stream on the few others that explain it best, and on the clock."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import each_row, zeroed
from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.quantiles import quantiles
from steinwatch_fusion.baseline.records import FEW_READINGS, Floats, Mask

_PARENTS = 12  # the streams that explain one, each by its level and its lag
_CURVED = 4  # the best of those also get bends, and products with each other
_BENDS = (0.2, 0.5, 0.8, 0.95)  # quantiles of a parent, at which its effect may change its slope
_CHANCE_GAIN = 6.0  # over the rows: the share of the variance that a parent must explain to be one
_WILD = 0.005  # a reading is cut back to within one range of all but this share at each end
_DUPLICATE = 1e-3  # added to the correlations, so that duplicates stay solvable
_RIDGE = 3.0  # rows' worth of belief that a weight is zero
_COPY = 1e-4  # of its variance. A parent that leaves less is a copy, whose weight is not doubted
_ROUNDS = 3  # of reweighting
_CAUCHY = 3.0  # deviations, at which a row has half the weight
_BANDS = 8  # operating points, each with its own noise
_LEAST_NOISE = 3e-3  # of a stream's spread; a smaller error shows in no plot
_MAD = 1.48  # a normal deviation, over the median size
_PLACE_BITS = 16  # enough to number the rows of a sample
_GUESSED = 9.0  # times its variance: the error of a guess lasts, where noise would average out


class Fit(NamedTuple):
    """Levels are standardized by `means` and `scales`. T terms explain K streams."""

    related: Mask  # K: those that are explained
    means: Floats
    scales: Floats
    ends: Floats  # 2 x K: the least and most that was learned from
    precision: Floats  # K x K
    bends: Floats  # B x K
    pairs: NDArray[np.intp]  # 2 x P: the streams whose products are terms
    weights: Floats  # T x K
    edges: Floats  # (bands - 1) x K, of what is expected
    noise: Floats  # bands x K
    roughness: Floats  # the share of a stream's variance that its moving average does not follow

    def standardized(self, levels: Floats) -> Floats:
        """Far beyond what was learned from, a stream is taken to say no more about the others."""
        low, high = self.ends
        return ((levels - self.means) / self.scales).clip(2 * low - high, 2 * high - low)

    def terms(self, levels: Floats, lagged: Floats, clock: Floats) -> Floats:
        """N x T: the levels, their lags, bends and products, and the clock. All are standardized."""
        within = levels.clip(*self.ends)
        bends = np.maximum(within[:, None] - self.bends, 0).reshape(len(levels), -1)
        products = within[:, self.pairs[0]] * within[:, self.pairs[1]]
        return np.concatenate([levels, zeroed(lagged - levels), bends, products, clock], axis=1)

    @property
    def clock_terms(self) -> int:
        return len(self.weights) - (2 + len(self.bends)) * len(self.means) - len(self.pairs[0])

    def foretell(self, levels: Floats, lagged: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """N x K each: what is expected, and its noise. `levels` is NaN where a stream is missing."""
        levels, lagged = self.standardized(np.array([levels, lagged]))
        filled, guessed = _filled(levels, self.precision)
        expected = each_row(self.terms(filled, lagged, clock), self.weights)
        bands = (expected > self.edges[:, None]).sum(axis=0, dtype=np.int8)
        noise = self.noise[bands, np.arange(len(self.means))]
        if guessed is not None:
            noise = np.sqrt(noise**2 + _GUESSED * each_row(guessed, self.slopes() ** 2))
        return np.where(self.related, self.means + self.scales * expected, np.nan), self.scales * noise

    def slopes(self, at: Floats | None = None, lag: float = 0.0) -> Floats:
        """K x K: how a row's stream moves what is expected of each column's, both standardized.

        That is `at` these levels, or at the means, while the lags have yet to follow by the share `lag`.
        """
        streams = len(self.means)
        point = np.zeros(streams) if at is None else np.nan_to_num(self.standardized(at))
        moved, clock = point + np.vstack([np.eye(streams), -np.eye(streams)]) / 2, np.zeros((2 * streams, 0))
        terms = self.terms(moved, moved - lag * (moved - point), clock)
        return np.asarray((terms[:streams] - terms[streams:]) @ self.weights[: terms.shape[1]])


def fit_relations(levels: Floats, lagged: Floats, clock: Floats) -> Fit:
    """From N x K levels and their moving averages, NaN where missing, and N rows of the clock's terms."""
    streams, seen = levels.shape[1], ~np.isnan(levels)
    low, high = np.nan_to_num(quantiles(levels, _WILD, 1 - _WILD))
    levels, counts = levels.clip(2 * low - high, 2 * high - low), np.maximum(seen.sum(axis=0), 1)
    related = (counts >= FEW_READINGS) & (high > low)
    means = np.nansum(levels, axis=0) / counts
    scales = np.where(related, np.sqrt(np.nansum((levels - means) ** 2, axis=0) / counts), 1)
    own = np.where(seen & related, (levels - means) / scales, 0)
    correlation = own.T @ own / len(own) + _DUPLICATE * np.eye(streams)
    precision = np.linalg.inv(correlation)
    filled = _filled(np.where(seen | ~related, own, np.nan), precision)[0]
    parents = [
        _parents(column, correlation, len(own)) if related[column] else [] for column in range(streams)
    ]
    products = [list(combinations(sorted(each[:_CURVED]), 2)) for each in parents]
    pairs = sorted({pair for each in products for pair in each})
    ends, bends = np.array([own.min(axis=0), own.max(axis=0)]), quantiles(filled, *_BENDS)
    edges, noise = np.zeros((_BANDS - 1, streams)), np.ones((_BANDS, streams))
    paired = np.array(pairs, np.intp).reshape(-1, 2).T.copy()
    fit = Fit(
        related, means, scales, ends, precision, bends, paired, np.zeros(0), edges, noise, np.ones(streams)
    )
    terms = fit.terms(filled, fit.standardized(lagged), clock).T.copy()
    weights, first_product = np.zeros((len(terms), streams)), (2 + len(_BENDS)) * streams
    of_clock = list(range(first_product + len(pairs), len(terms)))
    for column in np.flatnonzero(related).tolist():
        used = [kind * streams + k for kind in (0, 1) for k in parents[column]]
        used += [(2 + bend) * streams + k for bend in range(len(_BENDS)) for k in parents[column][:_CURVED]]
        used += [first_product + pairs.index(pair) for pair in products[column]]
        used, rows = used + of_clock, seen[:, column]
        weights[used, column], edges[:, column], noise[:, column] = _solve(
            terms[used] if rows.all() else terms[used].compress(rows, axis=1), own[rows, column]
        )
    roughness = np.maximum(np.mean(terms[streams : 2 * streams] ** 2, axis=1), DUST)
    return fit._replace(weights=weights, roughness=np.where(related, roughness, 1))


def _parents(column: int, correlation: Floats, rows: int) -> list[int]:
    """Forward selection: each is the stream that explains most of what the earlier ones leave."""
    left, parents = correlation, list[int]()
    while len(parents) < _PARENTS:
        gains = left[column] ** 2 / np.maximum(left.diagonal(), _DUPLICATE / 2)
        gains[[column, *parents]] = 0
        if gains[best := int(gains.argmax())] <= _CHANCE_GAIN / rows * left[column, column]:
            break
        parents.append(best)
        left = left - np.outer(left[best], left[best]) / left[best, best]
    return parents


def _solve(terms: Floats, target: Floats) -> tuple[Floats, Floats, Floats]:
    """Of T x N terms: their weights, and the noise by operating point.

    With Cauchy's loss, a past fault bends them little.
    """
    rows, noise, doubt = len(target), np.ones(_BANDS), _RIDGE * np.eye(len(terms))
    bands, trust = np.arange(_BANDS)[:, None] * rows // _BANDS + np.arange(rows // _BANDS), np.ones(rows)
    doubt[0, 0] *= min(max(_middle((np.abs(target) - np.abs(terms[0])) ** 2) / _COPY, _COPY), 1)
    for _ in range(_ROUNDS):
        weighted, ridge = terms * trust, doubt * (_BANDS / (noise @ noise))
        weights = np.linalg.solve(weighted @ weighted.T + ridge, weighted @ (trust * target))
        order = _order(expected := weights @ terms)
        sizes, expected = np.abs(target - expected)[order], expected[order]
        # A machine is quiet at rest, but not just before and after.
        noise = np.maximum(_MAD * np.maximum(_middle(sizes[bands]), _middle(sizes) / 2), _LEAST_NOISE)
        edges = expected[bands[1:, 0]]
        trust[order] = 1 / np.sqrt(noise[edges.searchsorted(expected)] ** 2 + (sizes / _CAUCHY) ** 2)
    return np.asarray(weights, np.float64), edges, noise


def _middle(x: Floats) -> Floats:
    return np.sort(x)[..., x.shape[-1] // 2]


def _order(x: Floats) -> NDArray[np.int64]:
    """A stable argsort, but several times as fast: each value carries its place in its last bits."""
    keys = (x / DUST).astype(np.int64) << _PLACE_BITS | np.arange(len(x))
    return np.sort(keys) & (1 << _PLACE_BITS) - 1


def _filled(standard: Floats, precision: Floats) -> tuple[Floats, Floats | None]:
    """Missing streams get their mean given the others. Also return the variance of those guesses, if any.

    With the precision Q, that mean is z_a = -Q_aa^-1 Q_ao z_o, and its covariance is Q_aa^-1.
    """
    if not (missing := np.isnan(standard)).any():
        return standard, None
    counts, filled, variances = missing.sum(axis=1), np.where(missing, 0, standard), np.zeros(standard.shape)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        places = np.nonzero(missing[rows])[1].reshape(-1, count)
        # Gaps last, so one inverse serves a run of rows.
        new = np.append(True, (places[1:] != places[:-1]).any(axis=1))
        covariances = np.linalg.inv(precision[places[new, :, None], places[new, None, :]])[new.cumsum() - 1]
        pull = np.take_along_axis(each_row(filled[rows], precision), places, 1)
        filled[rows[:, None], places] = -(covariances @ pull[:, :, None])[:, :, 0]
        variances[rows[:, None], places] = np.einsum("njj->nj", covariances)
    return filled, variances
