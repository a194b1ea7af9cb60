"""How much higher the thresholds must be, judged by how a detector fares on the training data.

Training is far too short to show false alarms at the real budget, so the trial runs at a low one.
Where variance or correlation is left over, log ARL grows more slowly with the threshold, by some
factor. The excess of crossings gives that factor, and the real thresholds are multiplied by it.
"""

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.calibration import thresholds
from steinwatch_fusion.detectors import Bank, DetectorSpec
from steinwatch_fusion.snapshot import State

TRIAL_START = 96  # rows, before which the baseline has hardly been fitted
_TRIAL_ARL = 200.0
_BURST = 96  # rows
_MOST_EXCESS = 20.0


class Trial:
    """It always runs `adaptive`, which answers to misfit in any direction."""

    def __init__(self) -> None:
        self._rows = 0
        self._crossings: list[int] = []
        self._use(Bank(_specs(1)))

    def run(self, scores: Floats) -> None:
        if len(scores) and scores.shape[1] > self._bank.streams:
            self._use(self._bank.continued(_specs(scores.shape[1])))
        while len(scores):
            statistics = self._bank.run_until(scores, [self._level])
            scores = scores[len(statistics) :]
            self._rows += len(statistics)
            if statistics[-1, 0] > self._level:
                self._crossings.append(self._rows)
                self._bank.reset()

    def correction(self) -> float:
        """1, unless there were clearly too many crossings."""
        # The worst burst is left out: one change in the training data says nothing about the rest.
        at = np.array(self._crossings)
        crossings = len(at) - int((np.searchsorted(at, at + _BURST) - np.arange(len(at))).max(initial=0))
        due = max(self._rows - _BURST, _BURST) / _TRIAL_ARL
        if crossings <= due + 3 * np.sqrt(due) + 1:
            return 1.0
        found = _TRIAL_ARL / min(crossings / due, _MOST_EXCESS)
        return round(self._level / max(thresholds(self._bank.specs, found)[0], 1.0), 2)

    def state(self) -> State:
        bank = self._bank
        return {
            "streams": bank.streams,
            "bank": bank.state(),
            "rows": self._rows,
            "crossings": self._crossings[:],
        }

    def restore(self, state: State) -> None:
        self._use(Bank(_specs(state["streams"])))
        self._bank.restore(state["bank"])
        self._rows, self._crossings = state["rows"], state["crossings"][:]

    def _use(self, bank: Bank) -> None:
        self._bank, self._level = bank, thresholds(bank.specs, _TRIAL_ARL)[0]


def correction_note(factor: float) -> str:
    return (
        f"The training data raised more alarms than the model allows, so the thresholds are {factor:.2f} "
        "times as high as usual. Longer training, a longer tick or a stated cycle may fit better."
    )


def _specs(streams: int) -> list[DetectorSpec]:
    return [DetectorSpec("adaptive", streams)]
