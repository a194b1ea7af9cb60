"""The test for a shift that all groups share, and that is too faint for any one of them.

A group gives it two numbers a tick: the sum of its streams' scores, and their count. Nothing goes back.
With S and N those two summed over all groups and the last w ticks, the statistic is

    max over w of  S^2 / (2 N v_w)

which is the log-likelihood ratio of the best equal shift: what James-Stein comes to when it shrinks all
the way to the mean. v_w is 1 for independent scores, and more where S has varied more in the past.
"""

import copy
import dataclasses
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.state.snapshot import State

SPAN = 64  # rows; v_w and an open incident are reviewed between spans, and no call may cross one
WINDOWS = np.unique(np.round(2 ** np.arange(0, 9.5, 0.5))).astype(np.intp)  # 1 to 512 rows
_LONGEST = int(WINDOWS[-1])
_GROUP_ROWS = _LONGEST + SPAN
# A window's variance is learned from rows at least two windows old, so that a change in progress does not
# raise its own threshold.
_TOTAL_ROWS = 3 * _LONGEST + 2 * SPAN
_PRIOR_WINDOWS = 4.0  # v_w starts at 1, as if that many windows had shown it
_MEMORY_WINDOWS = 2_000.0
# One or two failing machines are their own incidents, so the other groups must show this z without them.
_LEFT_OUT, _LEAST_Z_OF_THE_REST = 2, 2.5
# With only two groups, a shift of more deviations than this is taken for a fault in each.
_FAINT = 0.5
_LEAST_Z_OF_A_SHARER = 2.0


class PooledCrossing(NamedTuple):
    rows: int  # since the change, this one included
    change_tick: int
    change_time_s: float | None
    statistic: float
    sign: float
    groups: list[int]


@dataclass
class SharedShift:
    """The open incident. Its groups stay out of the test until they have alarmed by themselves."""

    tick: int
    first_row: int
    delay_rows: int
    sign: float
    groups: list[int]


