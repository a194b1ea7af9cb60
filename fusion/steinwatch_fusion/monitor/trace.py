"""What a run showed, row by row."""

from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.records import Floats


class Trace(NamedTuple):
    """One row for each row of the last run. NaN while learning.

    The test that pools the groups reads `scores` and `errors`. It takes a score for independent N(0, 1)
    while all is normal, so a score is scaled down as far as the thresholds were raised, and is NaN for a
    stream whose change has been found and has not settled, or whose forecasts are still coming back.
    """

    statistics: Floats  # N x D
    thresholds: Floats  # N x D
    scores: Floats  # N x K
    errors: Floats  # N x K: the reading less what was expected, in the unit of an alarm's shift
    values: Floats  # N x K: what was watched, such as a counter's rate; also while learning
    expected: Floats  # N x K: by its group, or else by its own past. This and the next two are one row late
    low: Floats  # N x K: the range in which a single value was expected
    high: Floats
    rarities: Floats  # N x K: the log of the ticks between such values

    @classmethod
    def blank(
        cls, rows: int, detectors: int, streams: int, *, traced: bool = True, pooled: bool = False
    ) -> "Trace":
        """Unless it is `traced`, it has streams only in what the `pooled` test reads, or in nothing."""
        widths = (2, detectors), (2, streams * (traced or pooled)), (5, streams * traced)
        return cls(*(field for count, width in widths for field in np.full((count, rows, width), np.nan)))

    def part(self, start: int, stop: int) -> "Trace":
        """Views of these rows."""
        return Trace(*(field[start:stop] for field in self))
