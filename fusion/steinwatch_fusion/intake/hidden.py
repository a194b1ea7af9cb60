"""Finds the streams that move mostly within ticks, as a vibration does, so that a tick's mean hides it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Notice
from steinwatch_fusion.settings.names import listed

# Only ticks with this many readings count. With fewer, the plain noise of any sensor would be told of.
_LEAST_READINGS = 8
_LEAST_TICKS = 30
_JUDGED_EVERY = 16  # such ticks
_HIDDEN_SHARE = 0.8  # of the variance


class HiddenMovement:
    """It compares the variance within ticks with that of their means. Each stream is told of once."""

    def __init__(self, streams: Sequence[str]) -> None:
        self.told: set[str] = set()
        self._streams = streams
        self._notices: list[tuple[int, str]] = []
        self._ticks = 0
        # By column: ticks, the mean of their means, the squares about that, and the variances within them.
        self._sums: Floats = np.zeros((4, 0))

    def take_notices(self, ticks: NDArray[np.int64], times_s: Floats | None) -> list[Notice]:
        """Those of these ticks, which must be the next that were taken."""
        due = [notice for notice in self._notices if notice[0] <= ticks[-1]]
        del self._notices[: len(due)]
        return [
            Notice(tick, None if times_s is None else float(times_s[ticks.searchsorted(tick)]), message)
            for tick, message in due
        ]

    def take(
        self,
        ticks: NDArray[np.int64],
        cells: NDArray[np.intp],
        values: Floats,
        counts: NDArray[np.intp],
        means: Floats,
        rules: NDArray[np.str_],
    ) -> None:
        """The arrays of `PerTick.reduce`. A stream with a stated rule has been thought about."""
        if counts.max(initial=0) < _LEAST_READINGS:
            return
        shape = len(ticks), len(rules)
        fast = (counts >= _LEAST_READINGS).reshape(shape) & (rules == "")
        self._sums = np.pad(self._sums, ((0, 0), (0, max(len(rules) - self._sums.shape[1], 0))))
        with np.errstate(all="ignore"):
            within = np.bincount(cells, (values - means[cells]) ** 2, len(counts)) / counts
            for row in np.flatnonzero(fast.any(axis=1)).tolist():
                own = np.flatnonzero(fast[row])
                self._add(own, means.reshape(shape)[row, own], within.reshape(shape)[row, own])
                self._ticks += 1
                if self._ticks % _JUDGED_EVERY == 0:
                    self._judge(int(ticks[row]))

    def _add(self, columns: NDArray[np.intp], means: Floats, within: Floats) -> None:
        ticks, mean, between, inside = self._sums[:, columns]
        step = means - mean
        mean += step / (ticks + 1)
        # A constant's mean differs from it by rounding, which is no movement.
        inside += np.where(within > (1e-12 * means) ** 2, within, 0)
        self._sums[:, columns] = ticks + 1, mean, between + step * (means - mean), inside

    def _judge(self, tick: int) -> None:
        ticks, _, between, inside = self._sums
        hidden = np.flatnonzero((ticks >= _LEAST_TICKS) & (inside > _HIDDEN_SHARE * (inside + between)))
        if names := sorted({self._streams[column] for column in hidden.tolist()} - self.told):
            self.told.update(names)
            message = (
                f"A tick's mean hides most of the movement of {listed(names)}. If that is a vibration or "
                'another fast signal, set per_tick = "rms" or "max" under [[stream]], or summary on its node.'
            )
            self._notices.append((tick, message))
