"""What the per-reading recursions keep for each stream. _native.c repeats these layouts and constants."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Records = NDArray[Any]

# Nine simple forecasts of the next reading: the last four, four moving averages, and the long-run level.
LAGS = 4
AVERAGES = np.array([4.0, 16.0, 64.0, 256.0])
LEVEL = 8
FORECASTS = 9
PAIRS = np.triu_indices(FORECASTS)

# These keep every square finite and every division safe.
LARGEST = 1e140
SMALLEST_VARIANCE = 1e-280
LARGEST_LEVEL = 1e12  # in a stream's unit, so that squares fit single precision

# In standard deviations of the forecast error.
FOLLOW = 4.0  # the forecasts follow a reading this far and no further, so that a step stays in view
OUTLIER = 6.0  # a lone reading beyond this waits for the next to confirm it
WILD = 10.0  # and is reported as a glitch beyond this
LIMIT = 20.0  # the most that one stream can pass to the others through their correlation
CAP = 6.0  # the most that the detectors see
EXCURSION = 2.0  # while the quickest average of the scores is beyond this, their shape is not learned

# In readings.
LEVEL_MEMORY = 1000.0
SCALE_MEMORY = 500.0
SHAPE_MEMORY = 2000.0
SHAPE_PRIOR = 20.0
LONG_GAP = 20.0  # after this, the recent past says nothing
SETTLED = 32.0  # after a restart, the forecasts differ too little to be compared until then
CALM = 10.0  # outliers closer together than this are no glitches
LONGEST_OUTLIER_RUN = 24.0  # then the level is taken to have jumped
SPANS = np.array([3.0, 12.0, 48.0, 192.0])  # over which excursions are measured

# What a view has done: the count, sum and sum of squares of its values within limits; its least and most.
NO_RECORD = np.array([0, 0, 0, np.inf, -np.inf])


FINE_STEP = 0.02  # of a reading; a still stream's only step is taken for its rounding if it is no larger
TURN = 360.0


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
    sums=len(SPANS),  # moving averages
)


def least_variance(s: Records) -> Floats:
    """A sensor that repeats values may move by one step at any time, however long it has been still.

    Once flickering has shown that the step is its resolution, a mostly still sensor may also stay there.
    """
    flickers = (s["runs"] >= 4) & (s["hold"] <= 8)
    stillness = np.maximum(s["count"] / np.maximum(s["runs"], 1) / 20, s["longest"] / 250)
    steps = np.where(flickers, stillness.clip(0.4, 1.5), 0.4)
    repeats = (s["pinned"] == 0) & (s["longest"] >= 1.5)
    resolution = np.maximum(steps * s["quantum"] * repeats, 1e-13 * np.abs(s["forecasts"][:, 0]))
    return np.asarray(np.maximum(resolution * resolution, SMALLEST_VARIANCE))


def as_table(records: Records) -> Floats:
    """A view with one row a stream."""
    return records.view(np.float64).reshape(len(records), records.itemsize // 8)


def by_field(records: Records) -> dict[str, Floats]:
    """A copy, as it is saved."""
    return {name: records[name].copy() for name in records.dtype.names or ()}


def from_fields(fields: dict[str, Floats], dtype: np.dtype[Any]) -> Records:
    records = np.zeros(len(fields["count"]), dtype)
    for name in dtype.names or ():
        records[name] = fields[name]
    return records
