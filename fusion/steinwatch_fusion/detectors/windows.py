"""The last W ticks, and every window that ends now. The twin of the first half of native/windows.h."""

import numpy as np

from steinwatch_fusion.detectors.arrays import Flags, Floats
from steinwatch_fusion.detectors.base import Statistic
from steinwatch_fusion.detectors.spans import AXES, extended, moments_of
from steinwatch_fusion.detectors.tick import Tick, was_present


class WindowedDetector(Statistic):
    """Column w of `moments` is the window of the last w ticks, from the empty one to W.

    A window's moments come from those of the next shorter one a tick ago, so a rounding error is gone
    after W ticks. `history` is a ring that is written backward: reading forward goes back in time.
    """

    def _shapes(self, ticks: int) -> dict[str, tuple[int, ...]]:
        window = self.spec.window
        return {"history": (self.streams, window), "moments": (AXES + len(self._target.axes), window + 1)}

    def _cross(self, tick: Tick) -> Floats:
        """S.x for every window, from the tick's one matrix-vector product."""
        return self._window_sums(tick.x @ self._arrays["history"])

    def _window_moments(self, streams: slice | Flags) -> Floats:
        """What some streams contribute to the moments."""
        history = self._arrays["history"][streams]
        counts = self._window_sums(was_present(history).astype(np.float64))
        return moments_of(self._window_sums(history), counts, self._target.axes[:, streams])

    def _push(self, tick: Tick, cross: Floats) -> None:
        moments = self._arrays["moments"]
        moments[:, 1:] = extended(moments[:, :-1], cross[:-1], tick, self._target)
        self._arrays["history"][:, -(self._ticks + 1) % self.spec.window] = tick.x

    def _window_sums(self, ring: Floats) -> Floats:
        sums = np.zeros((*ring.shape[:-1], self.spec.window + 1))
        np.cumsum(np.roll(ring, self._ticks % self.spec.window, axis=-1), axis=-1, out=sums[..., 1:])
        return sums

    def _admit(self, first_new: int) -> None:
        self._arrays["history"][first_new:] = -0.0
        for start in range(0, self.streams, 1024):
            self._arrays["moments"] += self._window_moments(slice(start, start + 1024))
