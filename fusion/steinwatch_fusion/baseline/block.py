"""Rows on their way through a baseline, and what every kind of baseline does with them."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.state.snapshot import State


class Readings(NamedTuple):
    ticks: NDArray[np.int64]
    times_s: Floats  # NaN without a clock
    steps: Floats  # ticks since the row before
    values: Floats

    def part(self, start: int, stop: int) -> "Readings":
        return Readings(
            self.ticks[start:stop], self.times_s[start:stop], self.steps[start:stop], self.values[start:stop]
        )

    def moment(self, row: int) -> tuple[int, float | None]:
        time_s = float(self.times_s[row])
        return int(self.ticks[row]), None if math.isnan(time_s) else time_s


class Block(NamedTuple):
    """N x K each. `expected`, `errors` and `scores` are NaN where a reading is no evidence."""

    values: Floats  # less any cycle
    expected: Floats
    errors: Floats  # each stream's own, standardized
    scores: Floats  # what the detectors see
    flags: NDArray[np.int8]
    offsets: Floats  # the cycle


class Model(Protocol):
    """Its parameters change only between spans, so it does not matter how a span is cut into blocks."""

    rows: int

    def add_streams(self, names: Sequence[str]) -> None: ...

    def span(self, rows: Readings) -> int:
        """Get ready for these rows, and say how many of them may be standardized at once."""

    def preview(self, rows: Readings) -> Floats:
        """The scores that `standardize` would give. It changes nothing."""

    def standardize(self, rows: Readings) -> Block: ...

    def end_span(self) -> bool:
        """If the span is used up, fit anew and return True."""

    def restart(self, moved: Mask, age: int) -> None:
        """Forecast these streams from wherever they now are. They moved `age` rows ago."""

    def recover(self, chosen: Mask) -> None:
        """These streams are back where they were before a `restart`."""

    def watched(self) -> Mask: ...

    def progress(self) -> tuple[int, int] | None:
        """Rows learned from and rows needed, until the first stream is watched."""

    def deviations(self) -> Floats:
        """Of each stream's errors, in its own units."""

    def carry(self, shifts: Floats, own_units: bool) -> Floats:
        """What the detectors see of lasting shifts, K x d, given in own units or in deviations."""

    def notes(self) -> list[str]: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


def each_row(rows: Floats, matrix: Floats) -> Floats:
    """rows @ matrix, one row at a time, so that rounding does not depend on how many rows came at once."""
    return (rows[:, None, :] @ matrix)[:, 0]


def zeroed(x: Floats) -> Floats:
    """With 0 for NaN. Unlike `np.nan_to_num`, it spends no time on infinities."""
    return np.where(np.isnan(x), 0.0, x)


def without(x: Floats, left_out: Mask) -> Floats:
    """With NaN where it is `left_out`. If nothing is, the array itself."""
    return np.where(left_out, np.nan, x) if np.count_nonzero(left_out) else x
