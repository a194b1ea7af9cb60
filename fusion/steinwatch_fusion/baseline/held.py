"""Each stream as a level at every tick: held between its readings, and without lone wild ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.facts import ROUNDOFF, SMALLEST
from steinwatch_fusion.baseline.kernel import kernel
from steinwatch_fusion.baseline.records import DWELL, FINE_STEP, FOLLOW, STANDS, Floats, Mask
from steinwatch_fusion.state.columns import Chosen, PerStream
from steinwatch_fusion.state.snapshot import State

_SPIKE = FOLLOW  # deviations by which a reading may pass both of its neighbours


class Habits(NamedTuple):
    """What the forecasts have learned of each stream. All but `known` may be anything until then."""

    known: Mask
    level: Floats
    deviation: Floats  # of a reading from its forecast
    step: Floats  # of a stream that is plainly rounded, or a guess for one that has never moved; else 0
    still: Mask  # it stands at each value, so that its averages say no more than its readings
    interval: Floats  # ticks between readings
    longest_run: Floats  # of equal readings


class Levels(NamedTuple):
    """N x K each, one row late, since a reading is judged by the next."""

    levels: Floats  # from `origin`, in `unit`; NaN when the last reading is too old
    fresh: Mask  # read in that very row


def latest_rows(where: Mask) -> NDArray[np.intp]:
    """For each cell, the latest row up to its own in which `where` holds, or -1."""
    return np.maximum.accumulate(np.where(where, np.arange(len(where))[:, None], -1), axis=0)


def carried_forward(x: Floats, before: Floats) -> Floats:
    """Each NaN replaced by the value above it, or by `before`."""
    if not (missing := np.isnan(x)).any():
        return x
    if missing.all():
        return before[None].repeat(len(x), axis=0)
    at = latest_rows(~missing)
    return np.where(at >= 0, x[at, np.arange(x.shape[1])], before)


class Held(PerStream):
    habits: Floats  # origin, unit, the size of a spike, and the most rows that may be idle, and still
    recent: Floats  # the last two readings; rows since the last, and since one that differed

    def __init__(self) -> None:
        super().__init__(habits=[np.nan, 1, 0, 0, 0], recent=[np.nan, np.nan, np.inf, 0])

    @property
    def origin(self) -> Floats:
        """NaN until the stream's habits are known."""
        return np.asarray(self.habits[0])

    @property
    def unit(self) -> Floats:
        return np.asarray(self.habits[1])

    def follow(self, habits: Habits, pulsed: Mask) -> None:
        """Take up the streams' present habits. A single reading of a `pulsed` stream is real."""
        new = habits.known & np.isnan(self.origin)
        # The unit only keeps the numbers in range, so any will do for a stream that has not varied yet.
        unit = np.where(
            habits.deviation > 2 * ROUNDOFF * np.abs(habits.level) + SMALLEST / ROUNDOFF, habits.deviation, 0
        )
        unit = np.where(unit > 0, unit, FINE_STEP * np.where(habits.level != 0, np.abs(habits.level), 1))
        self.origin[new], self.unit[new] = habits.level[new], unit[new]
        rests = (habits.longest_run >= DWELL) | pulsed  # by habit, and so is not frozen then
        self.habits[2:] = (
            np.where(pulsed, np.inf, _SPIKE * habits.deviation * np.isfinite(habits.longest_run)),
            STANDS * habits.interval,
            np.where(rests, np.inf, 2 * habits.longest_run * habits.interval),
        )

    def run(self, values: Floats) -> Levels:
        run = Levels(np.empty(values.shape), np.empty(values.shape, bool))
        kernel().hold(self.habits, self.recent, values, *run)
        return run

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        self.forget(columns)
        self.habits[:, columns] = state["habits"][:, saved_columns]
