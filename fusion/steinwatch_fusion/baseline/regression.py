"""Ridge regression of each stream's level on the rest of its group, and the noise that is left."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import each_row
from steinwatch_fusion.baseline.facts import SMALLEST
from steinwatch_fusion.baseline.quantiles import quantiles
from steinwatch_fusion.baseline.records import FIT_ROWS, ROWS_A_WEIGHT, Floats, Mask

_BENDS = (0.25, 0.5, 0.75)  # where in a stream its effect on another may change its slope
_TERMS = 3 + len(_BENDS)  # of each stream: its level, two averages, and the bends
_ROWS_A_TERM = 20  # with fewer, bends and averages would fit noise, so only the levels are used
_RIDGE = 1e-4  # keeps duplicates solvable, and is far below any sensor's noise
_WILD = 0.005  # a reading is cut back to within one range of all but this share at each end
_FOLDS = 3  # long stretches, since a short one is much like its neighbours
CLEARLY_BETTER = 0.7  # of a simpler model's error, or half its variance; less is not worth the risk
_LEEWAY = 1.05  # for errors at a new fit; with none, chance would widen the noise a little at each
_FAMILIAR = 0.95  # the share of the rows within which the fit is fully trusted
_NOISE_BINS = 8  # operating points, each with enough of the fewest rows to show its noise
_NOISE_POINTS = _NOISE_BINS**2
_LEAST_NOISE = 0.5  # of the overall noise: a machine is quiet at rest, but not just before and after

# A fit takes its rows at once, however they came, and so can use the far quicker `np.matmul`.
Product = Callable[[Floats, Floats], Floats]


class Fit(NamedTuple):
    """M members explain K streams through T terms each."""

    members: NDArray[np.intp]
    related: Mask  # K: those that are explained
    means: Floats  # M
    scales: Floats  # M
    bends: Floats  # 3 x M, or 0 x M
    weights: Floats  # (T M + 1) x K
    precision: Floats  # M x M, of the members' levels
    farthest: Floats  # K: the squared Mahalanobis distance of the other members, that few rows passed
    noise: Floats  # K
    span: Floats  # 2 x K: the least and most of what is expected
    shape: Floats  # points x K: the noise along that span, over `noise`

    def terms(self, standard: Floats, averages: Floats) -> Floats:
        """From N x M levels and N x 2 x M averages, all standardized."""
        parts = [standard]
        if len(self.bends):
            parts += [
                averages[:, 0],
                averages[:, 1],
                *(np.maximum(standard - bend, 0) for bend in self.bends),
            ]
        return np.column_stack([*parts, np.ones(len(standard))])

    def standardized(self, levels: Floats) -> Floats:
        """The members', from any array whose last axis is the streams."""
        return (levels[..., self.members] - self.means) / self.scales

    def foretell(
        self, standard: Floats, averages: Floats, times: Product = each_row
    ) -> tuple[Floats, Floats]:
        """N x K each: what is expected, and the shape of the noise there."""
        expected = times(self.terms(standard, averages), self.weights)
        place = (expected - self.span[0]) / (self.span[1] - self.span[0]) * _NOISE_POINTS
        shape = self.shape[place.clip(0, _NOISE_POINTS - 1).astype(np.intp), np.arange(len(self.related))]
        return expected, shape * self.strangeness(self.distances(standard, times))

    def distances(self, standard: Floats, times: Product) -> Floats:
        """N x K squared Mahalanobis distances without each stream itself: z'Qz - (Qz)_k^2 / Q_kk."""
        pulls = times(standard, self.precision)
        distances = np.repeat((pulls * standard).sum(axis=1, keepdims=True), len(self.related), axis=1)
        distances[:, self.members] -= pulls**2 / self.precision.diagonal()
        return distances

    def strangeness(self, distances: Floats) -> Floats:
        """N x K factors for the noise. While the others are in an unusual state, they foretell less."""
        return np.asarray(np.sqrt(np.maximum(distances / self.farthest, 1)))

    def by_member(self) -> Floats:
        """The weights as T x M x K."""
        return self.weights[:-1].reshape(-1, len(self.members), len(self.related))


