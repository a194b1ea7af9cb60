"""What every detector does: take ticks, save and restore its state, and hand the arithmetic to a core."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors import kernel
from steinwatch_fusion.detectors.arrays import Floats, aligned_zeros, as_tick, as_ticks
from steinwatch_fusion.detectors.estimators import Estimator, Kind, estimate_shift
from steinwatch_fusion.detectors.spec import DetectorSpec
from steinwatch_fusion.detectors.targets import Target, subspace
from steinwatch_fusion.detectors.tick import Tick
from steinwatch_fusion.state.snapshot import State, for_state

STATE_FORMAT = 1

Arrays = dict[str, Floats]

_MOST_TICKS = 2**50
_LARGEST_SAVED = 1e100

# A run goes to the kernel in pieces of about this many readings, so that Ctrl-C is heard between them.
_PIECE_READINGS = 1 << 17


class Statistic(ABC):
    """A statistic that stays low while K streams are N(0, 1), and climbs once their mean has moved.

    NaN and infinity are missing readings. A tick in which all are missing changes nothing.
    Use a detector from one thread at a time.
    """

    def __init__(self, spec: DetectorSpec, estimators: Sequence[Estimator] = ()) -> None:
        self.spec = spec
        self._estimators = tuple(estimators)
        self._target = self._target_of(spec)
        self._team = kernel.Team()
        self._adopt(self._blank(0))

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def streams(self) -> int:
        return self.spec.streams

    @property
    def change_age(self) -> int:
        """How many ticks have followed the likeliest change, the last included. Empty ticks do not count."""
        return max(1, min(self._change_age(), self._ticks))

    def update(self, x: ArrayLike) -> float:
        """Take one standardized tick of K values, and return the statistic."""
        statistic = None if self._shares_totals else self._core.update(x)
        if statistic is None:
            return float(self.run(as_tick(x, self.streams)[None])[0])
        return statistic

    def run(self, X: ArrayLike) -> Floats:
        """Take N x K ticks, and return the N statistics that `update` would."""
        self._stand_alone()
        return run_together([self], as_ticks(X, self.streams), np.array([np.inf]))[:, 0]

    def reset(self) -> None:
        """Forget every tick."""
        self._stand_alone()
        self._clear()

    def state(self) -> State:
        """A copy of all that the ticks so far have left. Either kernel can restore it."""
        arrays = {name: for_state(array) for name, array in self._in_use().items()}
        return {"format": STATE_FORMAT, "name": self.name, "spec": self.spec.digest, "arrays": arrays}

    def restore(self, state: State) -> None:
        """Go on from `state`, which a detector with the same settings gave."""
        self._adopt(self._checked(state))

    @property
    def shares(self) -> tuple[float, ...]:
        """For calibration: the share of each estimator in the mix."""
        return tuple(estimator.share for estimator in self._estimators)

    def estimate(self, member: int, sums: Floats, samples: Floats) -> Floats:
        """For calibration: one estimator's shift, from B x K sums of B x 1 complete ticks."""
        return estimate_shift(self._estimators[member], self._target, sums, samples)

    def __repr__(self) -> str:
        return f"<{self.name} detector of {self.streams} streams after {self._ticks} ticks>"

    # What a kind of detector supplies. Its whole state is in `_arrays`, which both kernels work on in place.

    @staticmethod
    def _target_of(spec: DetectorSpec) -> Target:
        if "point" in spec.options:
            return Target(spec.options["point"][None], is_point=True)
        return subspace(spec.target if spec.rank else "zero", spec.streams)

    @abstractmethod
    def _shapes(self, ticks: int) -> dict[str, tuple[int, ...]]:
        """The arrays that have room for so many ticks, in the kernel's order. Only a last axis may grow."""

    @abstractmethod
    def _step(self, tick: Tick) -> float:
        """The NumPy twin of the kernel's step. `_ticks` does not count `tick` yet."""

    @abstractmethod
    def _test(self) -> kernel.Test:
        """Which of the kernel's steps to run."""

    @abstractmethod
    def _change_age(self) -> int: ...

    def _take_over(self, old: "Statistic") -> None:
        """Go on from `old`, which has the first of these streams. The rest were missing until now."""
        arrays = self._blank(old._ticks)
        for name, array in old._in_use().items():
            if name != "moments":
                arrays[name][tuple(slice(size) for size in array.shape)] = array
        self._adopt(arrays)
        self._admit(old.streams)

    @abstractmethod
    def _admit(self, first_new: int) -> None:
        """Mark the streams from `first_new` on as missing so far, and work out the moments anew."""

    @property
    def _ticks(self) -> int:
        return int(self._arrays["head"][0])

    def _all_shapes(self, ticks: int) -> dict[str, tuple[int, ...]]:
        """`head` holds the number of ticks and the last statistic."""
        return {"head": (2,), **self._shapes(ticks)}

    def _in_use(self) -> Arrays:
        """Views of the arrays without their room to grow."""
        shapes = self._all_shapes(self._ticks)
        return {name: self._arrays[name][..., : shape[-1]] for name, shape in shapes.items()}

    def _blank(self, ticks: int) -> Arrays:
        return {name: aligned_zeros(*shape) for name, shape in self._all_shapes(ticks).items()}

    def _adopt(self, arrays: Arrays) -> None:
        core = kernel.native_core(self._test(), self._target, self._estimators, list(arrays.values()))
        self._core = core or kernel.TwinCore(self._step, arrays["head"])
        self._arrays = arrays
        self._room, self._shares_totals, self._team.cores = 0, False, ()

    def _stand_alone(self) -> None:
        if self._shares_totals:
            totals = aligned_zeros(*self._arrays["totals"].shape)
            totals[...] = self._arrays["totals"]
            self._adopt(self._arrays | {"totals": totals})

    def _clear(self) -> None:
        for array in self._in_use().values():
            array.fill(0)

    def _fits(self, ticks: int) -> bool:
        return all(self._arrays[name].shape[-1] >= shape[-1] for name, shape in self._shapes(ticks).items())

    def _make_room(self, more: int) -> None:
        needed = self._ticks + more
        if needed <= self._room:
            return
        if not self._fits(needed):
            needed *= 2
            arrays = self._blank(needed)
            for name, array in self._arrays.items():
                arrays[name][..., : array.shape[-1]] = array
            self._adopt(arrays)
        # Arrays that grow do so just after a power of two, or else every few ticks.
        ahead = 1 << (needed - 1).bit_length()
        self._room = ahead if self._fits(ahead) else needed

    def _checked(self, state: State) -> Arrays:
        version = state.get("format") if isinstance(state, dict) else None
        if isinstance(version, int) and version > STATE_FORMAT:
            raise SteinwatchError(
                f"the detector state has format {version}, newer than {STATE_FORMAT}; upgrade steinwatch"
            )
        try:
            if int(state["format"]) != STATE_FORMAT:
                raise ValueError("its format is unknown")
            if str(state["spec"]) == self.spec.digest:
                return self._copied(state["arrays"])
        except (LookupError, OverflowError, TypeError, ValueError) as error:
            raise SteinwatchError(f"the detector state is damaged ({error}); start afresh") from None
        raise SteinwatchError(
            f"the state is not that of this {self.name} detector of {self.streams} streams; "
            "restore it with the name, streams, window, target and options that it was saved with"
        )

    def _copied(self, saved: Arrays) -> Arrays:
        ticks = float(saved["head"][0])
        if not (0 <= ticks < _MOST_TICKS and ticks.is_integer()):
            raise ValueError(f"it counts {ticks} ticks")
        for name, shape in self._all_shapes(int(ticks)).items():
            array = saved[name]
            if not isinstance(array, np.ndarray) or array.dtype.kind != "f" or array.shape != shape:
                raise ValueError(f"{name} is not an array of shape {shape}")
            if not -_LARGEST_SAVED <= float(array.min()) <= float(array.max()) <= _LARGEST_SAVED:
                raise ValueError(f"{name} holds impossible values")
        arrays = self._blank(int(ticks))
        for name, array in arrays.items():
            array[...] = saved[name]
        return arrays


