"""How much higher the thresholds must be, judged by how a detector fares on the training data.

Training is far too short to show false alarms at the real budget, so the trial runs at a low one.
Where variance or correlation is left over, log ARL grows more slowly with the threshold, by some
factor. The excess of crossings gives that factor, and the real thresholds are multiplied by it.
"""

import numpy as np

from steinwatch_fusion.baseline.components import MOST_FOR_FULL_COVARIANCE
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.detectors import Bank, DetectorSpec
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds import thresholds

_START = 96  # rows, before which the baseline has hardly been fitted
_REVIEWS = (1024, 2048, 4096)  # rows; a short training is judged again, since it says little
_TRIAL_ARL = 200.0
_BURST = 96  # rows
_LEAST_EXCESS, _MOST_EXCESS = 1.7, 20.0
_OVERLAP_MEMORY, _CLEAR_OVERLAP = 128, 1.35


class Trial:
    """It always runs `adaptive`, which answers to misfit in any direction."""

    def __init__(self) -> None:
        self._rows = -_START
        self._reviewed = 0
        self._crossings: list[int] = []
        self._use(Bank(_specs(1)))
        self._last = np.zeros(1)
        self._overlap = 1.0

    def run(self, scores: Floats) -> None:
        skipped = min(max(-self._rows, 0), len(scores))
        scores, self._rows = scores[skipped:], self._rows + skipped
        if len(scores) and scores.shape[1] > self._bank.streams:
            self._use(self._bank.continued(_specs(scores.shape[1])))
            self._last = np.zeros(scores.shape[1])
        if self._bank.streams > MOST_FOR_FULL_COVARIANCE:
            self._measure_overlap(scores)
        while len(scores):
            statistics = self._bank.run_until(scores, [self._level])
            scores = scores[len(statistics) :]
            self._rows += len(statistics)
            if statistics[-1, 0] > self._level:
                self._crossings.append(self._rows)
                self._bank.reset()

    def is_due(self) -> bool:
        return any(self._reviewed < rows <= self._rows for rows in _REVIEWS)

    def is_over(self) -> bool:
        return self._reviewed >= _REVIEWS[-1]

    def review(self) -> float:
        """The factor for the thresholds: 1, unless the misfit is clear."""
        self._reviewed = self._rows
        return round(
            max(self._excess_of_crossings(), self._overlap if self._overlap > _CLEAR_OVERLAP else 1.0), 2
        )

    def _measure_overlap(self, scores: Floats) -> None:
        """A few factors cannot model many small groups of like sensors, such as one to each node.

        For independent streams, the product of two successive rows has variance K. What it has beyond
        that is the factor itself, which crossings could not show once it is large.
        """
        for row in np.nan_to_num(scores):
            products = row * self._last
            if (independent := float(products @ products)) > 0:
                self._overlap += (products.sum() ** 2 / independent - self._overlap) / _OVERLAP_MEMORY
            self._last = row

    def _excess_of_crossings(self) -> float:
        # The worst burst is left out: one change in the training data says nothing about the rest.
        at = np.array(self._crossings)
        crossings = len(at) - int((np.searchsorted(at, at + _BURST) - np.arange(len(at))).max(initial=0))
        due = max(self._rows - _BURST, _BURST) / _TRIAL_ARL
        if crossings <= max(due + 2.5 * np.sqrt(due) + 1, _LEAST_EXCESS * due):
            return 1.0
        found = _TRIAL_ARL / min(crossings / due, _MOST_EXCESS)
        return self._level / max(thresholds(self._bank.specs, found)[0], 1.0)

    def state(self) -> State:
        bank = self._bank
        return {
            "streams": bank.streams,
            "bank": bank.state(),
            "rows": [self._rows, self._reviewed],
            "crossings": self._crossings[:],
            "last": self._last.copy(),
            "overlap": self._overlap,
        }

    def restore(self, state: State) -> None:
        self._use(Bank(_specs(state["streams"])))
        self._bank.restore(state["bank"])
        (self._rows, self._reviewed), self._crossings = state["rows"], state["crossings"][:]
        self._last, self._overlap = state["last"].copy(), state["overlap"]

    def _use(self, bank: Bank) -> None:
        self._bank, self._level = bank, thresholds(bank.specs, _TRIAL_ARL)[0]


def correction_note(factor: float) -> str:
    return (
        f"The data learned from does not quite fit the model, so the thresholds are {factor:.2f} "
        "times as high as usual. Longer training, a longer tick or a stated cycle may fit better."
    )


def _specs(streams: int) -> list[DetectorSpec]:
    return [DetectorSpec("adaptive", streams)]
