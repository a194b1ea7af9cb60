"""Of a crossing of the bank, or a joint jump: when it began, which streams moved, and how far."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import without
from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.records import LIMIT, OUTLIER, Floats, Mask
from steinwatch_fusion.incidents.events import Kind
from steinwatch_fusion.incidents.history import History, means, standard_sums

MOST_NAMED = 20  # streams in one alarm; nobody reads more
_MARGIN_ROWS = 8  # beyond twice a move's age, which is only an estimate
_STILL = 1e-3  # deviations; an error so small is a repeat of the value
_ALONE = 2.0  # times the next largest score, for a stream to stand alone
_CLEAR = 6  # evidence beyond what the largest of the streams has by chance: odds of 20 to 1
_OF_CLEAR = 0.1  # of the clear streams' evidence; the rest may have so much from the whitening
_BY_CHANCE = 0.15  # what a squared normal number has beyond half of that, on average


class Move(NamedTuple):
    age: int  # rows, the last included
    columns: list[int]  # the largest contributor first
    levels: list[float]  # what each was expected to read
    shifts: list[float]
    kind: Kind = "shift"
    spreads: list[float] | None = None  # of their swings, over the usual size
    swings: list[float] | None = None  # by how much those have changed, from top to bottom
    crowd: bool = False  # more streams have moved than can be told apart

    def only(self, places: list[int]) -> "Move":
        lists = {key: item for key, item in self._asdict().items() if isinstance(item, list)}
        return self._replace(**{key: [item[place] for place in places] for key, item in lists.items()})  # type: ignore[arg-type]


def explain(history: History, deviations: Floats, nameable: Mask, rough_age: int, oldest: int) -> Move:
    """Refine a detector's estimate of the change's age, which is at most `oldest` rows."""
    reach = min(2 * rough_age + _MARGIN_ROWS, oldest)
    values, expected = history.values.latest(reach), history.expected.latest(reach)
    errors = np.where(nameable, (values - expected) / deviations, np.nan).clip(-LIMIT, LIMIT)
    scores = without(history.scores.latest(reach).astype(np.float64), ~nameable)
    errors[np.isnan(scores) & (np.abs(errors) < _STILL)] = np.nan  # the repeats of a still stream say nothing
    # The outlier that began a step was withheld from the detectors, but it dates the change.
    scores = np.where(np.isnan(scores), errors.clip(-OUTLIER, OUTLIER), scores)
    evidence = _step_evidence(scores)
    # A sudden step may complete a detector's slow climb, and is then the cause though it has the wrong age.
    suspects = np.union1d(
        _contributors(errors[-rough_age:], scores[-rough_age:])[0], evidence.max(0).argmax()
    )
    age = int(evidence[:, suspects].sum(axis=1).argmax()) + 1
    if rough_age >= len(scores) and 2 * age > len(scores):  # it may have begun before these rows
        age = rough_age
    columns, crowd = _contributors(errors[-age:], scores[-age:])
    columns = columns[nameable[columns]] if nameable[columns].any() else np.flatnonzero(nameable)[:1]
    values, expected = values[-age:, columns], expected[-age:, columns]
    used = ~np.isnan(expected)
    levels = np.nan_to_num(expected[used.argmax(axis=0), np.arange(len(columns))])
    shifts = means(np.where(used, values - levels, np.nan))
    return Move(age, columns.tolist(), levels.tolist(), shifts.tolist(), crowd=crowd)


def likeliest_age(history: History, nameable: Mask, rarity: float) -> tuple[int, int]:
    """Of a step in some streams or in all, as `explain` takes it: roughly, and at most.

    It is the latest that has much of the evidence which the bank has found. An older one was found before.
    """
    scores = history.scores.latest(len(history.scores)).astype(np.float64)[::-1, nameable]
    sums, counts = np.nancumsum(scores, axis=0), np.maximum((~np.isnan(scores)).cumsum(axis=0), 1)
    some = np.maximum(sums**2 / counts - _CLEAR / 2, 0).sum(axis=1)
    evidence = some + sums.sum(axis=1) ** 2 / np.maximum(counts.sum(axis=1), 1)
    by_chance = _BY_CHANCE * scores.shape[1] + 2 * np.sqrt(scores.shape[1])
    enough = int((evidence >= min(rarity + by_chance, evidence.max())).argmax())
    return int(evidence[: 4 * enough + _MARGIN_ROWS].argmax()) + 1, len(scores)


def explain_jump(history: History, deviations: Floats, far: Mask) -> Move:
    """The streams that are `far` in the latest row, by how many deviations they jumped."""
    values, expected = history.values.latest(1)[0], history.expected.latest(1)[0]
    sizes = np.where(far, np.abs(values - expected) / deviations, 0)
    columns = np.argsort(-sizes, kind="stable")[: min(int(far.sum()), MOST_NAMED)]
    return Move(1, columns.tolist(), expected[columns].tolist(), (values - expected)[columns].tolist())


def _contributors(errors: Floats, scores: Floats) -> tuple[NDArray[np.intp], bool]:
    """The streams that stand out; and the next in line too, if the rest have moved as a crowd."""
    own, whitened = standard_sums(errors), standard_sums(scores)
    # Whitening spreads one stream's shift over those like it, and correlation spreads noise. A
    # stream that really moved shows it both before and after.
    evidence = np.maximum(own * whitened, 0) + DUST * own**2
    # But where one whitened stream stands alone, its own errors may be drowned in what all of them share.
    first = int(np.abs(whitened).argmax())
    if abs(whitened[first]) > _ALONE * np.abs(np.delete(whitened, first)).max(initial=0):
        evidence[first] = max(evidence[first], whitened[first] ** 2)
    order = np.argsort(-evidence, kind="stable")
    present = max(int(np.count_nonzero(own)), 1)
    clear = int(np.count_nonzero(evidence > 2 * np.log(present) + _CLEAR))
    rest = max(present - clear, 1)
    least = max(rest + 3 * np.sqrt(2 * rest), _OF_CLEAR * evidence[order[:clear]].sum())
    crowd = bool(evidence[order[clear:]].sum() > least) or not clear
    named = int(np.count_nonzero(evidence > 1)) if crowd else clear
    return order[: min(max(named, 1), MOST_NAMED)], crowd or clear > MOST_NAMED


def _step_evidence(scores: Floats) -> Floats:
    """For each age from 1 and each stream, twice the log likelihood ratio of a step."""
    backwards = scores[::-1]
    sums, counts = np.nancumsum(backwards, axis=0), np.cumsum(~np.isnan(backwards), axis=0)
    return np.asarray(sums**2 / np.maximum(counts, 1))