class PooledTest:
    """Groups are known by their number. Sums are multiples of 1/256, and so add exactly."""

    def __init__(self) -> None:
        self.rows = 0
        self.threshold = self._budget = math.inf
        self.open: SharedShift | None = None
        self._groups: Floats = np.zeros((_GROUP_ROWS, 2, 0))  # sum and count, at row % length
        self._totals: Floats = np.zeros((_TOTAL_ROWS, 2))
        self._clock: Floats = np.full(_GROUP_ROWS, np.nan)
        self._ticks = np.zeros(_GROUP_ROWS, np.int64)
        self._squares, self._weights = np.full((2, len(WINDOWS)), _PRIOR_WINDOWS)

    def prepare(self, groups: int, arl: float) -> None:
        if more := groups - self._groups.shape[2]:
            self._groups = np.pad(self._groups, ((0, 0), (0, 0), (0, more)))
        # P(|Z| > b) a tick for each window, but a window of w ticks takes about w / b^2 to change.
        z_squared = 2 * math.log(arl)
        for _ in range(3):
            looks = float(np.sum(1 / (1 + WINDOWS / z_squared)))
            z_squared = NormalDist().inv_cdf(1 / (2 * looks * arl)) ** 2
        self.threshold, self._budget = z_squared / 2, math.log(arl)

    def rarity(self, statistic: float) -> float:
        """The log of the ticks between such statistics: a log likelihood ratio has an exponential tail."""
        return self._budget + statistic - self.threshold

    def run(
        self, ticks: NDArray[np.int64], times_s: Floats, sums: Floats
    ) -> tuple[Floats, PooledCrossing | None]:
        """Take these N x 2 x G sums, or those up to a crossing. Return the statistics of the rows taken."""
        rows = self.rows + np.arange(len(ticks))
        places = rows % _GROUP_ROWS
        self._groups[places], self._ticks[places], self._clock[places] = sums, ticks, times_s
        self._totals[rows % _TOTAL_ROWS] = sums @ self._tested()
        variances = self._variances()
        evidence = self._z_squared(rows[:, None] + 1) / (2 * variances)
        statistics = evidence.max(axis=1)
        for n in np.flatnonzero(statistics > self.threshold).tolist():
            self.rows = int(rows[n]) + 1
            best = int(evidence[n].argmax())
            if not self.open and (
                crossing := self._shared(int(WINDOWS[best]), variances[best], statistics[n])
            ):
                self.open = SharedShift(
                    int(ticks[n]),
                    self.rows - crossing.rows,
                    crossing.rows,
                    crossing.sign,
                    crossing.groups.copy(),
                )
                self._total_again()
                return statistics[: n + 1], crossing
        self.rows = int(rows[-1]) + 1
        return statistics, None

    def shared_shift(self, group: int, rows: int) -> tuple[float, int] | None:
        """If the group shows the open incident's shift: its size over up to `rows` rows, and their number."""
        if not self.open or group not in self.open.groups:
            return None
        age = self.rows - self.open.first_row
        if self.open.sign * _z(self._latest(age)[:, group]) < _LEAST_Z_OF_A_SHARER:
            return None
        total, count = self._latest(min(age, rows))[:, self.open.groups].sum(axis=1)
        return float(total / max(count, 1)), min(age, rows)

    def leave_out(self, group: int) -> None:
        """The group has announced its change, so its past is no evidence of another."""
        self._groups[:, :, group] = 0
        if self.open and group in self.open.groups:
            self.open.groups.remove(group)
        self._total_again()

    def remove(self, group: int) -> None:
        """The groups after it move up by one."""
        self.leave_out(group)
        self._groups = np.delete(self._groups, group, axis=2)
        if self.open:
            self.open.groups = [number - (number > group) for number in self.open.groups]

    def end_span(self, may_end: bool) -> SharedShift | None:
        """Return the incident, if it has now ended."""
        self._learn_variances()
        if not (incident := self.open) or not may_end:
            return None
        age = self.rows - incident.first_row
        # The window grows with the age, so that a shift which fades slowly is not announced a second time.
        rows = max(4 * incident.delay_rows, age // 2, SPAN // 2)
        if incident.sign * _z(self._latest(rows)[:, incident.groups].sum(axis=1)) > 0:
            return None
        self.close()
        return incident

    def close(self) -> None:
        self.open = None
        self._groups[:] = 0
        self._total_again()

    def state(self) -> State:
        arrays = {name: getattr(self, f"_{name}").copy() for name in _ARRAYS}
        return {"rows": self.rows, "open": self.open and dataclasses.asdict(self.open), **arrays}

    def restore(self, state: State) -> None:
        self.rows = state["rows"]
        self.open = SharedShift(**copy.deepcopy(state["open"])) if state["open"] else None
        for name in _ARRAYS:
            setattr(self, f"_{name}", state[name].copy())

    def _variances(self) -> Floats:
        """v_w: the mean square, less what chance alone would add to so few windows."""
        return np.asarray(np.maximum(self._squares / self._weights - 2 / np.sqrt(self._weights), 1))

    def _tested(self) -> Floats:
        tested = np.ones(self._groups.shape[2])
        tested[self.open.groups if self.open else []] = 0
        return tested

    def _latest(self, rows: int) -> Floats:
        """Each group's sum and count over so many rows, or over the longest window."""
        return np.asarray(
            self._groups[np.arange(self.rows - min(rows, _LONGEST), self.rows) % _GROUP_ROWS].sum(axis=0)
        )

    def _total_again(self) -> None:
        rows = np.arange(self.rows - _LONGEST, self.rows)
        self._totals[rows % _TOTAL_ROWS] = self._groups[rows % _GROUP_ROWS] @ self._tested()

    def _sums(self, ends: NDArray[np.intp]) -> Floats:
        """S and N of each window, where it ends before the row in `ends`."""
        first = int((ends - WINDOWS).min())
        running = self._totals[np.arange(first - 1, ends.max()) % _TOTAL_ROWS].cumsum(axis=0)
        return np.asarray(running[ends - first] - running[ends - WINDOWS - first])

    def _z_squared(self, ends: NDArray[np.intp]) -> Floats:
        sums = self._sums(ends)
        return np.asarray(sums[..., 0] ** 2 / np.maximum(sums[..., 1], 1))

    def _shared(self, rows: int, variance: float, statistic: float) -> PooledCrossing | None:
        sums, counts = self._latest(rows)
        groups, sign = np.flatnonzero(counts), float(np.sign(sums.sum()))
        if len(groups) < 2 or (len(groups) == 2 and abs(sums.sum()) > _FAINT * counts.sum()):
            return None
        ranked = groups[np.argsort(sign * sums[groups] / np.sqrt(counts[groups]), kind="stable")]
        rest = ranked[: max(len(ranked) - _LEFT_OUT, 1)]
        if sign * sums[rest].sum() < _LEAST_Z_OF_THE_REST * math.sqrt(counts[rest].sum() * variance):
            return None
        place = (self.rows - min(rows, self.rows)) % _GROUP_ROWS
        time_s = None if math.isnan(self._clock[place]) else float(self._clock[place])
        return PooledCrossing(rows, int(self._ticks[place]), time_s, float(statistic), sign, groups.tolist())

    def _learn_variances(self) -> None:
        sums = self._sums(np.arange(self.rows - SPAN, self.rows)[:, None] + 1 - 2 * WINDOWS)
        counts = sums[..., 1]
        # A window that is mostly empty, as after an alarm, says nothing of the variance at its length.
        full = (counts > 0) & (counts >= WINDOWS * counts[:, :1] / 2)
        variances = self._variances()
        squares = np.minimum(sums[..., 0] ** 2 / np.maximum(counts, 1), 2 * self.threshold * variances)
        weights = full.sum(axis=0) / WINDOWS
        kept = np.exp(-weights / _MEMORY_WINDOWS)
        self._squares = self._squares * kept + (squares * full).sum(axis=0) / WINDOWS
        self._weights = self._weights * kept + weights


_ARRAYS = ("groups", "totals", "clock", "ticks", "squares", "weights")


def _z(sum_and_count: Floats) -> float:
    return float(sum_and_count[0] / math.sqrt(max(sum_and_count[1], 1)))
