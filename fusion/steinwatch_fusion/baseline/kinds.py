"""What kind of quantity each stream is. A counter is watched as its rate, and an angle about its mean."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Rows
from steinwatch_fusion.baseline.held import latest_rows
from steinwatch_fusion.baseline.records import LARGEST, Floats, Mask
from steinwatch_fusion.state.columns import Chosen, PerStream
from steinwatch_fusion.state.snapshot import State

_TURN = 360.0
_LEAST_RISES = 6  # with no fall, before a stream is a counter; noise does that once in 5,000 starts
_RISES_A_FALL = 200  # a meter may be corrected or misread now and then
_RISES_A_RESET = 10  # fewer, and it is a machine that switches
_LEAST_WRAPS = 4  # twice there and back, so that a supply that falls from 355 to 0 is no angle
_WRAP_STEPS = 3.0  # across north, a vane moves by no more than this many of its usual steps


class Quantity(IntEnum):
    LEVEL = 0
    COUNTER = 1
    ANGLE = 2
    STATE = 3


class Kinds(PerStream):
    """Counts what the readings do, and judges by those counts only in `review`."""

    kind: NDArray[np.int64]
    stated: Mask
    centre: Floats  # an angle is given within half a turn of this
    last: Floats
    last_tick: NDArray[np.int64]
    least: Floats
    most: Floats
    first: Floats
    second: Floats  # the first value that differed from the first
    others: Mask  # there has been a third
    counts: NDArray[np.int64]  # rises, falls, resets and wraps
    sums: NDArray[np.int64]  # in thousandths, which add up exactly: steps, wrapped steps, cosines and sines

    def __init__(self, tick_s: float | None) -> None:
        unknown = dict.fromkeys(("last", "least", "most", "first", "second"), np.nan)
        super().__init__(
            kind=0,
            stated=False,
            centre=0.0,
            last_tick=0,
            others=False,
            counts=[0] * 4,
            sums=[0] * 4,
            **unknown,
        )
        self._ticks_a_rate = 3600 / tick_s if tick_s else 1.0
        self._rate_suffix = "/h" if tick_s else "/tick"

    def declare(self, kinds: Sequence[str | None]) -> Mask:
        """Take what the user has stated of each stream. Return those that must be learned anew."""
        self.stated = np.array([kind is not None for kind in kinds], bool)
        given = np.array([Quantity[(kind or "level").upper()] for kind in kinds], np.int64)
        return self._become(np.where(self.stated, given, self.kind))

    def run(self, rows: Rows) -> Floats:
        """The values to watch. The state does not change until `record`."""
        values = rows.values
        if (counters := self.kind == Quantity.COUNTER).any():
            values = values.copy()
            before, ticks = self._before(rows, counters)
            with np.errstate(invalid="ignore"):
                rises = values[:, counters].clip(-LARGEST, LARGEST) - before
            # What was counted in the tick of a reset or a wrap is not known.
            known = (rises >= 0) & np.isfinite(values[:, counters])
            values[:, counters] = np.where(known, rises * self._ticks_a_rate / ticks, np.nan)
        if (angles := self.kind == Quantity.ANGLE).any():
            values = values.copy()
            with np.errstate(invalid="ignore"):
                values[:, angles] = self.centre[angles] + _folded(values[:, angles] - self.centre[angles])
        return values

    def record(self, rows: Rows) -> None:
        seen = np.isfinite(rows.values)
        x = np.where(seen, rows.values.clip(-LARGEST, LARGEST), np.nan)
        before, _ = self._before(rows, np.ones(self.streams, bool))
        step = x - before
        reset, wrap = (step < 0) & (x < before / 2), np.abs(step) > 0.75 * _TURN
        self.counts += np.stack([step > 0, (step < 0) & ~reset, reset, wrap]).sum(axis=1)
        self.least, self.most = np.fmin(self.least, np.fmin.reduce(x)), np.fmax(self.most, np.fmax.reduce(x))
        if (could := (self.most - self.least <= _TURN) | (self.kind == Quantity.ANGLE)).any():
            turned, radians = np.abs(_folded(step[:, could])), np.radians(x[:, could])
            terms = np.stack([turned, turned * wrap[:, could], np.cos(radians), np.sin(radians)])
            self.sums[:, could] += np.where(np.isnan(terms), 0, 1000 * terms).astype(np.int64).sum(axis=1)
        if not self.others.all():
            self.first = np.where(np.isnan(self.first), _earliest(x, seen), self.first)
            differs = seen & (x != self.first)
            self.second = np.where(np.isnan(self.second), _earliest(x, differs), self.second)
            self.others |= (differs & (x != self.second)).any(axis=0)
        at = latest_rows(seen)[-1]
        self.last = np.where(at >= 0, x[at, np.arange(self.streams)], self.last)
        self.last_tick = np.where(at >= 0, rows.ticks[at], self.last_tick)

    def review(self) -> Mask:
        """Judge each stream again. Return those that must be learned anew."""
        rises, falls, resets, wraps = self.counts
        counter = rises >= np.maximum(_LEAST_RISES + _RISES_A_FALL * falls, _RISES_A_RESET * resets)
        turned, wrapped = self.sums[:2]
        angle = (wraps >= _LEAST_WRAPS) & (self.most - self.least <= _TURN)
        angle &= (self.least >= -_TURN / 2) & (self.most <= _TURN)
        angle &= wrapped / np.maximum(wraps, 1) <= _WRAP_STEPS * turned / np.maximum(
            rises + falls + resets, 1
        )
        state = ~self.others & ~np.isnan(self.second)
        # One bad reading does not unmake an angle.
        angle |= self.kind == Quantity.ANGLE
        found = np.select([state, angle, counter], [Quantity.STATE, Quantity.ANGLE, Quantity.COUNTER])
        return self._become(np.where(self.stated, self.kind, found))

    def unit(self, column: int, unit: str | None) -> str | None:
        """Of the values that are watched."""
        return (unit or "") + self._rate_suffix if self.kind[column] == Quantity.COUNTER else unit

    def as_read(self, column: int, value: float) -> float:
        """An angle in the sensor's own range again."""
        if self.kind[column] != Quantity.ANGLE:
            return value
        return float(_folded(np.array(value))) if self.least[column] < 0 else value % _TURN

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        super().adopt(columns, state, saved_columns)
        self.last[columns] = np.nan

    def _become(self, kinds: NDArray[np.int64]) -> Mask:
        transformed = np.isin([self.kind, kinds], (Quantity.COUNTER, Quantity.ANGLE)).any(axis=0)
        changed: Mask = transformed & (kinds != self.kind)
        # A stated angle has its centre from its first readings.
        centring = (kinds == Quantity.ANGLE) & (changed | (self.centre == 0)) & self.sums[2:].any(axis=0)
        self.centre[centring] = np.degrees(np.arctan2(self.sums[3], self.sums[2]))[centring] % _TURN + 1e-9
        self.kind = kinds
        return np.asarray(changed | centring)

    def _before(self, rows: Rows, chosen: Mask) -> tuple[Floats, NDArray[np.int64]]:
        """For each cell of these streams, the reading before it, and the ticks since that one."""
        x = rows.values[:, chosen]
        at = np.vstack([np.full(x.shape[1], -1), latest_rows(np.isfinite(x))[:-1]])
        before = np.where(at >= 0, np.take_along_axis(x, at, 0).clip(-LARGEST, LARGEST), self.last[chosen])
        then = np.where(at >= 0, rows.ticks[at], self.last_tick[chosen])
        return before, np.maximum(rows.ticks[:, None] - then, 1)


def _folded(degrees: Floats) -> Floats:
    return (degrees + _TURN / 2) % _TURN - _TURN / 2


def _earliest(x: Floats, where: Mask) -> Floats:
    return np.where(where.any(axis=0), x[where.argmax(axis=0), np.arange(x.shape[1])], np.nan)