def share_totals(detectors: Sequence[Statistic]) -> None:
    """SRRS tests of the same ticks have the same totals. The kernel sweeps one array of them only once.

    That is the array of a test with a sparse estimator, which has to read it anyway. A detector that is then
    used by itself first takes a copy.
    """
    tests = [each for each in detectors if "totals" in each._arrays]
    sparse = [each for each in tests if any(e.kind == Kind.SPARSE for e in each._estimators)]
    for owner in sparse[:1]:
        totals = owner._arrays["totals"]
        for each in tests:
            in_step = each not in sparse and (each._test(), each._ticks) == (owner._test(), owner._ticks)
            if in_step and np.array_equal(each._arrays["totals"], totals):
                if each._arrays["totals"] is not totals:
                    each._adopt(each._arrays | {"totals": totals})
                each._shares_totals = owner._shares_totals = True
            elif each is not owner:
                each._stand_alone()


def run_together(
    detectors: Sequence[Statistic], X: Floats, thresholds: Floats, team: kernel.Team | None = None
) -> Floats:
    """Step the detectors side by side, and stop after the first tick at which one exceeds its threshold."""
    statistics = np.empty((len(X), len(detectors)))
    piece = max(1, _PIECE_READINGS // max(X.shape[1], 64))
    for start in range(0, len(X), piece):
        rows = X[start : start + piece]
        for detector in detectors:
            detector._make_room(len(rows))
        if team and not team.cores and not any(isinstance(d._core, kernel.TwinCore) for d in detectors):
            share_totals(detectors)
            team.cores = tuple(detector._core for detector in detectors)
        cores = tuple(detector._core for detector in detectors)
        if stop := kernel.run(cores, rows, thresholds, statistics[start : start + piece]):
            return statistics[: start + stop]
    return statistics
