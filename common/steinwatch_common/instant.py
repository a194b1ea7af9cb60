"""A moment, as the two clocks of a machine read it. The cores are handed one and read no clock."""

import time
from typing import NamedTuple

# Unlike CLOCK_MONOTONIC, this one keeps counting while the machine is suspended.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class Instant(NamedTuple):
    wall_ns: int  # Unix time, which may be wrong and may jump
    steady_ns: int  # time since the machine started, which never jumps


def now() -> Instant:
    # A thread paused between the two readings would look like a step of the wall clock.
    while True:
        before = time.clock_gettime_ns(_STEADY)
        instant = Instant(time.time_ns(), time.clock_gettime_ns(_STEADY))
        if instant.steady_ns - before < 5_000_000:
            return instant
