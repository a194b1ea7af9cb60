"""No baseline: the values are N(0, 1) already."""

from collections.abc import Sequence

import numpy as np

from steinwatch_fusion.baseline.block import Block, Readings
from steinwatch_fusion.baseline.facts import LARGEST
from steinwatch_fusion.baseline.learned import SHORT_SPAN
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.state.snapshot import State

_SPAN = 2 * SHORT_SPAN  # rows, after which the bank takes up thresholds that have been calibrated meanwhile


class StandardizedModel:
    """Values pass untouched until a change; after it, less their mean since then."""

    def __init__(self) -> None:
        self.rows = 0
        self._restarted = np.zeros(0, bool)
        self._sums = np.zeros((2, 0))  # count and total since the change

    def add_streams(self, names: Sequence[str]) -> None:
        self._restarted = np.pad(self._restarted, (0, len(names)))
        self._sums = np.pad(self._sums, ((0, 0), (0, len(names))))

    def span(self, rows: Readings) -> int:
        return _SPAN - self.rows % _SPAN

    def preview(self, rows: Readings) -> Floats:
        return self._standardized(rows)[0].scores

    def standardize(self, rows: Readings) -> Block:
        block, self._sums = self._standardized(rows)
        self.rows += len(rows.ticks)
        return block

    def _standardized(self, rows: Readings) -> tuple[Block, Floats]:
        seen = np.isfinite(rows.values)
        values = scores = np.where(seen, rows.values.clip(-LARGEST, LARGEST), np.nan)
        expected, after = values * 0, self._sums
        if self._restarted.any():
            terms = np.stack([seen, np.where(seen, values, 0)], axis=1)
            sums = np.concatenate([self._sums[None], terms]).cumsum(axis=0)
            after, counts, totals = sums[-1], sums[:-1, 0], sums[:-1, 1]
            counts = np.where(self._restarted, np.where(counts > 0, counts, np.nan), np.inf)
            expected += totals / counts
            # Recursive residuals are again independent N(0, 1), so the false-alarm rate stays exact.
            scores = (values - expected) / np.sqrt(1 + 1 / counts)
        flags, offsets = np.zeros(values.shape, np.int8), np.zeros(values.shape)
        return Block(values, expected, scores, scores, flags, offsets), after

    def end_span(self) -> bool:
        return self.rows % _SPAN == 0

    def restart(self, moved: Mask, age: int) -> None:
        self._restarted[moved] = True
        self._sums[:, moved] = 0

    def recover(self, chosen: Mask) -> None:
        self._restarted[chosen] = False

    def watched(self) -> Mask:
        return np.ones(len(self._restarted), bool)

    def progress(self) -> None:
        """There is nothing to learn."""

    def deviations(self) -> Floats:
        return np.ones(len(self._restarted))

    def carry(self, shifts: Floats, own_units: bool) -> Floats:
        return shifts

    def notes(self) -> list[str]:
        return []

    def state(self) -> State:
        return {
            "rows": self.rows,
            "restarted": self._restarted.copy(),
            "sums": self._sums.copy(),
        }

    def restore(self, state: State) -> None:
        self.rows = state["rows"]
        self._restarted, self._sums = state["restarted"].copy(), state["sums"].copy()
