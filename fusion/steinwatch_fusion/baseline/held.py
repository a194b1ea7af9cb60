"""Each stream as a level at every tick: held between its readings, and without lone wild ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import LARGEST, Floats, Mask
from steinwatch_fusion.state.columns import Chosen, PerStream
from steinwatch_fusion.state.snapshot import State

_HELD_INTERVALS = 4.0  # a reading stands for this many of the stream's usual intervals
_SPIKE = 4.0  # deviations by which a reading may pass both of its neighbours
_RESTING_RUN = 8  # equal readings; a stream that does this by habit is at rest then, and not frozen
_LARGEST_LEVEL = 1e12  # in a stream's unit, so that squares fit single precision


class Habits(NamedTuple):
    """What the forecasts have learned of each stream. All but `known` may be anything until then."""

    known: Mask
    level: Floats
    deviation: Floats  # of a reading from its forecast
    resolution: Floats  # the step of a stream whose rounding is wider than its noise, or else 0
    flickers: Mask  # it has moved by that step before, so that one more is no news
    interval: Floats  # ticks between readings
    longest_run: Floats  # of equal readings


class Levels(NamedTuple):
    """N x K each, one row late, since a reading is judged by the next."""

    levels: Floats  # from `origin`, in `unit`; NaN when the last reading is too old
    fresh: Mask  # read in that very row
    held: Floats  # not late, and in the sensor's own units
    idle: Floats  # rows since a reading
    still: Floats  # rows since a reading that differed


def latest_rows(where: Mask) -> NDArray[np.intp]:
    """For each cell, the latest row up to its own in which `where` holds, or -1."""
    return np.maximum.accumulate(np.where(where, np.arange(len(where))[:, None], -1), axis=0)


def carried_forward(x: Floats, before: Floats) -> Floats:
    """Each NaN replaced by the value above it, or by `before`."""
    if not (missing := np.isnan(x)).any():
        return x
    at = latest_rows(~missing)
    return np.where(at >= 0, np.take_along_axis(x, at, 0), before)


class Held(PerStream):
    origin: Floats  # NaN until the stream's habits are known
    unit: Floats
    spike: Floats
    most_idle: Floats
    most_still: Floats
    recent: Floats  # the last two rows
    idle: Floats
    still: Floats

    def __init__(self) -> None:
        super().__init__(
            origin=np.nan,
            unit=1.0,
            spike=0.0,
            most_idle=0.0,
            most_still=0.0,
            recent=[np.nan] * 2,
            idle=np.inf,
            still=0.0,
        )

    def follow(self, habits: Habits, pulsed: Mask) -> None:
        """Take up the streams' present habits. A single reading of a `pulsed` stream is real."""
        new = habits.known & np.isnan(self.origin)
        # The unit only keeps the numbers in range, so any will do for a stream that has not varied yet.
        unit = np.where(habits.deviation > 1e-12 * np.abs(habits.level) + 1e-130, habits.deviation, 0)
        unit = np.where(unit > 0, unit, np.where(habits.level != 0, 1e-3 * np.abs(habits.level), 1e-3))
        self.origin[new], self.unit[new] = habits.level[new], unit[new]
        self.spike = np.where(pulsed, np.inf, _SPIKE * habits.deviation)
        self.most_idle = _HELD_INTERVALS * habits.interval
        rests = (habits.longest_run >= _RESTING_RUN) | pulsed
        self.most_still = np.where(rests, np.inf, 2 * habits.longest_run * habits.interval)

    def run(self, values: Floats) -> Levels:
        """The state does not change until `record`."""
        seen = np.isfinite(values)
        held = carried_forward(np.where(seen, values.clip(-LARGEST, LARGEST), np.nan), self.recent[1])
        three = np.vstack([self.recent, held])
        before, middle = three[:-2], three[1:-1]
        idle, still = _rows_since(seen, self.idle), _rows_since(held != middle, self.still)
        late_idle, late_still = np.vstack([self.idle, idle[:-1]]), np.vstack([self.still, still[:-1]])
        low, high = np.minimum(before, held) - self.spike, np.maximum(before, held) + self.spike
        levels = ((middle.clip(low, high) - self.origin) / self.unit).clip(-_LARGEST_LEVEL, _LARGEST_LEVEL)
        levels[(late_idle > self.most_idle) | (late_still > self.most_still)] = np.nan
        return Levels(levels, (late_idle == 0) & ~np.isnan(levels), held, idle, still)

    def record(self, run: Levels, rows: int) -> None:
        """Keep the first rows of the last `run`."""
        self.recent = np.vstack([self.recent, run.held[max(rows - 2, 0) : rows]])[-2:]
        self.idle, self.still = run.idle[rows - 1].copy(), run.still[rows - 1].copy()

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        super().adopt(columns, state, saved_columns)
        self.recent[:, columns], self.idle[columns] = np.nan, np.inf


def _rows_since(where: Mask, before: Floats) -> Floats:
    if where.all():
        return np.zeros(where.shape)
    at = latest_rows(where)
    return np.asarray(np.arange(len(where))[:, None] - np.where(at >= 0, at, -1 - before))
