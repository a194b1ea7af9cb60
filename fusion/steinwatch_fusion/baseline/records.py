"""What the per-reading recursions keep for each stream. _native.c repeats these layouts and constants."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.facts import ROUNDOFF, SMALLEST, TURN

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Records = NDArray[Any]

# Nine simple forecasts of the next reading: the last four, four moving averages, and the long-run level.
LAGS = 4
AVERAGES = np.array([4.0, 16.0, 64.0, 256.0])
LEVEL = LAGS + len(AVERAGES)
FORECASTS = LEVEL + 1
PAIRS = np.triu_indices(FORECASTS)

# In standard deviations of the forecast error.
FOLLOW = 4.0  # the forecasts follow a reading this far and no further, so that a step stays in view
OUTLIER = 6.0  # a lone reading beyond this waits for the next to confirm it, and the bank sees no more
WILD = 10.0  # a lone reading beyond this is reported as a glitch
LIMIT = 20.0  # the most that an error counts, so that one reading does not outweigh many

# In readings.
PACE_MEMORY = 32.0  # for how often a sensor reports, which needs no precision
SCALE_MEMORY = 500.0  # gives a deviation to within 3%
MEMORY = 2000.0  # for a level, the weights and the errors' shape, whose own error would pass for a shift
LONG_MEMORY = 10_000  # for what is rare: the longest run
SHAPE_PRIOR = 20.0  # what the belief that the errors are normal is worth
LONG_GAP = 20.0  # after so many that were missing, equal or outliers, the recent past says nothing
CALM = 10.0  # outliers closer together than this are no glitches
FEW_READINGS = 48  # with fewer, a stream's errors show only how crude its first forecasts were
FIT_ROWS = 128  # with fewer, nothing is known of how one stream follows another
ROWS_A_WEIGHT = 4  # with fewer, a fit learns mostly noise

FEW_RUNS = 4  # of equal readings, before their lengths and their steps are a habit
DWELL = 8  # readings at each value; a stream that changes more often shows its level between its steps
FINE_STEP = 0.02  # of a reading; a still stream's only step is taken for its rounding if it is no larger
# In a stream's usual intervals, or its longest runs.
STANDS = 4.0  # a reading stands for so long, and a longer wait says nothing of the sensor's pace
STUCK_AFTER = 5.0  # runs are about geometric, so chance never gives one so much longer than the longest
SILENT_AFTER = 10.0  # a sensor that reports at random waits so long once in 20,000 times

QUARTER = TURN / 4  # a vane moves less between two readings, and a stream that spans less is no angle


class Tally(NamedTuple):
    """What each stream's readings have done, as the rows of one table."""

    last: Floats  # NaN before the first reading, as are the next four
    least: Floats
    most: Floats
    first: Floats
    second: Floats  # the first value that differed from the first
    others: Floats  # 1 once there has been a third
    last_tick: Floats
    rises: Floats
    falls: Floats
    resets: Floats  # falls to below half
    wraps: Floats  # steps of over three quarters of a turn
    turned: Floats  # this and the rest are sums, kept while the stream may be an angle
    wrapped: Floats
    cosines: Floats
    sines: Floats


class Flag(IntEnum):
    GLITCH = 1
    STUCK = 2
    SILENT = 3
    OK = 4
    CODE = 5  # not the kernel's: see codes.py


def _record(**lengths: int) -> np.dtype[Any]:
    return np.dtype([(name, np.float64, (n,) if n > 1 else ()) for name, n in lengths.items()])


PREDICTOR = _record(
    forecasts=FORECASTS,  # before the start, the latest readings
    weights=FORECASTS,
    products=len(PAIRS[0]),  # of the forecasts' errors, summed since the last fit
    fresh=1,  # readings in those sums
    homing=1,  # the evidence that it returns to a level, as a t statistic
    started=1,
    count=1,  # readings that were news
    level_count=1,  # readings in the level
    recent_count=1,  # readings in the other forecasts
    pinned=1,  # the user gave the mean and the variance
    variance=1,  # of the combined forecast's error
    step_variance=1,  # of the difference between successive readings
    last=1,
    quantum=1,  # about the median of the differences that are not zero
    run=1,  # of equal readings
    runs=1,
    hold=1,  # about the shortest run
    longest=1,
    idle_rows=1,  # since any reading
    idle_ticks=1,
    gap=1,  # ticks since a reading that was news
    usual_gap=1,
    usual_idle=1,
    outliers=1,  # successive readings beyond FOLLOW
    calm=1,  # readings since one beyond OUTLIER
    withheld=1,  # the size of the outlier that waits, or 0
    condition=1,  # Flag.STUCK, Flag.SILENT or 0
)

NORMALIZER = _record(
    count=1,
    tail=1,  # one over Student's degrees of freedom
    doubt=1,  # divides the scores, since their scale is only an estimate
    wander=1,  # and those of a stream with no level to return to
    centre=1,
    spread=1,
    second=1,  # moments
    fourth=1,
)


def least_variance(s: Records) -> Floats:
    """A sensor that repeats values may move by one step at any time, however long it has been still.

    Two readings' rounding errors have the variance step^2 / 6 between them.
    """
    rounding = s["quantum"] * ((s["pinned"] == 0) & (s["longest"] > 1))
    roundoff = np.maximum(ROUNDOFF * np.abs(s["forecasts"][:, 0]), SMALLEST)
    return np.asarray(np.maximum(rounding * rounding / 6, roundoff * roundoff))


def holds_samples(s: Records) -> Mask:
    """Whether even the shortest runs are nearer two readings than one."""
    return np.asarray((s["runs"] >= FEW_RUNS) & (np.floor(2 * s["hold"]) > 2))


def as_table(records: Records) -> Floats:
    """A view with one row a stream."""
    return records[:, None].view(np.float64)


def by_field(records: Records) -> dict[str, Floats]:
    """A copy, as it is saved."""
    return {name: records[name].copy() for name in records.dtype.names or ()}


def from_fields(fields: dict[str, Floats], dtype: np.dtype[Any]) -> Records:
    records = np.zeros(len(fields["count"]), dtype)
    for name in dtype.names or ():
        records[name] = fields[name]
    return records
