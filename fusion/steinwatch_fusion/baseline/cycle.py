"""A stated cycle, such as a day: each stream's usual course through it, to be subtracted."""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Readings
from steinwatch_fusion.baseline.facts import LARGEST
from steinwatch_fusion.baseline.records import FOLLOW, Floats
from steinwatch_fusion.state.snapshot import State

_KNOTS = 96  # where the ticks do not divide evenly: quarter hours in a day. Else half to twice as many
_MEMORY = 8  # cycles, which leave an eighth of the noise's variance in the course
_EDGE = 1 / 8  # a cycle is learned if it was read within this share of both its ends
_TRIMMED, _WILD = 0.05, 200  # a knot is left out if it is so many ranges of the others away
_ARRAYS = ("course", "smoothed", "cycles", "sums", "counts", "spoilt")


class Cycle:
    """The course is a line through knots. As each cycle ends, it takes in what it failed to explain."""

    def __init__(self, cycle_s: float, tick_s: float, saved: State | None) -> None:
        self._cycle_s, self._tick_s = cycle_s, tick_s
        ticks = round(cycle_s / tick_s)
        # With equally many ticks to each knot, their mean time is the knot's.
        even = (n for n in range(2 * _KNOTS - 1, min(ticks, _KNOTS // 2) - 1, -1) if ticks % n == 0)
        knots = len(saved["course"]) if saved else next(even, _KNOTS)
        self._origin_s: float | None = saved["origin_s"] if saved else None
        self._number: int | None = None
        self.course = self.smoothed = self.sums = self.counts = np.zeros((knots, 0))
        self.cycles, self.spoilt = np.zeros((2, 0))

    def add(self, streams: int) -> None:
        for name in _ARRAYS:
            array = getattr(self, name)
            setattr(self, name, np.concatenate([array, np.zeros((*array.shape[:-1], streams))], axis=-1))

    def adopt(self, column: int, state: State, saved_column: int) -> None:
        for name in ("course", "smoothed", "cycles"):
            getattr(self, name)[..., column] = state[name][..., saved_column]
        self.spoilt[column] = 1  # the level may have moved in between

    def span(self, rows: Readings) -> tuple[int, Floats | None]:
        """How many rows lie in the first one's cycle; and, if that is a new one, how the course moved."""
        if self._origin_s is None:
            self._origin_s = float(self._times(rows)[0]) - self._tick_s / 2
        numbers = np.floor(self._positions(rows))
        moved = None
        if self._number != numbers[0]:
            first = rows.part(0, 1)
            before = self.offsets(first)[0]
            self._renew()
            moved = np.nan_to_num(self.offsets(first)[0] - before)
            self._number = int(numbers[0])
        return int(np.append(numbers != numbers[0], True).argmax()), moved

    def offsets(self, rows: Readings) -> Floats:
        """NaN for a stream that has yet to go through a whole cycle."""
        return np.where(self.cycles > 0, self._along(self.smoothed, rows), np.nan)

    def record(self, rows: Readings, usable: NDArray[np.bool_]) -> None:
        knots = (self._positions(rows) % 1 * self._knots).astype(np.intp) % self._knots
        left = rows.values.clip(-LARGEST, LARGEST) - self._along(self.course, rows)
        np.add.at(self.sums, knots, np.where(usable, left, 0))
        np.add.at(self.counts, knots, usable)

    def spoil(self, chosen: NDArray[np.bool_]) -> None:
        """Learn nothing from this cycle, or a step in it would come back in the next."""
        self.spoilt[chosen] = 1

    def forget(self, chosen: NDArray[np.bool_]) -> None:
        for name in _ARRAYS:
            getattr(self, name)[..., chosen] = 0

    def state(self) -> State:
        arrays = {name: getattr(self, name).copy() for name in _ARRAYS}
        return {"origin_s": self._origin_s, "number": self._number, **arrays}

    def restore(self, state: State) -> None:
        self._origin_s, self._number = state["origin_s"], state["number"]
        for name in _ARRAYS:
            setattr(self, name, state[name].copy())

    @property
    def _knots(self) -> int:
        return len(self.course)

    def _times(self, rows: Readings) -> Floats:
        return np.where(np.isnan(rows.times_s), rows.ticks * self._tick_s, rows.times_s)

    def _positions(self, rows: Readings) -> Floats:
        return (self._times(rows) - (self._origin_s or 0.0)) / self._cycle_s

    def _along(self, course: Floats, rows: Readings) -> Floats:
        knot, part = np.divmod(self._positions(rows) % 1 * self._knots - 0.5, 1)
        before = knot.astype(np.intp) % self._knots
        return np.asarray(
            course[before] + part[:, None] * (course[(before + 1) % self._knots] - course[before])
        )

    def _renew(self) -> None:
        seen = self.counts > 0
        edge = max(int(_EDGE * self._knots), 1)
        whole = seen[:edge].any(axis=0) & seen[-edge:].any(axis=0) & (seen.sum(axis=0) >= edge)
        columns = np.flatnonzero(whole & (self.spoilt == 0))
        left = self.sums[:, columns] / np.maximum(self.counts[:, columns], 1)
        for place in np.flatnonzero(~seen[:, columns].all(axis=0)):
            known = np.flatnonzero(seen[:, columns[place]])
            left[:, place] = np.interp(np.arange(self._knots), known, left[known, place])
        # A wild reading in the first cycle has no forecast to screen it.
        low, middle, high = np.quantile(left, [_TRIMMED, 0.5, 1 - _TRIMMED], axis=0)
        left = np.where(np.abs(left - middle) > _WILD * (high - low), middle, left)
        left -= _drift(left)
        self.cycles[columns] += 1
        self.course[:, columns] += (left - left.mean(axis=0)) / np.minimum(self.cycles[columns], _MEMORY)
        self.smoothed[:, columns] = _denoised(self.course[:, columns])
        self.sums[:] = self.counts[:] = self.spoilt[:] = 0


def _drift(course: Floats) -> Floats:
    """The ramp that explains a cliff between a cycle's end and its start, where there is a clear one."""
    rises = course - np.roll(course, 1, axis=0)
    cliffs = rises - (np.roll(rises, 1, axis=0) + np.roll(rises, -1, axis=0)) / 2
    clear = np.abs(cliffs[0]) > FOLLOW * np.median(np.abs(cliffs), axis=0)
    return np.outer(np.arange(len(course)) / len(course), -cliffs[0] * clear)


def _denoised(course: Floats) -> Floats:
    """Shrink each harmonic by its share of noise, which is what most harmonics hold."""
    harmonics = np.fft.rfft(course, axis=0)
    power = np.abs(harmonics) ** 2
    noise = np.quantile(power[1:], 1 / 3, axis=0) / np.log(3 / 2)  # the power of noise is exponential
    # A short, sharp job has power in all harmonics, but in few knots. A cut harmonic would ring around it.
    noise = np.minimum(noise, len(course) * np.median(np.diff(course, axis=0) ** 2, axis=0))
    kept = 1 - np.minimum(3 * noise, power) / np.maximum(power, np.finfo(float).tiny)
    return np.fft.irfft(harmonics * kept, len(course), axis=0)
