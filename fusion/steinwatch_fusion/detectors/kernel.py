"""The one place that chooses between the C kernel and its NumPy twin."""

import importlib
import os
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, Protocol
from weakref import WeakMethod

import numpy as np

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.detectors.estimators import Estimator
from steinwatch_fusion.detectors.targets import Target
from steinwatch_fusion.detectors.tick import Tick

try:
    _native: Any = importlib.import_module("steinwatch_fusion.detectors._native")
except ImportError:
    _native = None


class Test(IntEnum):
    PARALLEL_WL_CUSUM = 0
    SINGLE_WL_CUSUM = 1
    GLR = 2
    BOUNDED_SRRS = 3
    EXACT_SRRS = 4
    CUSUM = 5


class Core(Protocol):
    def update(self, x: object, /) -> float | None:
        """The statistic; or None, with nothing changed, if `x` needs converting or the arrays must grow."""


class TwinCore:
    def __init__(self, step: Callable[[Tick], float], head: Floats) -> None:
        self._step = WeakMethod(
            step
        )  # a cycle would keep a dropped detector's arrays until a full collection
        self._head = head

    def update(self, x: object, /) -> None:
        """There is no short cut here: every tick goes through `run`."""

    def take(self, tick: Tick) -> float:
        if tick.present and (step := self._step()):
            self._head[1] = step(tick)
            self._head[0] += 1
        return float(self._head[1])


def available_kernels() -> tuple[str, ...]:
    """Those that this machine can run, the fastest first."""
    return (*(f"c-{name}" for name in (_native.instruction_sets() if _native else ())), "numpy")


def kernel_name() -> str:
    """The kernel that new detectors use: the fastest, unless STEINWATCH_KERNEL names another."""
    available = available_kernels()
    name = os.environ.get("STEINWATCH_KERNEL") or available[0]
    if name not in available:
        raise SteinwatchError(f"STEINWATCH_KERNEL={name} is not available here; {suggest(name, available)}")
    return name


def native_module(folder: str) -> Any:
    """Another folder's C kernel. None if it was not built, or under STEINWATCH_KERNEL=numpy."""
    try:
        return (
            None
            if kernel_name() == "numpy"
            else importlib.import_module(f"steinwatch_fusion.{folder}._native")
        )
    except ImportError:
        return None


def native_core(
    test: Test, target: Target, estimators: Sequence[Estimator], arrays: Sequence[Floats]
) -> Core | None:
    """A C core that works on `arrays` in place, or None if the twin is to serve."""
    name = kernel_name()
    if name == "numpy":
        return None
    table = np.array(estimators, np.float64).reshape(-1, len(Estimator._fields))
    core: Core = _native.Core(name.removeprefix("c-"), test, target.is_point, (target.axes, table, *arrays))
    return core


class Team:
    """The cores of a bank, while all are native and none has been replaced."""

    cores: tuple[Core, ...] = ()

    def update(self, x: object, statistics: Floats) -> bool:
        """Return False, with nothing changed, if the tick has to go through `run`."""
        return bool(self.cores) and _native.update(self.cores, x, statistics)


def run(cores: tuple[Any, ...], X: Floats, thresholds: Floats, statistics: Floats) -> int:
    """Fill `statistics` until one exceeds its threshold. Returns the ticks taken if one did, or else 0."""
    if not any(isinstance(core, TwinCore) for core in cores):
        return int(_native.run(cores, X, thresholds, statistics))
    for n, readings in enumerate(X):
        tick = Tick.of(readings)
        statistics[n] = [c.take(tick) if isinstance(c, TwinCore) else c.update(readings) for c in cores]
        if (statistics[n] > thresholds).any():
            return n + 1
    return 0
