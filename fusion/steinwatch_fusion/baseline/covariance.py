"""How the streams' errors vary together within a tick. Errors are 0 where they were not seen."""

from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.facts import DUST, ROUNDOFF
from steinwatch_fusion.baseline.records import FEW_READINGS, ROWS_A_WEIGHT, Floats, Mask

_FACTORS = 32  # that are sought in a large group; each costs time at every tick if it is real
_FOLD_ROWS = 8  # in turn to each half: neighbouring errors are alike, and both halves need every stretch
_EDGE = 1.1  # the largest eigenvalue of noise scatters by less than a tenth
# A near-duplicate would otherwise magnify every rounding error and every lag between two sensors.
LEAST_VARIANCE = 0.02


class Spectrum(NamedTuple):
    """Errors over `scales` have `variances` along `axes`, and variance 1 across them."""

    scales: Floats  # K
    axes: Floats  # K x r, orthonormal
    variances: Floats  # r


def full_spectrum(errors: Floats, seen: Mask) -> Spectrum:
    """Every principal axis, with cross-validated variances: a sample's small eigenvalues are too small."""
    fold = np.arange(len(errors)) // _FOLD_ROWS % 2 == 0
    sums = [_pair_sums(errors[rows], seen[rows]) for rows in (fold, ~fold)]
    tested, readings = np.zeros(errors.shape[1]), float(np.median(seen.sum(axis=0)))
    for fitted, other in (sums, sums[::-1]):
        own, axes = np.linalg.eigh(_correlation(fitted))
        tested += _pooled((_correlation(other) @ axes * axes).sum(axis=0), own, DUST) / 2
    own, axes = np.linalg.eigh(_correlation(sums[0] + sums[1]))
    variances = np.maximum(_pooled(tested, own, readings ** (-1 / 3)), LEAST_VARIANCE)
    bulk = float(np.median(variances))
    variances = np.where(np.abs(np.log(variances / bulk)) < 3 * np.sqrt(2 / readings), 1.0, variances / bulk)
    return Spectrum(np.full(len(own), np.sqrt(bulk)), axes, variances)


def factor_spectrum(errors: Floats, seen: Mask) -> Spectrum:
    """The few common factors that stand out from noise, by subspace iteration. The cost is linear in K."""
    rows, streams = errors.shape
    counts = seen.sum(axis=0)
    factors = min(_FACTORS, rows // ROWS_A_WEIGHT)
    # The start is a set of patterns in time, so that the order of the streams does not matter.
    patterns = np.cos(np.outer(np.arange(rows) ** 2, np.arange(1, factors + 1))).astype(errors.dtype)
    for _ in range(3):
        patterns = np.linalg.qr(errors @ (patterns.T @ errors).T)[0]
    loadings = (patterns.T @ errors).T.astype(np.float64)
    strengths, turn = np.linalg.eigh(loadings.T @ loadings)
    squares = np.einsum("nk,nk->k", errors, errors).astype(np.float64)
    # Marchenko and Pastur's upper edge, for the noise that the leading components leave.
    noise = max(squares.sum() - strengths.sum(), LEAST_VARIANCE * squares.sum()) / (rows - factors) / streams
    real = strengths > _EDGE * noise * (np.sqrt(rows) + np.sqrt(streams)) ** 2
    loadings = loadings @ turn[:, real] * (np.sqrt(rows) / counts)[:, None]
    scales = np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1) * counts / squares, LEAST_VARIANCE))
    axes, lengths, _ = np.linalg.svd(loadings / scales[:, None], full_matrices=False)
    return Spectrum(scales, axes, 1 + lengths**2)


def _pooled(variances: Floats, eigenvalues: Floats, width: float) -> Floats:
    """Axes with nearly equal eigenvalues cannot be told apart, so they share one variance."""
    logs = np.log(np.maximum(eigenvalues, LEAST_VARIANCE))
    nearness = np.exp(-0.5 * ((logs[:, None] - logs) / width) ** 2)
    return np.asarray(nearness @ variances / nearness.sum(axis=1))


def _pair_sums(errors: Floats, seen: Mask) -> Floats:
    """Over the rows in which both streams were read: the products, the first one's squares, the count."""
    products = errors.T @ errors
    if seen.all():
        return np.stack(np.broadcast_arrays(products, products.diagonal()[:, None], float(len(errors))))
    both = seen.astype(np.float64)
    return np.stack([products, (errors**2).T @ both, both.T @ both])


def _correlation(sums: Floats) -> Floats:
    products, squares, counts = sums
    correlation: Floats = products / np.sqrt(np.maximum(squares * squares.T, ROUNDOFF))
    correlation[counts < FEW_READINGS / 2] = 0
    np.fill_diagonal(correlation, 1)
    return correlation
