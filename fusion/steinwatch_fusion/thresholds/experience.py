"""All that a group's history has taught, on top of the calibrated thresholds."""

import numpy as np

from steinwatch_fusion.baseline.block import Block, Readings
from steinwatch_fusion.baseline.held import Habits
from steinwatch_fusion.baseline.kinds import Kinds, Quantity
from steinwatch_fusion.baseline.records import Mask
from steinwatch_fusion.state.columns import Chosen
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.jumps import Jumps
from steinwatch_fusion.thresholds.overlap import Overlap
from steinwatch_fusion.thresholds.ranges import Look, Ranges
from steinwatch_fusion.thresholds.routine import Routine

RANGES_SHARE = 0.4  # of the false-alarm budget; going without it costs the bank only 0.5 of its threshold
_PARTS = ("kinds", "ranges", "jumps", "routine", "overlap")


class Experience:
    def __init__(self, tick_s: float | None, budget: float, hold: bool) -> None:
        self.kinds, self.jumps, self.overlap = Kinds(tick_s), Jumps(), Overlap()
        self.ranges = Ranges(tick_s, budget / RANGES_SHARE, hold)
        self.routine = Routine(self.ranges.memory, budget)

    def add(self, streams: int) -> None:
        for name in _PARTS:
            getattr(self, name).add(streams)

    def forget(self, chosen: Chosen) -> None:
        """All but what kind each stream is."""
        for part in (self.ranges, self.jumps, self.routine):
            part.forget(chosen)

    def record(self, raw: Readings, look: Look, block: Block) -> None:
        self.kinds.record(raw)
        self.ranges.record(look)
        self.jumps.record(block.values - block.expected)
        self.overlap.record(block.scores)

    def review(self, habits: Habits, learning: Mask) -> None:
        self.ranges.follow(habits, self.states())
        self.ranges.review(learning)
        self.jumps.review(habits.deviation, habits.known)
        self.overlap.review()

    def end_training(self, watched: Mask, was_watched: Mask, training_rows: int) -> None:
        """The ranges join with the bank. Where that had a start, from format 1, they follow when trained."""
        trained = ~was_watched | (self.ranges.envelopes["level"].views.count >= training_rows)
        if (ready := watched & trained & ~self.ranges.ready).any():
            self.ranges.accept(ready)

    def demand(self, row: int) -> float:
        """The factor for the bank's thresholds."""
        return max(self.overlap.factor, self.routine.demand(row))

    def states(self) -> Mask:
        return np.asarray(self.kinds.kind == Quantity.STATE)

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        for name in _PARTS:
            getattr(self, name).adopt(columns, state[name], saved_columns)

    def state(self) -> State:
        return {name: getattr(self, name).state() for name in _PARTS}

    def restore(self, state: State) -> None:
        for name in _PARTS:
            getattr(self, name).restore(state[name])
