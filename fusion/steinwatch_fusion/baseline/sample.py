"""Rows drawn evenly from the whole past, in flat memory. When it is full, every other row goes."""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.state.columns import Chosen
from steinwatch_fusion.state.snapshot import State, for_state

_ROWS = 3600
_GOLDEN = (5**0.5 - 1) / 2  # its multiples pick rows evenly, and in step with no machine's period


class Sample:
    """Each row has a draw between 0 and 1, and is kept while that is below `_share`."""

    def __init__(self) -> None:
        self._cells = np.zeros((_ROWS, 2, 0), np.float32)  # levels and their moving averages
        self._labels = np.zeros((_ROWS, 2))  # time and draw
        self._kept = self._offered = 0
        self._share = 1.0

    @property
    def streams(self) -> int:
        return self._cells.shape[2]

    def resize(self, streams: int) -> None:
        cells, self._cells = self._cells[..., :streams], np.full((_ROWS, 2, streams), np.nan, np.float32)
        self._cells[..., : cells.shape[2]] = cells

    def offer(self, times_s: Floats, levels: Floats, lagged: Floats) -> None:
        draws = (self._offered + np.arange(len(levels))) * _GOLDEN % 1
        self._offered += len(levels)
        rows = np.flatnonzero((draws < self._share) & ~np.isnan(levels).all(axis=1) & (self.streams > 0))
        while len(rows):
            now, room = rows[: _ROWS - self._kept], slice(self._kept, min(self._kept + len(rows), _ROWS))
            self._cells[room, 0], self._cells[room, 1] = levels[now], lagged[now]
            self._labels[room, 0], self._labels[room, 1], self._kept = times_s[now], draws[now], room.stop
            while self._kept == _ROWS:
                self._share /= 2
                self._keep(self._labels[:, 1] < self._share)
            rows = rows[len(now) :][draws[rows[len(now) :]] < self._share]

    def rows(self) -> tuple[Floats, NDArray[np.float32], NDArray[np.float32]]:
        """Copies of the times, the levels and their moving averages."""
        levels, lagged = self._cells[: self._kept].copy().swapaxes(0, 1)
        return self._labels[: self._kept, 0].copy(), levels, lagged

    def forget(self, chosen: Chosen) -> None:
        self._cells[..., chosen] = np.nan

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        """The saved rows take the place of its own, unless other streams have brought them already."""
        if self._labels[:1].tobytes() != state["labels"][:1].tobytes():
            self.restore(
                state | {"cells": np.full((len(state["labels"]), 2, self.streams), np.nan, np.float32)}
            )
        saved, own = np.nonzero(state["labels"][:, 1] < self._share)[0], np.arange(self.streams)[columns]
        self._cells[: len(saved), :, own] = state["cells"][saved][..., saved_columns]

    def join(self, old: "Sample", cells: Floats, stretch: float, replaced: Mask) -> None:
        """Take in the rows of `old` as `cells`, each for `stretch` ticks. Its own `replaced` ones go."""
        own = np.where(replaced[:, None], np.nan, self._cells[: self._kept])
        cells = np.concatenate([cells, own])
        labels = np.concatenate([old._labels[: old._kept] / [1, stretch], self._labels[: self._kept]])
        self._share, read = min(self._share, old._share / stretch), ~np.isnan(cells[:, 0]).all(axis=1)
        while (kept := read & (labels[:, 1] < self._share)).sum() >= _ROWS:
            self._share /= 2
        self._kept = int(kept.sum())
        self._cells[: self._kept], self._labels[: self._kept] = cells[kept], labels[kept]

    def state(self) -> State:
        arrays = {
            "cells": for_state(self._cells[: self._kept]),
            "labels": for_state(self._labels[: self._kept]),
        }
        return arrays | {"offered": self._offered, "share": self._share}

    def restore(self, state: State) -> None:
        self._kept, self._offered, self._share = len(state["labels"]), state["offered"], state["share"]
        self._cells = np.full((_ROWS, *state["cells"].shape[1:]), np.nan, np.float32)
        self._cells[: self._kept], self._labels[: self._kept] = state["cells"], state["labels"]

    def _keep(self, chosen: Mask) -> None:
        self._kept = int(chosen.sum())
        self._cells[: self._kept], self._labels[: self._kept] = self._cells[chosen], self._labels[chosen]
