"""Which moves are routine: those that the streams make, together and at least as large, again and again."""

from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.state.columns import Chosen
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.jumps import LEAST_TOGETHER, Jumps

_OFTEN = 15  # times in one memory, or every other day: for a move of many streams
_COVERED = 0.8  # of its streams, for an earlier move to be like it, since a few are in any move by chance
LARGER = 1.25  # a move may be this many times an earlier one, and a usual jump more
CLEARLY_LARGER = 1.5  # an excursion or a silence that is so many times the known ones is another thing
_ALARMED = 0.5  # what a move counts that raised an alarm: the same fault again must raise another
_MISFITS, _LEADING = 2, 3  # routine crossings in one memory, with a stream among so many leaders
OCCASION = 20  # rows between moves that count separately; one step makes the bank cross several times
_DEMAND = 1.5  # on the thresholds, for each faint move beyond twice those that are due
MOST_CAUTION = 3.0  # on any threshold or margin: a run of real faults must not blind it to the next
_MOST_MOVES, _CELLS = 512, 1_000_000  # that are kept, in at most 8 MB


class Seen(NamedTuple):
    move: Floats  # each stream's mean forecast error, in its own units
    named: list[int]  # the leader first
    habit: bool  # its streams have lately gone as far as fast
    strange: Mask  # the streams that now read what they have never read for long


class Routine:
    def __init__(self, memory: float, budget: float) -> None:
        self._memory, self._budget = memory, budget
        self._moves = np.zeros((0, 0))  # in the sensors' own units
        self._occasions = np.zeros(0)  # the row at which each one's occasion began
        self._weights = np.zeros(0)
        self._faint = np.zeros(0, bool)
        self._excused = np.zeros(0)  # each stream's routine crossings, which fade over the memory
        self._first_row, self._occasion, self._last_row = 0.0, -np.inf, -np.inf

    def add(self, streams: int) -> None:
        self._moves = np.pad(self._moves, ((0, 0), (0, streams)))
        self._excused = np.pad(self._excused, (0, streams))

    def forget(self, chosen: Chosen) -> None:
        self._moves[:, chosen] = self._excused[chosen] = 0

    def judge(self, row: int, seen: Seen, jumps: Jumps, watched: bool) -> bool:
        """Whether a move is routine."""
        if new := row - self._last_row > OCCASION:
            self._occasion = row
        self._excused *= np.exp(min(self._last_row - row, 0) / self._memory)
        self._last_row = row
        self._keep(self._occasions > row - self._memory)
        # Where the forecasts are often wrong, a crossing proves no more than the stream's usual jump does.
        small = (np.abs(seen.move) <= jumps.usual).all()
        if small and self._excused[seen.named[0]] > _MISFITS:
            seen = seen._replace(habit=True)
        # A move that comes often has itself become the usual jump, and is not faint for that.
        routine = self._is_routine(row, seen, jumps.least if small else jumps.usual, watched)
        self._excused[seen.named[:_LEADING]] += new and routine
        return routine

    def _is_routine(self, row: int, seen: Seen, usual: Floats, watched: bool) -> bool:
        move, habit = seen.move, seen.habit
        clear = np.abs(move) > usual
        if not clear.any():
            if habit:
                return True
            routine = self.demand(row) == MOST_CAUTION
            if not (self._faint & (self._occasions == self._occasion)).any() and self._surplus(row) < _OFTEN:
                self._remember(move, 1.0, True)
            return routine
        earlier, size = LARGER * self._moves[:, clear], np.abs(move[clear]) - usual[clear]
        if clear.sum() >= LEAST_TOGETHER and (clear & seen.strange).sum() > 1:
            likes = [(earlier * np.sign(move[clear]) >= size).mean(axis=1) >= _COVERED]
            needed = max(_OFTEN * min((row - self._first_row) / self._memory, 1), 1)
        else:  # a change of operating point, or a few streams that moved at once; and what goes up comes down
            likes, needed = list((np.abs(earlier) >= size).T), 1
        now = self._occasions == self._occasion
        times = min(self._count(like & ~now & ~self._faint) for like in likes)
        # A move that is well known takes no room from rarer ones.
        if times < 2 * needed + 1 and not all((like & now).any() for like in likes):
            self._remember(move, _ALARMED if watched and times < needed and not habit else 1.0, False)
        return habit or times >= needed

    def excused(self, column: int, usual: Floats) -> float:
        """The largest move of this stream alone that would be routine."""
        earlier = LARGER * float(np.abs(self._moves[~self._faint, column]).max(initial=0))
        return earlier + float(usual[column]) if earlier or self._excused[column] > _MISFITS else 0.0

    def demand(self, row: int) -> float:
        """The factor for the bank's thresholds, where faint moves come more often than the budget allows."""
        return float(np.clip(_DEMAND ** np.floor(self._surplus(row)), 1, MOST_CAUTION))

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        """The saved moves come before row 0."""
        if not (saved := self._occasions < 0).any():
            moves = np.zeros((len(state["moves"]), self._moves.shape[1]))
            self._moves = np.vstack([moves, self._moves])
            self._occasions = np.append(state["occasions"] - state["last_row"] - 1, self._occasions)
            self._weights = np.append(state["weights"], self._weights)
            self._faint = np.append(state["faint"], self._faint)
            self._first_row = min(state["first_row"] - state["last_row"], 0) if len(moves) else 0
            saved = self._occasions < 0
        kept, self._excused[columns] = int(saved.sum()), state["excused"][saved_columns]
        self._moves[:kept, columns] = state["moves"][len(state["moves"]) - kept :, saved_columns]

    def state(self) -> State:
        arrays = {
            name: getattr(self, f"_{name}").copy()
            for name in ("moves", "occasions", "weights", "faint", "excused")
        }
        return {
            **arrays,
            "first_row": self._first_row,
            "occasion": self._occasion,
            "last_row": self._last_row,
        }

    def restore(self, state: State) -> None:
        self._moves, self._occasions = state["moves"].copy(), state["occasions"].copy()
        self._weights, self._faint = state["weights"].copy(), state["faint"].copy()
        self._first_row, self._occasion = state["first_row"], state["occasion"]
        self._last_row, self._excused = state["last_row"], state["excused"].copy()

    def _surplus(self, row: int) -> float:
        due = min(row - self._first_row, self._memory) / self._budget
        return float((self._faint & (self._occasions > row - self._memory)).sum() - 2 * due)

    def _count(self, chosen: Mask) -> float:
        _, each = np.unique(self._occasions[chosen], return_index=True)
        return float(self._weights[chosen][each].sum())

    def _remember(self, move: Floats, weight: float, faint: bool) -> None:
        most = min(_CELLS // len(move) + 1, _MOST_MOVES)
        self._keep(np.arange(len(self._weights))[::-1] < most - 1)
        self._moves = np.vstack([self._moves, move])
        self._occasions = np.append(self._occasions, self._occasion)
        self._weights, self._faint = np.append(self._weights, weight), np.append(self._faint, faint)

    def _keep(self, chosen: Mask) -> None:
        if not chosen.all():
            self._moves, self._occasions = self._moves[chosen], self._occasions[chosen]
            self._weights, self._faint = self._weights[chosen], self._faint[chosen]
