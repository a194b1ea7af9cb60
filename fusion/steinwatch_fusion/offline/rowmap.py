"""From a tick back to the file's row."""

import bisect
import os
from typing import IO

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.offline.ticks import Block

_RECORD_BYTES = 4 * 8
_MOST_SEARCHED = 100_000


class RowMap:
    """A change can be dated to any earlier tick, so the map lives in a scratch file, not in memory."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._count = 0

    def add(self, block: Block) -> None:
        if block.sources is not None:
            self._scratch.write(block.sources.tobytes())
            self._count += len(block.sources)

    def row(self, tick: int, stream: int | None = None) -> int:
        """The first row of a tick, or of the next tick that has one; `stream`'s own, if it has one there."""
        if not self._count:
            return tick
        self._scratch.flush()
        first = min(self._find(tick), self._count - 1)
        end = self._find(self._tick(first) + 1)
        _, rows, low, high = self._read(first, min(end - first, _MOST_SEARCHED)).T
        own = rows[(low <= stream) & (stream <= high)] if stream is not None else rows
        return int(own[0] if len(own) else rows[0])

    def _find(self, tick: int) -> int:
        return bisect.bisect_left(range(self._count), tick, key=self._tick)

    def _tick(self, index: int) -> int:
        return int(self._read(index, 1)[0, 0])

    def _read(self, first: int, count: int) -> NDArray[np.int64]:
        data = os.pread(self._scratch.fileno(), count * _RECORD_BYTES, first * _RECORD_BYTES)
        return np.frombuffer(data, np.int64).reshape(-1, 4)
