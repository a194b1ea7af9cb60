"""What a stream that roams has lately done. Its forecasts are often wrong, and that is no news."""

import math

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.attribution import MARGIN_ROWS, Move
from steinwatch_fusion.incidents.history import History, means

_ROAMING = 3.0  # the spread of a stream's readings, in deviations of its forecasts
_HABITUAL = 3  # times; a fault and its end are only two
_SLACK = 2.0  # a move may be this many times those, since three are a small sample of what it does
_STEP_ROWS = 3  # that the bank takes over a large step


def is_habit(history: History, move: Move, deviations: Floats) -> bool:
    """Whether a move is led by a stream that roams, and its streams have lately gone as far as fast."""
    units = deviations[move.columns]
    shifts = np.array(move.shifts) / units
    size = math.hypot(*shifts)
    return size > 0 and size <= _habit(history, move.columns, shifts / size / units, move.age, units[0])


def largest_habit(history: History, column: int, deviation: float) -> float:
    """The largest step of one stream that would pass for a habit now."""
    return _habit(history, [column], np.ones(1), _STEP_ROWS, deviation)


def _habit(history: History, columns: list[int], direction: Floats, age: int, deviation: float) -> float:
    """How far a move of this age may go in this direction."""
    values, expected = (ring.latest(len(ring))[:-age, columns] for ring in (history.values, history.expected))
    seen = np.isfinite(values)
    if seen[:, 0].sum() <= 2 * age or values[seen[:, 0], 0].std() < _ROAMING * deviation:
        return 0.0
    origin = means(values)
    sums, counts = (
        np.pad(x.cumsum(axis=0), ((1, 0), (0, 0))) for x in (np.where(seen, values - origin, 0), seen)
    )
    with np.errstate(invalid="ignore"):
        ahead = origin + (sums[age:] - sums[:-age]) / (counts[age:] - counts[:-age])
    along = np.abs(np.nan_to_num(ahead - expected[: len(ahead)]) @ direction)
    # One earlier move reaches into two stretches at most.
    peaks = np.sort(np.maximum.reduceat(along, np.arange(0, len(along), 2 * age + MARGIN_ROWS)))
    return _SLACK * float(peaks[-_HABITUAL]) if len(peaks) >= _HABITUAL else 0.0
