"""A group's latest scores, stream by stream: its sums for the pooled test, and what lay behind them."""

import math
from collections.abc import Sequence

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.baseline.ring import Ring
from steinwatch_fusion.monitor.pooled import WINDOWS
from steinwatch_fusion.state.snapshot import State

ROWS = 256
MOST_AT_ONCE = 512  # rows in one `add`
_LARGEST_SCORE = 4.0  # in a sum, so that one wild reading is no shift
_STEPS_PER_UNIT = 256
_RARE_Z = 4.3  # passed by chance once in 100,000 looks


class RecentScores:
    """`skip` is how many of the latest rows, all from the last `add`, came after the row in question."""

    def __init__(self) -> None:
        self.streams = 0
        self._scores, self._errors = Ring(np.float32), Ring(np.float32)

    def resize(self, streams: int) -> None:
        self.streams = streams
        for ring in (self._scores, self._errors):
            ring.resize(ROWS + MOST_AT_ONCE, streams)

    def add(self, scores: Floats, errors: Floats) -> None:
        self._scores.extend(scores)
        self._errors.extend(errors)

    def moves(self, rows: int, skip: int) -> tuple[Floats, Floats]:
        """Each stream's z over these rows, and its mean error in its own units."""
        scores, errors = _latest(self._scores, rows, skip), _latest(self._errors, rows, skip)
        counts = [np.maximum((~np.isnan(each)).sum(axis=0), 1) for each in (scores, errors)]
        return np.nansum(scores, axis=0) / np.sqrt(counts[0]), np.nansum(errors, axis=0) / counts[1]

    def are_explained_by(self, shift: float, rows: int, skip: int) -> bool:
        """Whether, less an equal shift, no stream stands out in any window, nor do all of them together."""
        rest = _latest(self._scores, rows, skip)[::-1] - shift
        ends = np.append(WINDOWS[len(rest) > WINDOWS], len(rest)) - 1
        counts = (~np.isnan(rest)).cumsum(axis=0)[ends]
        squares = np.nancumsum(rest, axis=0)[ends] ** 2 / np.maximum(counts, 1)
        streams = max(int(np.count_nonzero(counts[-1])), 1)
        # Wilson and Hilferty (1931): the cube root of a chi-square is nearly normal.
        spread = 2 / (9 * streams)
        most_together = streams * (1 - spread + _RARE_Z * math.sqrt(spread)) ** 3
        most_alone = _RARE_Z**2 + 2 * math.log(2 * streams)
        return bool(squares.sum(axis=1).max() < most_together and squares.max() < most_alone)

    def state(self) -> State:
        rings = {"scores": self._scores, "errors": self._errors}
        return {name: {"capacity": ROWS, "rows": ring.latest(ROWS)} for name, ring in rings.items()}

    def restore(self, state: State) -> None:
        self._scores.restore(state["scores"])
        self._errors.restore(state["errors"])
        self.resize(self.streams)


def record(groups: Sequence[RecentScores], scores: Floats, errors: Floats) -> Floats:
    """Give each group its columns, which stand side by side. Return the N x 2 x G sums and counts."""
    kept, bounds = (scores.clip(-1e6, 1e6), errors.clip(-1e30, 1e30)), [0]
    for group in groups:
        bounds.append(bounds[-1] + group.streams)
        own = slice(bounds[-2], bounds[-1])
        group.add(kept[0][:, own], kept[1][:, own])
    seen = ~np.isnan(scores)
    steps = np.where(seen, np.rint(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE) * _STEPS_PER_UNIT), 0)
    running = np.zeros((len(scores), 2, bounds[-1] + 1))
    np.cumsum(np.stack([steps / _STEPS_PER_UNIT, seen], axis=1), axis=2, out=running[:, :, 1:])
    return np.diff(running[:, :, bounds])


def _latest(ring: Ring, rows: int, skip: int) -> Floats:
    found = ring.latest(min(rows, ROWS) + skip)
    return found[: len(found) - skip].astype(np.float64)