def fit_relations(levels: Floats, averages: Floats, seen: Mask, members: Mask) -> Fit | None:
    """From N x K levels, which are guesses or NaN where not `seen`, and N x 2 x K averages."""
    enough = seen.sum(axis=0) >= FIT_ROWS
    if not enough.any():
        return None
    low, high = np.zeros((2, len(enough)))
    low[enough], high[enough] = quantiles(levels[:, enough], _WILD, 1 - _WILD)
    bounds = 2 * low - high, 2 * high - low
    levels = levels.clip(*bounds)
    varies = enough & (high > low)
    chosen = np.flatnonzero(members & varies)
    if not len(chosen) or varies.sum() < 2 or len(levels) < ROWS_A_WEIGHT * len(chosen):
        return None
    own = levels[:, chosen]
    mean, deviation = (np.nanmean, np.nanstd) if np.isnan(own).any() else (np.mean, np.std)
    means, scales = mean(own, axis=0), deviation(own, axis=0)
    centred = _filled(own - means)
    standard: Any = _filled(centred / scales)
    rich = len(levels) >= _ROWS_A_TERM * _TERMS * len(chosen)
    bends = _bends(standard, (np.array([low, high])[:, chosen] - means) / scales) if rich else standard[:0]
    precision = np.linalg.inv(standard.T @ standard / len(standard) + _RIDGE * np.eye(len(chosen)))
    later = np.zeros(0)
    fit = Fit(chosen, varies, means, scales, bends, later, precision, later, later, later, later)
    terms = fit.terms(standard, _filled(fit.standardized(averages.clip(*bounds))) if rich else averages)
    holds_up = _holds_up(terms, centred)
    if not holds_up.any() and len(chosen) == varies.sum():
        return None
    weights = _weights(terms, levels, seen, chosen, varies)
    weights[:, chosen[~holds_up]] = 0
    distances = fit.distances(standard, np.matmul)
    farthest = np.maximum(np.quantile(distances, _FAMILIAR, axis=0), 1)
    fit = fit._replace(weights=weights, farthest=farthest)
    return _with_noise(fit, terms @ weights, fit.strangeness(distances), levels, seen)


def in_keeping(fit: Fit, before: Fit, levels: Floats, averages: Floats, seen: Mask) -> Fit:
    """The fit with its noise shape so wide that these rows' errors are hardly larger than `before`.

    Otherwise a new fit would itself be a change, to the history of the old one's errors.
    """
    sizes = []
    for each in (fit, before):
        slow = _filled(each.standardized(averages)) if len(each.bends) else averages
        expected, shape = each.foretell(_filled(each.standardized(levels)), slow, np.matmul)
        errors = np.where(seen, (levels - expected) / shape, 0)
        sizes.append([np.abs(x).mean(axis=0) for x in (errors, np.diff(errors, axis=0))])
    ratios = np.divide(sizes[0], np.maximum(sizes[1], SMALLEST)).max(axis=0)
    return fit._replace(shape=fit.shape * np.where(before.related, np.maximum(ratios / _LEEWAY, 1), 1))


def _bends(standard: Floats, ends: Floats) -> Floats:
    """Halfway between the quantiles, which have rows to fit on, and even steps, which reach a long tail."""
    even = ends[0] + np.outer(_BENDS, ends[1] - ends[0])
    return np.asarray((np.quantile(standard, _BENDS, axis=0) + even) / 2)


def _filled(x: Floats) -> Floats:
    """As `np.nan_to_num`, which takes several passes even where there is nothing to do."""
    return x if np.isfinite(x).all() else np.nan_to_num(x)


def _ridged(gram: Floats, rows: int) -> Floats:
    return np.asarray(gram + _RIDGE * rows * np.eye(len(gram)))


