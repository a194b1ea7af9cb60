"""What an estimate is shrunk toward: a subspace, which may be the origin alone, or a point."""

import math
from dataclasses import dataclass

import numpy as np

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors.arrays import Floats, as_floats

_NAMED_RANKS = {"mean": 1, "zero": 0}

# Unit columns that are closer to dependent than this differ by little more than rounding.
_INDEPENDENT = 1e-10


@dataclass(frozen=True)
class Target:
    """`axes` is d x K: orthonormal rows that span the subspace, or the point as the only row."""

    axes: Floats
    is_point: bool = False


def check_target(target: object, streams: int) -> str | Floats:
    """A known name, or a private copy of a K x d matrix of full rank."""
    if isinstance(target, str):
        if target not in _NAMED_RANKS:
            raise SteinwatchError(f"the target {target!r} is not known; {suggest(target, _NAMED_RANKS)}")
        return target
    matrix = as_floats(target, "the target").copy()
    if matrix.ndim != 2 or len(matrix) != streams or not matrix.size:
        raise SteinwatchError(
            f"the target must be 'mean', 'zero' or a matrix of shape ({streams}, d), not {matrix.shape}; "
            "give one row a stream and one column a direction"
        )
    if not np.isfinite(matrix).all():
        raise SteinwatchError("the target holds NaN or infinity; give finite numbers")
    sizes = np.linalg.svd(_scaled(matrix), compute_uv=False)
    rank = int(np.count_nonzero(sizes > _INDEPENDENT * sizes[0]))
    if rank < matrix.shape[1]:
        raise SteinwatchError(
            f"the target is rank-deficient: its {matrix.shape[1]} columns span {rank} dimensions; "
            "remove the columns that are zero or combinations of the others"
        )
    matrix.flags.writeable = False
    return matrix


def target_rank(target: str | Floats) -> int:
    return _NAMED_RANKS[target] if isinstance(target, str) else target.shape[1]


def subspace(target: str | Floats, streams: int) -> Target:
    if isinstance(target, str):
        return Target(np.full((target_rank(target), streams), 1 / math.sqrt(streams)))
    return Target(np.ascontiguousarray(np.linalg.qr(_scaled(target))[0].T, np.float64))


def _scaled(matrix: Floats) -> Floats:
    """A column's units say nothing about the subspace."""
    largest = np.abs(matrix).max(axis=0)
    scaled: Floats = matrix / np.where(largest > 0, largest, 1)
    return scaled
