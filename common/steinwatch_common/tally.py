"""Figures of some readings, kept without the readings."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Tally:
    count: int = 0
    mean: float = 0.0
    squares: float = 0.0  # about the mean (Welford), so that a large offset costs no precision
    sum: float = 0.0
    min: float = math.inf
    max: float = -math.inf
    last: float = math.nan

    def add(self, value: float) -> None:
        self.count += 1
        step = value - self.mean
        self.mean += step / self.count
        self.squares += step * (value - self.mean)
        self.sum += value
        self.last = value
        if value < self.min:
            self.min = value
        if value > self.max:
            self.max = value

    @property
    def std(self) -> float:
        return math.sqrt(abs(self.squares) / self.count)

    @property
    def rms(self) -> float:
        return math.hypot(self.mean, self.std)

    @property
    def peak(self) -> float:
        return max(self.max, -self.min)

    def figure(self, name: str) -> float | None:
        """None without a reading."""
        return float(getattr(self, name)) if self.count else None
