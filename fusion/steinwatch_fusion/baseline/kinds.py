"""What kind of quantity each stream is. A counter is watched as its rate, and an angle about its mean."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Readings
from steinwatch_fusion.baseline.facts import DUST, HOUR_S, LARGEST, TURN, rows_a_day
from steinwatch_fusion.baseline.held import latest_rows
from steinwatch_fusion.baseline.kernel import kernel
from steinwatch_fusion.baseline.records import FINE_STEP, Floats, Mask, Tally
from steinwatch_fusion.state.columns import Chosen, PerStream
from steinwatch_fusion.state.snapshot import State

_LEAST_RISES = 6  # with no fall, before a stream is a counter; noise does that once in 5,000 starts
_RISES_A_FALL = 200  # a meter may be corrected or misread now and then
_RISES_A_RESET = 10  # fewer, and it is a machine that switches
_LEAST_SWITCHES = 3  # so that one wild reading of a constant makes no state of it
_LEAST_WRAPS = 4  # twice there and back, so that a supply that falls from 355 to 0 is no angle
_WRAP_STEPS = 3.0  # across north, a vane moves by no more than this many of its usual steps


KINDS = ("level", "counter", "angle", "state")
LEVEL, COUNTER, ANGLE, STATE = range(len(KINDS))
_TRANSFORMED = np.isin(KINDS, ("counter", "angle"))


class Kinds(PerStream):
    """Counts what the readings do, and judges by those counts only in `review`."""

    kind: NDArray[np.int64]
    stated: Mask
    centre: Floats  # an angle is given within half a turn of this
    table: Floats  # of the Tally
    counts_from: Floats  # the tick from which its rises count, once they have been in doubt

    def __init__(self, tick_s: float | None) -> None:
        blank = np.where(np.arange(len(Tally._fields)) < Tally._fields.index("others"), np.nan, 0)
        super().__init__(kind=0, stated=False, centre=0.0, table=blank, counts_from=np.nan)
        self._ticks_a_rate = HOUR_S / tick_s if tick_s else 1.0
        self._day = rows_a_day(tick_s)
        self._rate_suffix = "/h" if tick_s else "/tick"

    def declare(self, kinds: Sequence[str | None]) -> Mask:
        """Take what the user has stated of each stream. Return those that must be learned anew."""
        self.stated = np.array([kind is not None for kind in kinds], bool)
        given = np.array([KINDS.index(kind or "level") for kind in kinds], np.int64)
        return self._become(np.where(self.stated, given, self.kind))

    def convert(self, rows: Readings) -> Floats:
        """The values to watch. The state does not change until `record`."""
        values = rows.values
        if (counters := self.kind == COUNTER).any():
            values = values.copy()
            before, ticks = self._before(rows, counters)
            with np.errstate(invalid="ignore"):
                rises = values[:, counters].clip(-LARGEST, LARGEST) - before
            # What was counted in the tick of a reset or a wrap is not known, nor whether a 0 was real.
            known = (rises >= 0) & ((before != 0) | (rises == 0)) & np.isfinite(values[:, counters])
            values[:, counters] = np.where(known, rises * self._ticks_a_rate / ticks, np.nan)
        if (angles := self.kind == ANGLE).any():
            values = values.copy()
            with np.errstate(invalid="ignore"):
                values[:, angles] = self.centre[angles] + _folded(values[:, angles] - self.centre[angles])
        return values

    def record(self, rows: Readings) -> None:
        angles = self.kind == ANGLE
        kernel().tally(self.table, angles, rows.ticks.astype(np.float64), rows.values)

    def review(self, watched: Mask) -> Mask:
        """Judge each stream again. Return those that must be learned anew."""
        t = Tally(*self.table)
        counter = t.rises >= np.maximum(_LEAST_RISES + _RISES_A_FALL * t.falls, _RISES_A_RESET * t.resets)
        # A steady probe that climbs looks like a meter that starts. Only a meter still climbs a day later.
        doubted = counter & watched & (self.kind != COUNTER) & np.isnan(self.counts_from)
        self.counts_from[doubted] = t.last_tick[doubted] + self._day
        t.rises[waiting := t.last_tick < self.counts_from] = 0
        counter &= ~waiting
        angle = (
            (t.wraps >= _LEAST_WRAPS) & (t.most - t.least <= TURN) & (t.least >= -TURN / 2) & (t.most <= TURN)
        )
        angle &= t.wrapped * (t.rises + t.falls + t.resets) <= _WRAP_STEPS * t.turned * t.wraps
        switches = t.rises + t.falls + t.resets >= _LEAST_SWITCHES
        state = switches & (t.others == 0) & (t.most - t.least > FINE_STEP * np.abs(t.most))
        # One bad reading does not unmake an angle.
        angle |= self.kind == ANGLE
        found = np.where(state, STATE, np.where(angle, ANGLE, counter * COUNTER))
        return self._become(np.where(self.stated, self.kind, found))

    def at_bound(self) -> Mask:
        """The streams whose latest reading is the least or the most that they have had."""
        t = Tally(*self.table)
        return np.asarray((t.last == t.least) | (t.last == t.most))

    def unit(self, column: int, unit: str | None) -> str | None:
        """Of the values that are watched."""
        return (unit or "") + self._rate_suffix if self.kind[column] == COUNTER else unit

    def as_read(self, column: int, value: float) -> float:
        """An angle in the sensor's own range again."""
        if self.kind[column] != ANGLE:
            return value
        return float(_folded(np.array(value))) if Tally(*self.table).least[column] < 0 else value % TURN

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        super().adopt(columns, state, saved_columns)
        Tally(*self.table).last[columns] = np.nan

    def take_over(self, columns: NDArray[np.intp], old: "Kinds", old_columns: NDArray[np.intp]) -> Mask:
        """Watch counters and angles as `old` did. Return the streams that must be learned anew."""
        own, theirs = self.kind[columns], old.kind[old_columns]
        differ = (own != theirs) | (self.centre[columns] != old.centre[old_columns])
        differ &= _TRANSFORMED[own] | _TRANSFORMED[theirs]
        self.adopt(columns[differ], old.state(), old_columns[differ])
        self.counts_from[columns[differ]] = np.nan
        # What has often fallen is no counter, however it climbs now.
        falls, had = Tally(*self.table).falls, Tally(*old.table).falls[old_columns]
        falls[columns] = np.maximum(falls[columns], had * (theirs != COUNTER))
        return np.isin(np.arange(self.streams), columns[differ])

    def _become(self, kinds: NDArray[np.int64]) -> Mask:
        changed, t = (
            (kinds != self.kind) & (_TRANSFORMED[kinds] | _TRANSFORMED[self.kind]),
            Tally(*self.table),
        )
        # A stated angle has its centre from its first readings.
        centring = (kinds == ANGLE) & (changed | (self.centre == 0)) & (t.cosines != 0)
        self.centre[centring] = np.degrees(np.arctan2(t.sines[centring], t.cosines[centring])) % TURN + DUST
        self.kind = kinds
        return np.asarray(changed | centring)

    def _before(self, rows: Readings, chosen: Mask) -> tuple[Floats, Floats]:
        """For each cell of these streams, the reading before it, and the ticks since that one."""
        x, t = rows.values[:, chosen], Tally(*self.table)
        at = np.vstack([np.full(x.shape[1], -1), latest_rows(np.isfinite(x))[:-1]])
        before = np.where(at >= 0, np.take_along_axis(x, at, 0).clip(-LARGEST, LARGEST), t.last[chosen])
        then = np.where(at >= 0, rows.ticks[at], t.last_tick[chosen])
        return before, np.maximum(rows.ticks[:, None] - then, 1)


def _folded(degrees: Floats) -> Floats:
    return (degrees + TURN / 2) % TURN - TURN / 2
