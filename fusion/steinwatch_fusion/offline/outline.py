"""The outline of a long recording in bounded memory, with no peak lost."""

import numpy as np
from numpy.typing import NDArray


class Outline:
    """The lowest and highest value of each column in each bucket of rows. Full buckets merge in pairs."""

    def __init__(self, columns: int, buckets: int) -> None:
        self.buckets = buckets
        self.rows_per_bucket = 1
        self._rows = 0
        self._low = np.full((self.buckets, columns), np.nan)
        self._high = self._low.copy()

    @property
    def low(self) -> NDArray[np.float64]:
        return self._low[: -(-self._rows // self.rows_per_bucket)]

    @property
    def high(self) -> NDArray[np.float64]:
        return self._high[: len(self.low)]

    def add(self, values: NDArray[np.float64]) -> None:
        if (extra := values.shape[1] - self._low.shape[1]) > 0:
            blank = np.full((self.buckets, extra), np.nan)
            self._low, self._high = np.hstack([self._low, blank]), np.hstack([self._high, blank])
        while self._rows + len(values) > self.buckets * self.rows_per_bucket:
            self._merge()
        bucket = np.arange(self._rows, self._rows + len(values)) // self.rows_per_bucket
        touched, starts = np.unique(bucket, return_index=True)
        self._low[touched] = np.fmin(self._low[touched], np.fmin.reduceat(values, starts))
        self._high[touched] = np.fmax(self._high[touched], np.fmax.reduceat(values, starts))
        self._rows += len(values)

    def _merge(self) -> None:
        half = self.buckets // 2
        for kept, pick in ((self._low, np.fmin), (self._high, np.fmax)):
            kept[:half] = pick(kept[0::2], kept[1::2])
            kept[half:] = np.nan
        self.rows_per_bucket *= 2
