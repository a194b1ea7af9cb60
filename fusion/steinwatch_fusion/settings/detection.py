"""The `[detection]` table: what to watch for, at which false-alarm budget, against which baseline."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import format_duration
from steinwatch_fusion.detectors.table import DEFAULT_BANK, KINDS, NAMES, names_with
from steinwatch_fusion.settings.spatial import SpatialSettings

Vector = tuple[float, ...]
PerStream = Vector | Mapping[str, float] | float

_DEFAULT_BUDGET_S = 30 * 86400.0
_DEFAULT_ARL = 1e6  # without a clock
_LEAST_DEFAULT_ARL = 1e4
_LEAST_ARL, MOST_ARL = 10, 1e18
_DEFAULT_TRAINING = 500
_LEAST_TRAINING = 20
_LEAST_CYCLE_TICKS = 4
_LONGEST_WINDOW = 100_000


@dataclass(frozen=True)
class DetectionSettings:
    """A number stands for every stream, and a list for those of `streams`, in that order."""

    detectors: tuple[str, ...] = DEFAULT_BANK
    arl: float | None = None
    false_alarm_every_s: float | None = None
    proved: bool = False
    window: int = 200
    single_window: bool = False
    exact: bool = False
    estimator: Literal["positive-part", "plain"] = "positive-part"
    target: Literal["mean", "zero"] = "mean"
    spatial: SpatialSettings | None = None
    point: PerStream | None = None
    shift: PerStream | None = None
    train_ticks: int | None = None
    baseline: Path | None = None
    standardized: bool = False
    streams: tuple[str, ...] = ()
    mean: Vector | float | None = None
    covariance: tuple[Vector, ...] | Vector | float | None = None
    cycle_s: float | None = None
    after_alarm: Literal["resume", "hold"] = "resume"

    def __post_init__(self) -> None:
        self._check_detectors()
        self._check_alternatives()
        if self.arl is not None:
            _checked_arl(self.arl, f"arl is {self.arl:g}")
        if self.train_ticks is not None and self.train_ticks < _LEAST_TRAINING:
            raise SteinwatchError(
                f"{self.train_ticks} ticks are too few to learn from; train on at least {_LEAST_TRAINING}, "
                "and better on 200 or more"
            )
        if self.cycle_s is not None and not self.cycle_s > 0:
            raise SteinwatchError("cycle is zero; give its length, such as 1d")
        self._check_lists()
        self._check_covariance()

    @property
    def learns(self) -> bool:
        return not self.standardized and self.mean is None

    def budget(self, tick_s: float | None) -> float:
        """The mean number of ticks between false alarms."""
        if self.false_alarm_every_s is None:
            return self.arl or (
                max(_DEFAULT_BUDGET_S / tick_s, _LEAST_DEFAULT_ARL) if tick_s else _DEFAULT_ARL
            )
        if tick_s is None:
            raise SteinwatchError("the rows have no times; give --tick, or the budget as --arl")
        arl = self.false_alarm_every_s / tick_s
        return _checked_arl(arl, f"{format_duration(self.false_alarm_every_s)} is {arl:.3g} ticks")

    def training_ticks(self, tick_s: float | None) -> int:
        """For how many rows, from its first reading, a stream is learned before it is watched."""
        cycle = self.cycle_ticks(tick_s)
        if self.train_ticks is not None and self.train_ticks < 2 * cycle:
            raise SteinwatchError(
                f"{self.train_ticks:,} ticks are too few to learn a cycle of {cycle:,}; "
                f"train on at least {2 * cycle:,}"
            )
        return self.train_ticks or max(3 * cycle, cycle + _DEFAULT_TRAINING)

    def cycle_ticks(self, tick_s: float | None) -> int:
        """0 without a cycle."""
        if self.cycle_s is None:
            return 0
        if tick_s is None:
            raise SteinwatchError("a cycle needs times, and the rows have none; give --tick")
        if not _LEAST_CYCLE_TICKS <= (ticks := self.cycle_s / tick_s) <= 1e12:
            raise SteinwatchError(
                f"a cycle of {format_duration(self.cycle_s)} is {ticks:.3g} ticks; "
                f"give one of {_LEAST_CYCLE_TICKS} to 1e12 ticks"
            )
        return round(ticks)

    def lists(self) -> dict[str, int]:
        """The lengths of the settings that were given as lists."""
        given = {key: getattr(self, key) for key in ("mean", "covariance", "shift", "point")}
        return {key: len(value) for key, value in given.items() if isinstance(value, tuple)}

    def known_moments(self, place: int) -> tuple[float, float]:
        """The given mean and variance of the stream at this place in `streams`."""
        mean = self.mean[place] if isinstance(self.mean, tuple) else self.mean
        row = self.covariance[place] if isinstance(self.covariance, tuple) else self.covariance
        assert mean is not None and row is not None
        return mean, row[place] if isinstance(row, tuple) else row

    def known_correlation(self) -> NDArray[np.float64] | None:
        """None unless the covariance was given as a matrix."""
        matrix = np.array(self.covariance, np.float64)
        if matrix.ndim < 2:
            return None
        deviations = np.sqrt(matrix.diagonal())
        return np.asarray(matrix / deviations / deviations[:, None])

    def _check_detectors(self) -> None:
        if not self.detectors or len(set(self.detectors)) < len(self.detectors):
            raise SteinwatchError("detectors is empty or names one twice; name each detector once")
        for name in self.detectors:
            if name not in NAMES:
                raise SteinwatchError(f"the detector {name!r} is not known; {suggest(name, NAMES)}")
        if not 1 <= self.window <= _LONGEST_WINDOW:
            raise SteinwatchError(f"window is {self.window}; give 1 to {_LONGEST_WINDOW:,} ticks")
        for key, given, option in (
            ("single_window", self.single_window, "parallel"),
            ("exact", self.exact, "exact"),
            ("estimator", self.estimator != "positive-part", "positive_part"),
            ("point", self.point is not None, "point"),
            ("shift", self.shift is not None, "shift"),
        ):
            if given and not set(users := names_with(option)) & set(self.detectors):
                raise SteinwatchError(
                    f"{key} is for the detector{'s' * (len(users) > 1)} {', '.join(users)}; "
                    f"choose {'one' if len(users) > 1 else 'it'}, or leave {key} out"
                )
        shifts = list(self.shift.values()) if isinstance(self.shift, Mapping) else self.shift
        if shifts is not None and not np.any(shifts):
            raise SteinwatchError("shift is zero, which is no change; give the shift to look for")
        for name in self.detectors:
            if KINDS[name].needs_subspace and self.target == "zero":
                raise SteinwatchError(f"{name} needs a subspace to fit; use the target 'mean', or spatial")

    def _check_alternatives(self) -> None:
        if (self.mean is None) != (self.covariance is None):
            raise SteinwatchError("mean and covariance go together; give both, or neither to learn them")
        fixed = {"standardized": self.standardized, "mean": self.mean is not None}
        for alternatives in (
            {"arl": self.arl is not None, "false_alarm_every": self.false_alarm_every_s is not None},
            {"target": self.target != "mean", "spatial": bool(self.spatial), "point": self.point is not None},
            {"baseline": bool(self.baseline), **fixed},
            {"cycle": self.cycle_s is not None, **fixed},
        ):
            if len(given := [key for key, is_given in alternatives.items() if is_given]) > 1:
                raise SteinwatchError(f"{given[0]} and {given[1]} cannot be used together; give one of them")

    def _check_lists(self) -> None:
        if len(set(self.streams)) < len(self.streams):
            raise SteinwatchError("streams names a stream twice; name each once")
        lengths = self.lists() | ({"streams": len(self.streams)} if self.streams else {})
        if len(set(lengths.values())) > 1 or 0 in lengths.values():
            found = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise SteinwatchError(f"the lists do not fit: {found}; give each one entry for every stream")

    def _check_covariance(self) -> None:
        if self.mean is None or self.covariance is None:
            return
        rows = self.covariance if isinstance(self.covariance, tuple) else (self.covariance,)
        if any(isinstance(row, tuple) and len(row) != len(rows) for row in rows):
            raise SteinwatchError(
                "covariance is not square; give as many numbers in each row as there are rows"
            )
        variances = [self.known_moments(place)[1] for place in range(len(rows))]
        if not all(1e-200 < variance < 1e200 for variance in variances) or not np.all(
            np.abs(self.mean) < 1e100
        ):
            raise SteinwatchError("a variance is not positive, or it or a mean is out of range; correct it")
        with np.errstate(over="ignore"):
            correlation = self.known_correlation()
        if correlation is not None and not (
            np.abs(correlation).max() < 2
            and np.allclose(correlation, correlation.T, atol=1e-6)
            and np.linalg.eigvalsh(correlation)[0] > 1e-9
        ):
            raise SteinwatchError(
                "covariance is not symmetric and positive definite; correct it, or leave out a duplicate"
            )


def _checked_arl(arl: float, said: str) -> float:
    if not _LEAST_ARL <= arl <= MOST_ARL:
        raise SteinwatchError(
            f"{said}; give a budget of {_LEAST_ARL} to {MOST_ARL:g} ticks between false alarms"
        )
    return arl
