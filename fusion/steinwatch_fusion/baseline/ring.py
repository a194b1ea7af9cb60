"""The latest rows of a table that grows in both directions."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from steinwatch_fusion.state.snapshot import State


class Ring:
    """Cells that were never written are NaN."""

    def __init__(self, dtype: DTypeLike = np.float64) -> None:
        self._rows: NDArray[Any] = np.zeros((1, 0), dtype)
        self._written = 0

    def __len__(self) -> int:
        return min(self._written, len(self._rows))

    def resize(self, rows: int, columns: int) -> None:
        """Keep the latest rows that fit. Columns can only be added."""
        kept = self.latest(rows)
        self._rows = np.full((rows, columns), np.nan, kept.dtype)
        self._rows[: len(kept), : kept.shape[1]] = kept
        self._written = len(kept)

    def extend(self, rows: NDArray[Any]) -> None:
        self._written += len(rows)
        rows = rows[-len(self._rows) :]
        start = (self._written - len(rows)) % len(self._rows)
        fit = min(len(rows), len(self._rows) - start)
        self._rows[start : start + fit] = rows[:fit]
        if fit < len(rows):
            self._rows[: len(rows) - fit] = rows[fit:]

    def erase(self, rows: int, columns: NDArray[np.bool_]) -> None:
        """Make the latest rows of these columns NaN."""
        self._rows[np.ix_(self._places(rows), columns)] = np.nan

    def latest(self, rows: int) -> NDArray[Any]:
        """A copy of up to `rows` rows, the oldest first."""
        return self._rows.take(self._places(rows), 0)

    def state(self) -> State:
        return {"capacity": len(self._rows), "rows": self.latest(len(self))}

    def restore(self, state: State) -> None:
        self._rows = np.full((state["capacity"], state["rows"].shape[1]), np.nan, self._rows.dtype)
        self._written = 0
        self.extend(state["rows"])

    def _places(self, rows: int) -> NDArray[np.intp]:
        return np.arange(self._written - min(rows, len(self)), self._written) % len(self._rows)
