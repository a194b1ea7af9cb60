"""The ticks at which a statistic sets a record. They say when each run passed any threshold whatever."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.detectors.arrays import Floats

Integers = NDArray[np.intp]


@dataclass(frozen=True)
class Records:
    """One row a record, run after run. `peaks` has each detector's highest statistic so far."""

    runs: int
    run: Integers
    peaks: Floats
    notes: Floats  # whatever the simulation wants to know at an alarm, one row a record

    @classmethod
    def of_run(cls, peaks: Floats, notes: Floats) -> "Records":
        return cls(1, np.zeros(len(peaks), np.intp), peaks, notes)

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        firsts = np.cumsum([0, *(part.runs for part in parts)])
        return cls(
            int(firsts[-1]),
            np.concatenate([part.run + first for part, first in zip(parts, firsts, strict=False)]),
            np.concatenate([part.peaks for part in parts]),
            np.concatenate([part.notes for part in parts]),
        )

    def alarms(self, thresholds: Mapping[int, float]) -> Floats:
        """The notes at the first alarm of each run that has one, for thresholds by detector."""
        over = np.logical_or.reduce([self.peaks[:, d] > level for d, level in thresholds.items()])
        first = over.copy()
        first[1:] &= ~over[:-1] | (self.run[1:] != self.run[:-1])
        notes: Floats = self.notes[first]
        return notes


def record_ticks(statistics: Floats) -> tuple[Integers, Floats]:
    """The rows of N x D statistics at which any column sets a record, and all the peaks there."""
    peaks = np.maximum.accumulate(statistics)
    ticks = np.flatnonzero(np.append(True, (peaks[1:] > peaks[:-1]).any(axis=1)))
    return ticks, peaks[ticks]
