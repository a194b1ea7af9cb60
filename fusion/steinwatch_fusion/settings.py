"""The `[detection]` table: what to watch for, at which false-alarm budget, against which baseline."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from steinwatch_common.errors import SteinwatchError

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class DetectionSettings:
    detectors: tuple[str, ...] = ("js-wl-cusum", "js-srrs", "adaptive")
    arl: float | None = None
    false_alarm_every_s: float | None = None
    proved: bool = False
    window: int = 200
    target: Literal["mean", "zero"] = "mean"
    spatial: None = None
    shift: float | tuple[float, ...] | dict[str, float] | None = None
    estimator: str | None = None
    single_window: bool = False
    exact: bool = False
    train_ticks: int | None = None
    baseline: Path | None = None
    standardized: bool = False
    mean: float | tuple[float, ...] | None = None
    covariance: float | tuple[float, ...] | Matrix | None = None
    streams: tuple[str, ...] = ()
    cycle_s: float | None = None
    after_alarm: Literal["resume", "hold"] = "resume"

    def __post_init__(self) -> None:
        if self.arl is not None and self.false_alarm_every_s is not None:
            raise SteinwatchError("arl and false_alarm_every both set the budget; give only one")

    def budget(self, tick_s: float | None) -> float:
        """The mean number of ticks between false alarms."""
        if self.false_alarm_every_s is None:
            return self.arl or 1e6
        if tick_s is None:
            raise SteinwatchError("the rows have no times; give --tick, or the budget as --arl")
        return self.false_alarm_every_s / tick_s

    def training_ticks(self, tick_s: float | None) -> int:
        """How many readings of a stream are learned from before it is watched."""
        return self.train_ticks or 500
