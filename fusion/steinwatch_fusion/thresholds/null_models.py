"""What a detector's false alarms depend on, which is less than what defines it.

Noise looks the same in every direction, so only a target's dimension and a point's norm matter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steinwatch_fusion.detectors import KINDS, DetectorSpec
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.detectors.table import DetectorKind
from steinwatch_fusion.detectors.targets import subspace

USUAL_WINDOW = 200

# Windows longer than these add next to no false alarms to those of the shorter ones.
_LONGEST_WINDOW = {"js-wl-cusum": USUAL_WINDOW, "ls-wl-cusum": USUAL_WINDOW, "glr": 800, "ml-wl-cusum": 400}
_EXACT_UP_TO = 8  # streams outside the target, beyond which neighbouring sizes differ little


@dataclass(frozen=True, order=True)
class NullModel:
    """A detector on any number of streams. `options` are the ones that differ from the defaults."""

    name: str
    window: int = USUAL_WINDOW
    rank: int = 0
    options: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, spec: DetectorSpec) -> "NullModel":
        options = {key: 0.0 for key in ("parallel", "positive_part") if key in spec.options}
        rank = spec.rank
        if "point" in spec.options:
            options["point"] = float(f"{np.linalg.norm(spec.options['point']):.2g}")
        elif spec.kind.shrinks and spec.streams <= 3:
            rank = 1  # every target falls back alike
        if spec.kind.knows_shift:
            options = _cusum_options(spec)
        window = spec.window if spec.uses_window else USUAL_WINDOW
        if "parallel" not in options:
            window = min(window, _LONGEST_WINDOW.get(spec.name, window))
        elif "point" not in options and error_dimensions(spec) <= USUAL_WINDOW / 4:
            window = min(window, USUAL_WINDOW)  # in small steps, a longer one takes the same walk more slowly
        return cls(spec.name, window, rank, tuple(sorted(options.items())))

    @property
    def kind(self) -> DetectorKind:
        return KINDS[self.name]

    @property
    def label(self) -> str:
        words = [f"window={self.window}"] if self.window != USUAL_WINDOW else []
        words += [f"rank={self.rank}"] if self.rank else []
        return " ".join([self.name, *words, *(f"{key}={value:g}" for key, value in self.options)])

    @property
    def single_window(self) -> bool:
        return "parallel" in dict(self.options)

    def alone(self, streams: int) -> tuple["NullModel", int]:
        """The simplest detector, and its number of streams, whose statistic has the same law."""
        if self.kind.needs_subspace:
            return replace(self, name="ml-wl-cusum", rank=0), self.rank
        return self, streams

    def spec(self, streams: int) -> DetectorSpec:
        given = dict(self.options)
        options: dict[str, Any] = {key: False for key in ("parallel", "positive_part") if key in given}
        if "point" in given:
            options["point"] = given["point"] / math.sqrt(streams)
        if "shift" in given:
            inside = given["inside"] if streams > 1 else 1.0
            axes = _cosines(streams, [0, streams - 1])
            options["shift"] = given["shift"] * axes @ np.sqrt([inside, 1 - inside])
        return DetectorSpec(self.name, streams, self.window, target_of_rank(self.rank, streams), options)


def target_of_rank(rank: int, streams: int) -> str | Floats:
    return _cosines(streams, range(rank)) if rank > 1 else ("zero", "mean")[rank]


def error_dimensions(spec: DetectorSpec) -> int:
    """Under noise, the estimate from w ticks has a squared norm of about this over w."""
    return spec.streams if spec.kind.error_grows_with_streams else min(spec.rank + 2, spec.streams)


def equivalent_streams(spec: DetectorSpec, model: NullModel) -> int:
    """Where the longest window limits maximum likelihood, a model with a shorter one keeps K / W."""
    if not (spec.kind.error_grows_with_streams and spec.uses_window) or model.single_window:
        return spec.streams
    return max(min(spec.streams, model.window // 2), round(spec.streams * model.window / spec.window))


def simulated_streams(models: Sequence[NullModel], streams: int) -> int:
    """The size at which to simulate: one of a few, so that a stream that joins seldom asks for another."""
    rank = max(model.rank for model in models)
    outside = streams - rank
    if outside <= _EXACT_UP_TO:
        return streams
    costly = any(model.kind.estimator == "mix" for model in models)
    most = 64 if costly else 128
    if any(model.kind.error_grows_with_streams for model in models) and not costly:
        # These never level off, and change fast with K.
        return rank + min(512, round(2 ** (round(2 * math.log2(outside)) / 2)))
    return rank + min(most, 1 << round(math.log2(outside)))


def shift_of(spec: DetectorSpec) -> Floats:
    shift: Floats = spec.options.get("shift", np.full(spec.streams, spec.streams**-0.5))
    return shift


def _cusum_options(spec: DetectorSpec) -> dict[str, float]:
    """Coarse, since they only say how often its false alarms coincide with those of the others in a bank."""
    shift = shift_of(spec) / np.abs(shift_of(spec)).max()
    inside = float(((subspace(spec.target, spec.streams).axes @ shift) ** 2).sum() / (shift @ shift))
    octave = round(math.log2(max(float(np.linalg.norm(shift_of(spec))), 0.1)))
    return {"shift": 2.0 ** min(octave, 3), "inside": round(4 * inside) / 4}


def _cosines(streams: int, frequencies: Sequence[int]) -> Floats:
    """Orthonormal columns, of which that of frequency 0 is equal in all streams."""
    waves = np.cos(np.pi * np.outer(np.arange(streams) + 0.5, frequencies) / streams)
    unit: Floats = waves / np.linalg.norm(waves, axis=0)
    return unit
