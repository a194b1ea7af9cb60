"""One tick as every test sees it. The twin of native/tick.h."""

import math
from dataclasses import dataclass

import numpy as np

from steinwatch_fusion.detectors.arrays import Flags, Floats
from steinwatch_fusion.detectors.targets import Target

# In standard deviations. Cutting here keeps squares finite, and their rounding errors far below a threshold.
LARGEST_READING = 1e6

# An axis with less squared length than this on the streams present sits the tick out.
_SHORTEST_AXIS = 1e-6


@dataclass(frozen=True)
class Tick:
    x: Floats  # a missing reading is -0.0: nothing in a sum, and yet unlike a reading of 0.0
    missing: Flags
    present: int

    @classmethod
    def of(cls, readings: Floats) -> "Tick":
        missing = ~np.isfinite(readings)
        x = np.where(missing, -0.0, readings.clip(-LARGEST_READING, LARGEST_READING) + 0.0)
        return cls(x, missing, len(x) - int(np.count_nonzero(missing)))

    @property
    def complete(self) -> bool:
        return self.present == len(self.x)

    def orthonormalizer(self, target: Target) -> Floats:
        """The r x d matrix that makes the axes orthonormal again on the streams present (Gram-Schmidt)."""
        identity = np.eye(len(target.axes))
        if self.complete:
            return identity
        axes = target.axes[:, ~self.missing]
        gram = axes @ axes.T
        rows = identity[:0]
        for axis in identity:
            row = axis - (rows @ gram @ axis) @ rows
            if (length := row @ gram @ row) > _SHORTEST_AXIS:
                rows = np.vstack([rows, row / math.sqrt(length)])
        return rows


def was_present(history: Floats) -> Flags:
    present: Flags = (history != 0) | ~np.signbit(history)
    return present
