"""Where a stream was before its incident, and whether it has stayed away or is on its way back."""

import numpy as np

from steinwatch_fusion.baseline.expectations import Expectations
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.evidence import CHECK_ROWS, Evidence
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.causes import Cause
from steinwatch_fusion.incidents.history import History, means
from steinwatch_fusion.state.columns import PerStream

_ROWS = (32, 100)  # over which a level is measured
_PROGRESS = 1.25  # between two looks, the way that is covered must grow so, or the rest shrink so


class Positions(PerStream):
    """Levels are in each sensor's own units, less any cycle."""

    home: Floats
    shift: Floats  # from there, when it was found
    stepped: Mask  # that came suddenly, and the forecasts may be all that show it
    way_left: Floats  # on its way back, at the last look: from 1 to 0
    next_look: Floats  # the row

    def __init__(self, evidence: Evidence, history: History, expectations: Expectations | None) -> None:
        super().__init__(home=0.0, shift=0.0, stepped=False, way_left=1.0, next_look=0.0)
        self._evidence, self._history, self._expectations = evidence, history, expectations

    def leave_home(self, chosen: Mask, cause: Cause, *, any_step: bool) -> None:
        """A stream that wanders soon leaves a step behind, so only with `any_step` is one of those kept."""
        table, (before, since) = self._evidence.table, self._around(cause.move.age)[:, chosen]
        self.home[chosen], self.shift[chosen] = before, since - before
        self.stepped[chosen] = table.span[cause.average, 0] <= CHECK_ROWS and cause.move.swings is None
        if self._expectations and not any_step:
            levels = [view.name == "level" for view, _ in self._evidence.table.rows]
            width = self._expectations.held.unit * np.fmin.reduce(self._evidence.yardsticks.widths()[levels])
            self.stepped[chosen & (2 * np.abs(self.shift) < width)] = False

    def has_stayed(self, columns: list[int], age: int = 0) -> bool:
        """Whether these streams' steps, together, are nearer their new level than the old."""
        if not (stepped := [column for column in columns if self.stepped[column]]):
            return False
        recent = self._history.values.latest(int(np.clip(4 * age, *_ROWS)))[:, stepped] - self.home[stepped]
        now, then = _scaled(
            np.array([means(recent), self.shift[stepped]]) / self._history.deviations[stepped]
        )
        # A stream that sends nothing is not known to be back.
        return bool(now @ then > then @ then / 2 or not np.isfinite(recent).any())

    def whole_move(self, column: int, age: int) -> Move:
        now, home = means(self._history.values.latest(CHECK_ROWS))[column], float(self.home[column])
        return Move(
            age + 1, [column], [home + float(self._history.offsets[column])], [float(now) - home], "drift"
        )

    def is_same_move(self, cause: Cause) -> bool:
        """Whether a slow view has only caught up with a step that was too faint to move the band."""
        table, move, leader = self._evidence.table, cause.move, cause.move.columns[0]
        if (
            (table.quick | table.sudden)[cause.average, 0]
            or move.swings
            or self._evidence.episodes.displaced()[leader]
        ):
            return False
        now, then = self.whole_move(leader, 0).shifts[0], self.shift[leader]
        return bool(
            move.shifts[0] * then > 0 and abs(now) < 2 * (abs(then) + self._history.deviations[leader])
        )

    def is_way_back(self, row: int, cause: Cause, *, again: bool) -> bool:
        """If it was on its way before, it must have come further since. It is then looked at again later."""
        columns, way_left = [*cause.move.columns, cause.witness], self._evidence.episodes.way_left()
        due, before = row >= self.next_look[cause.witness], self.way_left[cause.witness]
        if again and not due:
            return self._is_toward_home(cause)
        if again and way_left[cause.witness] >= max(1 - _PROGRESS * (1 - before), before / _PROGRESS):
            return False
        self.way_left[columns] = way_left[columns]
        self.next_look[columns] = row + max(2 * CHECK_ROWS, cause.move.age)
        return self._is_toward_home(cause)

    def _is_toward_home(self, cause: Cause) -> bool:
        evidence, table, move, at = (
            self._evidence,
            self._evidence.table,
            cause.move,
            (cause.average, cause.witness),
        )
        if offset := evidence.episodes.offsets[at]:
            return bool(abs(evidence.averages.values[at] - evidence.centre()[at] + offset) < abs(offset))
        if move.swings or (table.is_mean & ~table.sudden)[cause.average, 0]:  # its band is at home
            return False
        places = np.array([*(self._around(move.age) - self.home), self.shift]) / self._history.deviations
        before, since, first = _scaled(places[:, move.columns])
        return bool((since - before) @ before < 0 and since @ since < max(before @ before, 4 * first @ first))

    def _around(self, age: int) -> Floats:
        """2 x K: the level just before the last `age` rows, and at their end."""
        values = self._history.values.latest(age + _ROWS[0])
        age = min(age, max(len(values) - _ROWS[0], 1))
        return np.array([means(values[:-age]), means(values[-min(age, _ROWS[0]) :])])


def _scaled(vectors: Floats) -> Floats:
    """So that their products cannot overflow."""
    return np.asarray(vectors / max(np.abs(vectors).max(), 1))
