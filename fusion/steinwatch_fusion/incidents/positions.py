"""Where a stream was before its incident, and whether it has stayed away or is on its way back."""

import math

import numpy as np

from steinwatch_fusion.baseline.expectations import Expectations
from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.held import carried_forward
from steinwatch_fusion.baseline.records import FOLLOW, Floats, Mask
from steinwatch_fusion.evidence.evidence import CHECK_ROWS, Evidence
from steinwatch_fusion.evidence.table import SLOW
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.causes import Cause
from steinwatch_fusion.incidents.history import History, means
from steinwatch_fusion.state.columns import PerStream

_ROWS = (32, 100)  # over which a level is measured
_FEW_ROWS = 3  # so that a lone wild reading does not count
_FEW_STREAMS = 4
_AWAY = 0.5  # deviations, which is twice the error of such a level
_HOME = 0.25  # of the way, from which on noise may hide any progress
_NEW = 1 / 3  # of the forecasts' errors. If the streams have moved by less, the forecasts are only behind
_PROGRESS = 1.25  # between two looks, the way that is covered must grow so, or the rest shrink so


class Positions(PerStream):
    """Levels are in each sensor's own units, less any cycle."""

    home: Floats
    shift: Floats  # from there, when it was last told of
    deviation: Floats  # of its forecasts, when it left
    stepped: Mask  # that came suddenly, and the forecasts may be all that show it
    way_left: Floats  # on its way back, at the last look: from 1 to 0
    next_look: Floats  # the row

    def __init__(self, evidence: Evidence, history: History, expectations: Expectations | None) -> None:
        super().__init__(home=0.0, shift=0.0, deviation=1.0, stepped=False, way_left=1.0, next_look=0.0)
        self._evidence, self._history, self._expectations = evidence, history, expectations

    def leave_home(self, chosen: Mask, cause: Cause, *, any_step: bool, has_left: bool) -> None:
        """A stream that wanders soon leaves a step behind, so only with `any_step` is one of those kept.

        If it `has_left` before this finding, its home is as it was noted then.
        """
        table, (before, since) = self._evidence.table, self._around(cause.move.age)[:, chosen]
        before = self.home[chosen] if has_left else before
        self.home[chosen], self.shift[chosen] = before, since - before
        self.deviation[chosen] = self._history.deviations[chosen]
        self.stepped[chosen] = table.span[cause.average, 0] <= CHECK_ROWS and cause.move.swings is None
        if self._expectations and not any_step:
            levels = [view.name == "level" for view, _ in self._evidence.table.rows]
            width = self._expectations.held.unit * np.fmin.reduce(self._evidence.yardsticks.widths()[levels])
            self.stepped[chosen & (2 * np.abs(self.shift) < width)] = False

    def tell(self, move: Move) -> None:
        """An alarm has said where these streams now are."""
        self.shift[move.columns] = (self._around(move.age)[1] - self.home)[move.columns]

    def sizes(self, *, now: bool = False) -> Floats:
        """2 x K: how far each stream is out of its band, in widths; and from its old level, in deviations."""
        away = self._history.values.latest(_FEW_ROWS) - self.home
        away = self._in_deviations(list(np.abs(away)), list(range(self.streams)))
        return np.array([self._evidence.sizes(now=now), 1 + np.nan_to_num(np.fmin.reduce(away))])

    def went_far(self) -> Mask:
        """The streams whose latest move left a mark on their forecasts."""
        return np.asarray(np.abs(self.shift) > FOLLOW * self.deviation)

    def are_gradual(self) -> Mask:
        """The streams that have not gone half their way since the last check in one step."""
        steps = np.nan_to_num(np.abs(np.diff(self._history.values.latest(CHECK_ROWS + _FEW_ROWS), axis=0)))
        return np.asarray(2 * steps.max(axis=0, initial=0) < steps.sum(axis=0))

    def has_stayed(self, columns: list[int], age: int = _ROWS[0]) -> bool:
        """Whether these streams' steps, together, are nearer their new level than the old."""
        if not (stepped := [column for column in columns if self.stepped[column]]):
            return False
        recent = self._history.values.latest(int(np.clip(4 * age, *_ROWS))) - self.home
        now, then = self._in_deviations([means(recent), self.shift], stepped)
        # A step is found when chance has added to it, so two standard errors are taken off.
        size = float(np.linalg.norm(then))
        least = max((size - 2 * math.sqrt(len(stepped) / age)) / 2, _AWAY)
        # A stream that sends nothing is not known to be back.
        return bool(now @ then > least * size or not np.isfinite(recent[:, stepped]).any())

    def whole_move(self, column: int, age: int) -> Move:
        now, home = means(self._history.values.latest(CHECK_ROWS))[column], float(self.home[column])
        return Move(
            age + 1, [column], [home + float(self._history.offsets[column])], [float(now) - home], "drift"
        )

    def is_same_move(self, cause: Cause) -> bool:
        """Whether a finding is one more step of a drift, or a view has caught up with an earlier step."""
        table, move, leader = self._evidence.table, cause.move, cause.move.columns[0]
        around = self._around(move.age)
        found = np.zeros(self.streams)
        found[move.columns] = move.shifts
        step, found = self._in_deviations([around[1] - around[0], found], move.columns)
        if table.exact[cause.average] and step @ found < _NEW * found @ found:
            return True
        before, now = around[:, leader] - self.home[leader]
        shift, told = move.shifts[0], self.shift[leader]
        if move.swings or shift * told <= 0 or self._evidence.episodes.displaced()[leader]:
            return False
        if table.pace[cause.average] != SLOW:
            return bool(
                table.sudden[cause.average, 0] and abs(now - before) < (before - told) * np.sign(told)
            )
        return bool(abs(now) < 3 * (abs(told) + self.deviation[leader]))

    def is_way_back(self, row: int, cause: Cause, crowd: list[int], *, away: bool, again: bool) -> bool:
        """If it was on its way before, it must have come further since. It is then looked at again later."""
        columns, way_left = sorted({*cause.move.columns, *crowd}), self._evidence.episodes.way_left()
        if not again or row >= self.next_look[cause.witness]:
            before = self.way_left[cause.witness]
            enough = max(1 - _PROGRESS * (1 - before), before / _PROGRESS, _HOME)
            if again and way_left[cause.witness] >= enough:
                return False
            looked_at = [*columns, cause.witness]
            self.way_left[looked_at] = way_left[looked_at]
            self.next_look[looked_at] = row + max(2 * CHECK_ROWS, cause.move.age)
        return self._is_toward_home(cause, columns, away)

    def _is_toward_home(self, cause: Cause, columns: list[int], away: bool) -> bool:
        evidence, table, at = self._evidence, self._evidence.table, (cause.average, cause.witness)
        if offset := evidence.episodes.offsets[at]:
            return bool(abs(evidence.averages.values[at] - evidence.centre()[at] + offset) < abs(offset))
        if cause.move.swings or (table.is_mean & ~table.sudden)[cause.average, 0]:  # its band is at home
            return False
        before, since = self._around(cause.move.age)
        if table.sudden[cause.average, 0]:  # what counts is where the forecasts were
            before = means(self._history.expected.latest(cause.move.age)[: _ROWS[0]])
        before, since, told = self._in_deviations(
            [before - self.home, since - self.home, self.shift], columns
        )
        least = _AWAY if len(columns) > _FEW_STREAMS else _AWAY / 2  # together they must have gone further
        was_away = (before - since) @ before > least * np.linalg.norm(before - since)
        # A stream that is still in its incident may have wandered meanwhile.
        return bool(
            was_away and since @ since < max(before @ before, 4 * away * told @ told, 4 * len(columns))
        )

    def _in_deviations(self, levels: list[Floats], columns: list[int]) -> Floats:
        deviations = self.deviation[columns]
        return np.asarray(
            np.array(levels)[:, columns].clip(-deviations / DUST**2, deviations / DUST**2) / deviations
        )

    def _around(self, age: int) -> Floats:
        """2 x K: the level just before the last `age` rows, and at their end."""
        values = self._history.values.latest(age + _ROWS[0])
        age = min(age, max(len(values) - _ROWS[0], 1))
        before = means(values[:-age])
        if (unread := np.isnan(values[:-age]).all(axis=0)).any():  # it was last where it was first expected
            expected = self._history.expected.latest(age)[::-1]
            before[unread] = carried_forward(expected, before)[-1, unread]
        return np.array([before, means(values[-min(age, _ROWS[0]) :])])
