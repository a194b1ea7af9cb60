"""When a change began, which streams moved, and how far."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import CAP, Floats
from steinwatch_fusion.incidents.history import History

_QUIET = 0.75  # a variance
_MOST_NAMED = 20
_LARGEST_ERROR = 30.0


class Change(NamedTuple):
    age: int  # rows, the last included
    columns: list[int]  # the largest contributor first
    levels: list[float]  # where each was expected when the change began
    shifts: list[float]


def explain(history: History, deviations: Floats, rough_age: int, oldest: int) -> Change:
    """Refine a detector's estimate of the change's age, which is at most `oldest` rows."""
    reach = min(2 * rough_age + 8, oldest)
    values, expected = history.values.latest(reach), history.expected.latest(reach)
    errors = ((values - expected) / deviations).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    scores = history.scores.latest(reach).astype(np.float64)
    # The outlier that began a step was withheld from the detectors, but it dates the change.
    scores = np.where(np.isnan(scores), errors.clip(-CAP, CAP), scores)
    age = rough_age
    if rough_age < len(scores) or len(scores) == reach:
        age = _likeliest_age(scores[:, _contributors(errors[-age:], scores[-age:])])
    columns = _contributors(errors[-age:], scores[-age:])
    values, expected = values[-age:, columns], expected[-age:, columns]
    used = ~np.isnan(expected)
    levels = np.nan_to_num(expected[used.argmax(axis=0), np.arange(len(columns))])
    shifts = np.where(used, values - levels, 0).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    return Change(age, columns.tolist(), levels.tolist(), shifts.tolist())


def is_hollow(history: History, threshold: float, rows: int) -> bool:
    """Whether a crossing is only the passing of time.

    SRRS adds one to R each tick, and relies on noise to take it away again. Streams that are
    discounted, duplicated or nearly still are too quiet for that, and R creeps up to the threshold.
    """
    scores = history.scores.latest(rows).astype(np.float64)[::-1]
    seen = ~np.isnan(scores)
    if rows < np.exp(min(threshold, 50)) / 20 or not np.nansum(scores**2) < _QUIET * seen.sum():
        return False
    sums, counts = np.nancumsum(scores, axis=0), np.maximum(seen.cumsum(axis=0), 1)
    each = np.maximum(sums**2 / counts - 1, 0).sum(axis=1)
    together = sums.sum(axis=1) ** 2 / counts.sum(axis=1)
    return bool(max(each.max(), together.max()) / 2 < threshold)


def _standard_sums(rows: Floats) -> Floats:
    return np.asarray(np.nansum(rows, axis=0) / np.sqrt(np.maximum((~np.isnan(rows)).sum(axis=0), 1)))


def _contributors(errors: Floats, scores: Floats) -> NDArray[np.intp]:
    """The streams that stand out; and the next in line too, if the rest have moved as a crowd."""
    own, whitened = _standard_sums(errors), _standard_sums(scores)
    # Whitening spreads one stream's shift over those like it, and correlation spreads noise. A
    # stream that really moved shows it both before and after.
    evidence = np.maximum(own * whitened, 0) + 1e-6 * own**2
    order = np.argsort(-evidence, kind="stable")
    present = max(int(np.count_nonzero(own)), 1)
    clear = int(np.count_nonzero(evidence > 2 * np.log(present) + 6))
    rest = max(present - clear, 1)
    crowd = evidence[order[clear:]].sum() > rest + 3 * np.sqrt(2 * rest)
    named = int(np.count_nonzero(evidence > 1)) if crowd or not clear else clear
    return order[: min(max(named, 1), _MOST_NAMED)]


def _likeliest_age(scores: Floats) -> int:
    """The age that maximizes the likelihood ratio of a step in these streams."""
    backwards = scores[::-1]
    sums, counts = np.nancumsum(backwards, axis=0), np.cumsum(~np.isnan(backwards), axis=0)
    return int((sums**2 / np.maximum(counts, 1)).sum(axis=1).argmax()) + 1
