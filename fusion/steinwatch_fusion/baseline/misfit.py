"""How much higher the thresholds must be, judged by how the detectors fared on the training data.

Training is far too short to show false alarms at the real budget, so the detectors run at a low one.
Where variance or correlation is left over, log ARL grows more slowly with the threshold by some
factor. The excess of crossings gives that factor, and the real thresholds are multiplied by it.
"""

from collections.abc import Sequence

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.calibration import thresholds
from steinwatch_fusion.detectors import DetectorSpec

TRIAL_ARL = 200.0
TRIAL_START = 96  # rows, before which the baseline has hardly been fitted
_BURST = 96  # rows
_MOST_EXCESS = 20.0
_MOST_FACTOR = 4.0


def correction(specs: Sequence[DetectorSpec], crossing_rows: Sequence[int], rows: int) -> float:
    """1, unless there were clearly too many crossings in so many rows."""
    # The worst burst is left out: one change in the training data says nothing about the rest.
    at = np.array(crossing_rows)
    crossings = len(at) - int((np.searchsorted(at, at + _BURST) - np.arange(len(at))).max(initial=0))
    due = max(rows - _BURST, _BURST) / TRIAL_ARL
    if crossings <= due + 3 * np.sqrt(due) + 1:
        return 1.0
    found = TRIAL_ARL / min(crossings / due, _MOST_EXCESS)
    levels: Floats = np.array([thresholds(specs, TRIAL_ARL), thresholds(specs, found)]) - floors(specs)
    return float(np.clip(np.max(levels[0] / np.maximum(levels[1], 0.1)), 1, _MOST_FACTOR))


def floors(specs: Sequence[DetectorSpec]) -> Floats:
    """The part of each threshold that is no evidence: GLR's statistic is K / 2 on noise alone."""
    return np.array([spec.streams / 2 if spec.name == "glr" else 0.0 for spec in specs])


def correction_note(factor: float) -> str:
    return (
        "The training data raised more alarms than the model allows, so the thresholds are "
        f"{factor:.2f} times as high as usual. Longer training, a longer tick or a stated cycle may fit better."
    )
