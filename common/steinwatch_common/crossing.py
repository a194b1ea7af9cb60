"""One sensor against one fixed limit, reading by reading: on a node, and for readings that came late."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import NS_PER_S

# Against chatter, the end waits for PATIENCE times as many readings as have lately lain between passes.
LEAST_INSIDE, MOST_INSIDE, PATIENCE = 8, 1000, 4
LARGEST = 1e140  # of a value that is told, so that a difference is finite
_ENDS_AFTER_S = 600.0  # a door contact sends no eight readings when it closes
_HOUR_NS = 3600 * NS_PER_S


class Bounds(NamedTuple):
    above: float | None
    below: float | None
    for_s: float = 0.0
    of_rate: bool = False  # they limit a counter's rise in an hour
    ends_after_s: float | None = None  # in place of the count of readings


def check_bounds(above: float | None, below: float | None) -> None:
    if above is not None and below is not None and below >= above:
        raise SteinwatchError(
            f"below = {below:g} and above = {above:g} leave no reading that is in order; "
            "an alarm comes below the one and above the other"
        )


@dataclass(slots=True)
class Crossing:
    passed: bool = False
    since_ns: int | None = None  # while the readings are beyond the limit: the first of them
    back_ns: int | None = None  # while they are inside: the first of them
    last_ns: int = 0  # this and the next two are of the latest reading beyond the limit
    value: float = 0.0
    limit: float = 0.0
    inside: float = math.inf  # readings since then
    needed: float = LEAST_INSIDE
    total: float | None = None  # a counter's latest reading
    total_ns: int = 0

    @property
    def is_waiting(self) -> bool:
        """Whether time alone can change it."""
        return self.passed == (self.since_ns is None)

    def take(self, bounds: Bounds, time_ns: int, value: float | None) -> Literal["passed", "ended"] | None:
        """With None, only time has gone by."""
        if value is not None and bounds.of_rate:
            value = self._rate(time_ns, value)
        if value is not None:
            self._read(bounds, time_ns, value)
        if not self.passed:
            self.passed = self.since_ns is not None and time_ns - self.since_ns >= bounds.for_s * NS_PER_S
            return "passed" if self.passed else None
        if self.back_ns is None:
            return None
        inside_s = (time_ns - self.back_ns) / NS_PER_S
        if bounds.ends_after_s is None:
            self.passed = self.inside < self.needed and inside_s < _ENDS_AFTER_S
        else:
            self.passed = inside_s < bounds.ends_after_s
        return None if self.passed else "ended"

    def _read(self, bounds: Bounds, time_ns: int, value: float) -> None:
        if bounds.above is not None and value > bounds.above:
            limit = bounds.above
        elif bounds.below is not None and value < bounds.below:
            limit = bounds.below
        elif self.inside < math.inf and time_ns < self.last_ns:
            return  # from a device's backlog, so it does not show that the sensor is back
        else:
            self.since_ns, self.back_ns = None, _earlier(self.back_ns, time_ns)
            self.inside += 1
            if self.inside > PATIENCE * self.needed:
                self.inside, self.needed = math.inf, LEAST_INSIDE
            return
        if self.inside < math.inf:
            self.needed = min(max(self.needed, PATIENCE * self.inside), MOST_INSIDE)
        self.since_ns, self.back_ns = _earlier(self.since_ns, time_ns), None
        self.last_ns = max(self.last_ns, time_ns) if self.inside < math.inf else time_ns
        self.inside = 0
        self.value, self.limit = (min(max(number, -LARGEST), LARGEST) for number in (value, limit))

    def _rate(self, time_ns: int, total: float) -> float | None:
        """None at first, and where the counter has started again."""
        before, span_ns = self.total, time_ns - self.total_ns
        self.total, self.total_ns = total, time_ns
        if before is None or total < before or span_ns <= 0:
            return None
        return (total - before) * _HOUR_NS / span_ns


def _earlier(known_ns: int | None, time_ns: int) -> int:
    return time_ns if known_ns is None else min(known_ns, time_ns)