def _member_weights(gram: Floats, moments: Floats, rows: int) -> Floats:
    """One inverse serves all M members: least squares with each one's own terms constrained to zero."""
    inverse, each = np.linalg.inv(_ridged(gram, rows)), np.arange(moments.shape[1])[:, None]
    own = np.arange(len(gram) - 1).reshape(-1, len(each)).T
    free = (inverse @ moments).T
    multipliers = np.linalg.solve(inverse[own[:, :, None], own[:, None, :]], free[each, own][:, :, None])
    weights = free - (multipliers * inverse[own]).sum(axis=1)
    weights[each, own] = 0
    return np.asarray(weights.T)


def _holds_up(terms: Floats, levels: Floats) -> Mask:
    """Which members the others foretell in stretches that were left out of the fit.

    Streams that merely wander seem related within any one stretch (Granger and Newbold, 1974).
    """
    folds = [slice(*ends) for ends in pairwise(-(-len(terms) * n // _FOLDS) for n in range(_FOLDS + 1))]
    sums = [(terms[out].T @ terms[out], terms[out].T @ levels[out], levels[out].sum(axis=0)) for out in folds]
    fitted, plain = np.zeros((2, levels.shape[1]))
    for number, out in enumerate(folds):
        gram, moments, total = (
            reduce(np.add, each) for each in zip(*sums[:number], *sums[number + 1 :], strict=True)
        )
        rows = len(terms) - len(terms[out])
        fitted += np.abs(levels[out] - terms[out] @ _member_weights(gram, moments, rows)).sum(axis=0)
        plain += np.abs(levels[out] - total / rows).sum(axis=0)
    return np.asarray(fitted < CLEARLY_BETTER * plain)


def _weights(terms: Floats, levels: Floats, seen: Mask, members: NDArray[np.intp], varies: Mask) -> Floats:
    weights, own = np.zeros((terms.shape[1], len(varies))), levels[:, members]
    if (gaps := np.isnan(own)).any():
        own = np.where(gaps, np.nanmean(own, axis=0), own)
    weights[:, members] = _member_weights(terms.T @ terms, terms.T @ own, len(terms))
    for column in np.setdiff1d(np.flatnonzero(varies), members):
        rows = seen[:, column]
        if rows.sum() >= ROWS_A_WEIGHT * terms.shape[1]:
            read = terms[rows]
            ridged = _ridged(read.T @ read, len(read))
            weights[:, column] = np.linalg.solve(ridged, read.T @ levels[rows, column])
    return weights


def _with_noise(fit: Fit, expected: Floats, strangeness: Floats, levels: Floats, seen: Mask) -> Fit | None:
    streams = len(fit.related)
    related, noise, shape = np.zeros(streams, bool), np.ones(streams), np.ones((_NOISE_POINTS, streams))
    span = np.tile([[0.0], [1.0]], streams)
    for column in np.flatnonzero(fit.weights.any(axis=0)):
        read, foreseen = levels[seen[:, column], column], expected[seen[:, column], column]
        order, quick = np.argsort(foreseen), np.mean(np.diff(read - foreseen) ** 2) / 2
        squares, foreseen = (read - foreseen)[order] ** 2, foreseen[order]
        # A fit's errors on new rows are larger than on its own (Akaike's final prediction error).
        variance = squares.mean() * (len(read) + len(fit.weights)) / max(len(read) - len(fit.weights), 1)
        if not (0 < variance < read.var() and foreseen[-1] > foreseen[0]):
            continue
        # An error that moves slowly may be anywhere at any operating point, however small it was there.
        least = np.sqrt(max(1 - quick / squares.mean(), _LEAST_NOISE**2))
        squares /= strangeness[seen[:, column], column][order] ** 2
        edges = np.linspace(0, len(read), _NOISE_BINS + 1).astype(np.intp)
        middles, local = (np.add.reduceat(x, edges[:-1]) / np.diff(edges) for x in (foreseen, squares))
        points = foreseen[0] + (foreseen[-1] - foreseen[0]) * (np.arange(_NOISE_POINTS) + 0.5) / _NOISE_POINTS
        shape[:, column] = np.interp(points, middles, np.sqrt(local / squares.mean()).clip(least))
        related[column], noise[column], span[:, column] = True, np.sqrt(variance), foreseen[[0, -1]]
    return fit._replace(related=related, noise=noise, span=span, shape=shape) if related.any() else None
