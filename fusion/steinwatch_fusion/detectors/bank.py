"""Several detectors that watch the same streams."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors.arrays import Floats, as_floats, as_tick, as_ticks
from steinwatch_fusion.detectors.base import run_together
from steinwatch_fusion.detectors.catalogue import build
from steinwatch_fusion.detectors.kernel import Team
from steinwatch_fusion.detectors.spec import DetectorSpec
from steinwatch_fusion.state.snapshot import State


class Bank:
    """D detectors in step. Statistics have one column a detector, in the order of `specs`."""

    def __init__(self, specs: Iterable[DetectorSpec]) -> None:
        self.specs = tuple(specs)
        if len({spec.streams for spec in self.specs}) != 1:
            raise SteinwatchError("a bank needs one detector or more, all with the same number of streams")
        self.detectors = tuple(build(spec) for spec in self.specs)
        self.names = tuple(spec.name for spec in self.specs)
        self.streams = self.specs[0].streams
        self._team = Team()
        for detector in self.detectors:
            detector._team = self._team
        self._never = np.full(len(self.specs), np.inf)

    def update(self, x: ArrayLike) -> Floats:
        if not self._team.update(x, statistics := np.empty(len(self.specs))):
            statistics[:] = self.run(as_tick(x, self.streams)[None])[0]
        return statistics

    def run(self, X: ArrayLike) -> Floats:
        return run_together(self.detectors, as_ticks(X, self.streams), self._never, self._team)

    def run_until(self, X: ArrayLike, thresholds: ArrayLike) -> Floats:
        """As `run`, but stop after the first tick at which a statistic exceeds its threshold."""
        levels = as_floats(thresholds, "the thresholds")
        if levels.shape != self._never.shape or np.isnan(levels).any():
            raise SteinwatchError(
                f"the thresholds are {levels.tolist()}; give one number for each of {self.names}"
            )
        return run_together(self.detectors, as_ticks(X, self.streams), levels, self._team)

    def reset(self) -> None:
        for detector in self.detectors:
            detector._clear()
        self._team.cores = ()  # so that those which had left it share again

    def continued(self, specs: Iterable[DetectorSpec]) -> "Bank":
        """A new bank that keeps this one's evidence, with streams appended, another target, or both."""
        bank = Bank(specs)
        if bank.streams < self.streams or list(map(_shape, bank.specs)) != list(map(_shape, self.specs)):
            raise SteinwatchError("a bank can go on only with the same detectors and no fewer streams")
        for new, old in zip(bank.detectors, self.detectors, strict=True):
            new._take_over(old)
        return bank

    def state(self) -> State:
        return {"detectors": [detector.state() for detector in self.detectors]}

    def restore(self, state: State) -> None:
        """Restore all the detectors, or none."""
        states = state.get("detectors") if isinstance(state, dict) else None
        if not isinstance(states, list) or len(states) != len(self.detectors):
            raise SteinwatchError(
                f"the state is not that of the detectors {self.names}; use those that saved it"
            )
        checked = [detector._checked(one) for detector, one in zip(self.detectors, states, strict=True)]
        for detector, arrays in zip(self.detectors, checked, strict=True):
            detector._adopt(arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return Bank, (self.specs,), self.state()

    def __setstate__(self, state: State) -> None:
        self.restore(state)


def _shape(spec: DetectorSpec) -> DetectorSpec:
    """The spec without all that depends on the streams."""
    switches = {key: value for key, value in spec.options.items() if isinstance(value, bool)}
    return replace(spec, streams=1, target="mean", options=switches)
