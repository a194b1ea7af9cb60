"""Several streams that jump in one tick, each by far more than it usually does: an event, however short."""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import LONG_MEMORY, Floats, Mask
from steinwatch_fusion.state.columns import PerStream

LEAST_TOGETHER = 4  # streams; fewer may be the channels of one faulty sensor
_RARE = 0.01  # the share of a stream's errors that are larger than its usual jump
_LEAST_USUAL = 2.5  # deviations; what that share means for normal noise
_FAR = 1.4  # usual jumps, which few of a stream's errors reach however heavy their tail
_STEPS, _BINS = 4, 48  # an octave of error, and in all; the first bin holds all below the least usual jump
_CHANCE = 0.002  # the share of the streams that may be far by chance, so that a large group needs more


class Jumps(PerStream):
    counts: NDArray[np.int32]  # bins x K
    deviation: Floats
    usual: Floats  # in the sensor's own units

    def __init__(self) -> None:
        super().__init__(counts=np.zeros(_BINS, np.int32), deviation=np.inf, usual=np.inf)

    @property
    def needed(self) -> int:
        return LEAST_TOGETHER + int(_CHANCE * self.streams)

    @property
    def least(self) -> Floats:
        """What each stream's usual jump would be if its errors were normal."""
        return _LEAST_USUAL * self.deviation

    def far(self, errors: Floats) -> Mask:
        """At least five deviations, since near-duplicates go together wherever their noise takes them."""
        return np.abs(errors) > np.maximum(_FAR * self.usual, 2 * self.least)

    def first(self, errors: Floats, chosen: Mask) -> int | None:
        """The first row in which enough of these streams jump."""
        rows = np.flatnonzero((self.far(errors) & chosen).sum(axis=1) >= self.needed)
        return int(rows[0]) if len(rows) else None

    def record(self, errors: Floats) -> None:
        sizes, least = np.abs(errors), self.least
        self.counts[0] += (sizes <= least).sum(axis=0, dtype=np.int32)
        rows, columns = (sizes > least).nonzero()
        if len(rows):
            octaves = np.log2(sizes[rows, columns]) - np.log2(least[columns])
            np.add.at(self.counts, (np.minimum(1 + _STEPS * octaves, _BINS - 1).astype(np.intp), columns), 1)

    def review(self, deviations: Floats, known: Mask) -> None:
        self.counts[:, ~np.isfinite(self.deviation)] = 0
        self.deviation = np.where(known, deviations, np.inf)
        beyond = self.counts[::-1].cumsum(axis=0)[::-1]
        highest = (beyond > _RARE * beyond[0]).sum(axis=0) - 1
        self.usual = self.least * 2 ** (np.where(highest > 0, highest + 0.5, 0) / _STEPS)
        self.counts[:, beyond[0] > LONG_MEMORY] //= 2
