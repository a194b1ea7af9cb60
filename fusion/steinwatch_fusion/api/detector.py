"""One of the paper's detectors, for streams that are standardized already."""

import logging
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steinwatch_fusion.api.blas import one_blas_thread
from steinwatch_fusion.detectors import DetectorSpec, build
from steinwatch_fusion.detectors.arrays import Floats, as_tick, as_ticks
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds import thresholds

log = logging.getLogger(__name__)

# The first ticks are checked against limits that N(0, 1) never passes, nor a change worth a detector.
_CHECKED_TICKS = 30
_LARGEST_MEDIAN = 10.0
_QUARTILE_SPREAD = (0.05, 10.0)  # that of N(0, 1) is 1.35


class Detector:
    """A statistic that stays low while K streams are N(0, 1), and climbs once their mean has moved.

    `make_detector` makes one. NaN and infinity are missing readings, and a tick in which all are missing
    changes nothing. It warns once if its first ticks are plainly not standardized: raw readings go to
    `detect` or `Monitor`. Use a detector from one thread at a time.
    """

    def __init__(self, spec: DetectorSpec) -> None:
        self.spec = spec
        self._statistic = build(spec)
        self._first_ticks: Floats | None = np.empty((0, spec.streams))  # None once they are checked

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def streams(self) -> int:
        return self.spec.streams

    @property
    def change_age(self) -> int:
        """How many ticks have followed the likeliest change, the last included. Empty ticks do not count."""
        return self._statistic.change_age

    def update(self, x: ArrayLike) -> float:
        """Take one standardized tick of K values, and return the statistic."""
        if self._first_ticks is not None:
            self._check(self._first_ticks, as_tick(x, self.streams)[None])
        return self._statistic.update(x)

    def run(self, X: ArrayLike) -> Floats:
        """Take N x K ticks, and return the N statistics that `update` would."""
        ticks = as_ticks(X, self.streams)
        if self._first_ticks is not None:
            self._check(self._first_ticks, ticks)
        return self._statistic.run(ticks)

    @one_blas_thread()
    def threshold(self, arl: float, *, proved: bool = False) -> float:
        """The level that the statistic first exceeds after `arl` ticks, on average, if nothing changes.

        With `proved`, the higher level for which at least `arl` is a theorem.
        """
        return thresholds([self.spec], arl, proved=proved)[0]

    def reset(self) -> None:
        """Forget every tick."""
        self._statistic.reset()

    def state(self) -> State:
        """A copy of all that the ticks so far have left. Either kernel can restore it."""
        return self._statistic.state()

    def restore(self, state: State) -> None:
        """Go on from `state`, which a detector with the same settings gave."""
        self._statistic.restore(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return Detector, (self.spec,), self.state()

    def __setstate__(self, state: State) -> None:
        self.restore(state)
        self._first_ticks = None

    def __repr__(self) -> str:
        return repr(self._statistic)

    def _check(self, earlier: Floats, ticks: Floats) -> None:
        first = np.concatenate([earlier, ticks[: _CHECKED_TICKS - len(earlier)]])
        self._first_ticks = first if len(first) < _CHECKED_TICKS else None
        if self._first_ticks is None and (fault := _not_standardized(first)):
            warnings.warn(
                f"{self.name} expects streams that are N(0, 1) until the change, but {fault}; "
                "give raw readings to steinwatch_fusion.detect or Monitor, which learn a baseline",
                stacklevel=3,
            )


def _not_standardized(ticks: Floats) -> str | None:
    ordered = np.sort(np.where(np.isfinite(ticks), ticks.clip(-1e100, 1e100), np.nan), axis=0)
    counts = np.isfinite(ordered).sum(axis=0)
    low, median, high = np.take_along_axis(ordered, counts * np.array([[1], [2], [3]]) // 4, axis=0)
    spread = high - low
    odd = (np.abs(median) > _LARGEST_MEDIAN) | (spread > _QUARTILE_SPREAD[1])
    odd |= (spread > 0) & (spread < _QUARTILE_SPREAD[0])
    for column in np.flatnonzero(odd & (2 * counts >= len(ticks)))[:1]:
        return f"half of the first values in column {column} lie from {low[column]:.4g} to {high[column]:.4g}"
    return None


@one_blas_thread()
def make_detector(
    name: str, streams: int, window: int = 200, target: str | ArrayLike = "mean", **options: Any
) -> Detector:
    """A detector for `streams` standardized streams. docs/detectors.md lists the names and options.

    `window` is W, for the tests that have one. `target` is where the shift is expected to lie:
    "mean" (alike in all streams), "zero", or the columns of a K x d matrix.
    """
    spec = DetectorSpec(name, streams, window, target, options)  # type: ignore[arg-type]  # the spec converts it
    if spec.note:
        log.warning(spec.note)
    return Detector(spec)
