"""The latest rows, kept to explain an alarm."""

import numpy as np

from steinwatch_fusion.baseline.block import Block, Readings
from steinwatch_fusion.baseline.expectations import Compared
from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.records import FEW_READINGS, LONG_MEMORY, Floats
from steinwatch_fusion.baseline.ring import Ring
from steinwatch_fusion.state.snapshot import State

_CELLS, _MOST_ROWS = 320_000, 1024  # 9 MB, and five times the bank's usual window
_RINGS = ("values", "expected", "scores", "levels", "explained", "noise", "clock")


class History:
    def __init__(self) -> None:
        self.values, self.expected, self.scores = Ring(), Ring(), Ring(np.float32)  # as in a Block
        self.levels, self.explained, self.noise = (
            Ring(np.float32) for _ in range(3)
        )  # as they were compared
        self.offsets: Floats = np.zeros(0)  # of the cycle, in the latest row
        self.deviations: Floats = np.zeros(0)  # of the forecasts' errors, as the span began
        self.clock = Ring()  # ticks since the row before, and time
        self.clock.resize(LONG_MEMORY, 2)

    def resize(self, streams: int) -> None:
        for ring in (self.values, self.expected, self.scores, self.levels, self.explained, self.noise):
            ring.resize(max(min(_CELLS // streams, _MOST_ROWS), FEW_READINGS), streams)

    def record(self, rows: Readings, block: Block, compared: Compared | None, part: slice) -> None:
        self.values.extend(block.values[part])
        self.expected.extend(block.expected[part])
        self.scores.extend(block.scores[part].clip(-1 / DUST, 1 / DUST))
        self.offsets = block.offsets[part][-1]
        self.clock.extend(np.column_stack([rows.steps[part], rows.times_s[part]]))
        if compared:
            self.levels.extend(compared.held.levels[part])
            self.explained.extend(compared.related.levels[part])
            self.noise.extend(compared.related.noise[part])

    def start_of(self, age: int) -> tuple[int, float]:
        """For the last `age` rows: the ticks from the first to the last, and the first one's time or NaN."""
        steps, times_s = self.clock.latest(age).T
        # Rows that have left the ring are taken to have been spaced as the rest.
        stretch = (age - 1) / max(len(steps) - 1, 1)
        began_s = times_s[0] if age == len(steps) else times_s[-1] - (times_s[-1] - times_s[0]) * stretch
        return round(steps[1:].sum() * stretch), float(began_s)

    def recent_scores(self, rows: int) -> Floats:
        """Each stream's scores over so many rows, as one N(0, 1) number."""
        return standard_sums(self.scores.latest(rows).astype(np.float64))

    def state(self) -> State:
        return {name: getattr(self, name).state() for name in _RINGS} | {"deviations": self.deviations.copy()}

    def restore(self, state: State) -> None:
        self.deviations = state["deviations"].copy()
        for name in _RINGS:
            getattr(self, name).restore(state[name])


def standard_sums(rows: Floats) -> Floats:
    return np.asarray(np.nansum(rows, axis=0) / np.sqrt(np.maximum((~np.isnan(rows)).sum(axis=0), 1)))


def means(rows: Floats) -> Floats:
    """Of each column's numbers; 0 where there is none."""
    seen = np.isfinite(rows)
    return np.asarray(np.where(seen, rows, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
