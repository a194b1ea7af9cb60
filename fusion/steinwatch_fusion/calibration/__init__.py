"""Thresholds that meet a false-alarm budget."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from steinwatch_fusion.detectors import DetectorSpec


def thresholds(specs: "Sequence[DetectorSpec]", arl: float, *, proved: bool = False) -> tuple[float, ...]:
    """One threshold for each detector, such that together they raise a false alarm every `arl` ticks."""
    y = math.log(arl * len(specs))

    def one(spec: "DetectorSpec") -> float:
        if spec.name == "glr":
            z = y + math.log(spec.window)
            return float(spec.streams / 2 + math.sqrt(spec.streams * z) + z)
        return y + math.log(spec.window) if proved and "wl" in spec.name else y if proved else y - 0.6

    return tuple(one(spec) for spec in specs)
