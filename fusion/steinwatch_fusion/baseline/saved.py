"""A fitted baseline and its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.settings import DetectionSettings
from steinwatch_fusion.snapshot import State, pack_state, unpack_state


@dataclass(frozen=True)
class Baseline:
    streams: list[str]
    report: list[str]
    model: State


def fit_baseline(
    streams: Sequence[str],
    values: NDArray[np.float64],
    settings: DetectionSettings,
    *,
    tick_s: float | None,
    times_s: NDArray[np.float64] | None = None,
    ticks: NDArray[np.int64] | None = None,
) -> Baseline:
    model = {"mean": np.nanmean(values, 0), "deviation": np.nanstd(values, 0)}
    return Baseline(list(streams), [f"Learned from {len(values)} rows."], model)


def save_baseline(baseline: Baseline, path: Path) -> None:
    path.write_bytes(pack_state(vars(baseline)))


def load_baseline(path: Path) -> Baseline:
    return Baseline(**unpack_state(path.read_bytes()))
