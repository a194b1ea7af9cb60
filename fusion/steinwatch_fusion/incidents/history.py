"""The latest rows, kept to explain an alarm."""

import numpy as np

from steinwatch_fusion.baseline.block import Block, Rows
from steinwatch_fusion.baseline.ring import Ring
from steinwatch_fusion.state.snapshot import State

_CELLS = 320_000
_LEAST_ROWS, _MOST_ROWS = 32, 1024
_CLOCK_ROWS = 8192
_RINGS = ("values", "expected", "scores", "clock")


class History:
    def __init__(self) -> None:
        self.values, self.expected, self.scores = Ring(), Ring(), Ring(np.float32)
        self.clock = Ring()  # ticks since the row before, and time
        self.clock.resize(_CLOCK_ROWS, 2)

    def resize(self, streams: int) -> None:
        for ring in (self.values, self.expected, self.scores):
            ring.resize(max(min(_CELLS // streams, _MOST_ROWS), _LEAST_ROWS), streams)

    def record(self, rows: Rows, block: Block) -> None:
        self.values.extend(block.values)
        self.expected.extend(block.expected)
        self.scores.extend(block.scores.clip(-1e6, 1e6))
        self.clock.extend(np.column_stack([rows.steps, rows.times_s]))

    def start_of(self, age: int) -> tuple[int, float]:
        """For the last `age` rows: the ticks from the first to the last, and the first one's time or NaN."""
        steps, times_s = self.clock.latest(age).T
        # Rows that have left the ring are taken to have been spaced as the rest.
        stretch = (age - 1) / max(len(steps) - 1, 1)
        began_s = times_s[0] if age == len(steps) else times_s[-1] - (times_s[-1] - times_s[0]) * stretch
        return round(steps[1:].sum() * stretch), float(began_s)

    def state(self) -> State:
        return {name: getattr(self, name).state() for name in _RINGS}

    def restore(self, state: State) -> None:
        for name in _RINGS:
            getattr(self, name).restore(state[name])
